"""Tables of bits with one row a shot, as every file format and array is read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Packed = NDArray[np.uint8]
"""Shape (shots, ceil(bits / 8)), little bit order, with zero padding."""

CHUNK_BYTES = 1 << 18
LOST = 2
"""The reading of a lost or leaked qubit."""


@dataclass(frozen=True)
class ShotLayout:
    """The bits of one shot. Only the ``dets`` format tells their kinds apart. Readings may also be ``LOST``."""

    description: str
    measurements: int = 0
    detectors: int = 0
    observables: int = 0
    are_readings: bool = False

    @property
    def bits(self) -> int:
        return self.measurements + self.detectors + self.observables

    @property
    def bytes(self) -> int:
        return (self.bits + 7) // 8

    @property
    def chunk_shots(self) -> int:
        return max(1, CHUNK_BYTES // max(1, self.bytes))

    def has_padding_set(self, rows: Packed) -> bool:
        return bool(self.bits % 8 and (rows[:, -1] >> self.bits % 8).any())


@dataclass(frozen=True)
class Rows:
    name: str
    shots: int
    chunks: Callable[[], Iterator[Packed]]
    blank_tail: int = 0
    """How many of the last shots may be stray blank lines instead."""
    lost: "Rows | None" = None
    """Which readings are lost, if any is. Their own bits are 0."""
    repeats: NDArray[np.int64] | None = None
    """For a table of counts, the number of shots that each row stands for. ``shots`` then counts the rows."""
    registers: tuple[int, ...] = ()
    """Their sizes, if the source shows them."""

    def batches(self, shots: int, size: int) -> Iterator[Packed]:
        """The first ``shots`` rows, ``size`` at a time, in fresh arrays."""
        chunks = self.chunks()
        rest: Packed = np.empty((0, 0), np.uint8)
        for start in range(0, shots, size):
            parts, missing = [], min(size, shots - start)
            while missing:
                if not len(rest):
                    if (chunk := next(chunks, None)) is None:
                        raise ValueError(f"{self.name} became shorter while it was being read")
                    rest = chunk
                parts.append(rest[:missing])
                rest = rest[missing:]
                missing -= len(parts[-1])
            yield np.ascontiguousarray(np.concatenate(parts))
