"""The layers of an encoded circuit, as far as their faults are concerned."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from salem_core._algebra import Ints
from salem_core._circuits.codes.check import Check
from salem_core._circuits.codes.segment import Segment


@dataclass(frozen=True, eq=False)
class LayerKind:
    """Gates on one or two blocks (the layer's ports), and then a measuring gadget on each block.

    The layer's logical error is a *label*: the logical Pauli of each port in turn and, above those bits,
    one bit for each of its ``flips`` rotations whose angle was negated. Labels add by XOR.

    Attributes:
        nominal: If its noise was rescaled, the kind that it was made from, whose classes it keeps.
    """

    gates: Segment
    flips: int
    checks: tuple[Check, ...]
    nominal: "LayerKind | None" = None
    is_sampled: ClassVar[bool] = False

    @property
    def pauli_bits(self) -> int:
        return sum(check.logical_bits for check in self.checks)

    def __reduce__(self) -> tuple[object, ...]:
        fields = self.gates, self.flips, self.checks
        return (LayerKind, (*fields, self.nominal)) if self.nominal else (layer_kind, fields)

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(repr((self.gates, self.flips, self.checks)).encode()).digest()


@lru_cache(maxsize=4096)
def layer_kind(gates: Segment, flips: int, checks: tuple[Check, ...]) -> LayerKind:
    """One object for all layers that have the same faults, so that they are characterized once."""
    return LayerKind(gates, flips, checks)


class Schedule:
    """Layers in the order of time. Circuits that differ only in their angles have equal schedules.

    Attributes:
        kinds: The distinct kinds of layer.
        kind: For each layer, its index in ``kinds``.
        blocks: For each layer, the block at each of two ports, or -1.
        moment: For each layer, its time step. Layers on different blocks run side by side.
        previous: For each layer and port, 2 x layer + port of the block's previous layer, or -1.
        following: The same for the block's next layer.
    """

    def __init__(self, kinds: Sequence[LayerKind], kind: Ints, blocks: Ints, moment: Ints) -> None:
        self.kinds, self.kind, self.blocks, self.moment = tuple(kinds), kind, blocks, moment
        flat = blocks.ravel()
        used = np.flatnonzero(flat >= 0)
        by_block = used[np.argsort(flat[used], kind="stable")]
        linked = flat[by_block[1:]] == flat[by_block[:-1]]
        earlier, later = by_block[:-1][linked], by_block[1:][linked]
        self.previous, self.following = np.full((2, len(kind), 2), -1, dtype=np.int32)
        self.previous.reshape(-1)[later] = earlier
        self.following.reshape(-1)[earlier] = later
        digest = hashlib.sha256(b"".join(each.digest for each in self.kinds))
        for array in (kind, blocks, moment):
            digest.update(array.astype("<i4").tobytes())
        self.fingerprint = digest.hexdigest()

    @property
    def is_sampled(self) -> bool:
        """Whether its layers are those of a layered code."""
        return self.kinds[0].is_sampled

    def __len__(self) -> int:
        return len(self.kind)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)
