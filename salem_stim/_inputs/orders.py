"""The orders into which the bits of a shot get by mistake, and how to undo each."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import stim

from salem_core._algebra import Ints

_BYTE = 8
_SHOWN_RUNS = 64


class Permutation(NamedTuple):
    """``bits[:, columns]`` is in the circuit's order, if ``bits`` is as the ``description`` says."""

    description: str
    columns: Ints

    def for_rows(self) -> str:
        """What to do with an array or a file."""
        as_given, from_end = _runs(self.columns), _runs(len(self.columns) - 1 - self.columns)
        runs = min(as_given, from_end, key=len)
        picked = f"[:, numpy.r_[{_joined([f'{start}:{stop}' for start, stop in runs], ', ')}]]" * (len(runs) > 1)
        return (
            f"Give bits{'[:, ::-1]' * (runs is from_end)}{picked} in their place, where bits has a column for each bit"
        )

    def for_counts(self, order: str) -> str:
        """What to do with a table that was read in this ``order``."""
        in_key = len(self.columns) - 1 - self.columns if order == "qiskit" else self.columns
        right, runs = min(("stim", _runs(in_key)), ("qiskit", _runs(in_key[::-1])), key=lambda each: len(each[1]))
        advice = f'order="{right}" (--bit-order {right})'
        if len(runs) == 1:
            return f"Pass {advice}"
        slices = _joined([f"key[{start}:{stop}]" for start, stop in runs], " + ")
        return f"Write each key, as bits with no spaces, as {slices}, and read that with {advice}"


class MeasurementRecord(NamedTuple):
    """A circuit's measurements, as positions in their record.

    Attributes:
        instructions, rounds: Where each instruction that measures begins, and each stretch between detectors.
        used: Those that a detector reads.
    """

    size: int
    instructions: Ints
    rounds: Ints
    used: Ints

    @classmethod
    def of(cls, circuit: stim.Circuit) -> "MeasurementRecord":
        """A loop is walked once."""
        size, parts = 0, [[np.zeros(0, np.int64)] for _ in range(3)]
        instructions, rounds, used = parts
        for item in circuit:
            if isinstance(item, stim.CircuitRepeatBlock):
                body = cls.of(item.body_copy())
                starts = size + body.size * np.arange(item.repeat_count if body.size else 1)
                for part, own in zip(parts, body[1:], strict=True):
                    part.append(np.add.outer(starts, own).ravel())
            elif item.name == "DETECTOR":
                rounds.append(np.array([size]))
                used.append(size + np.array([target.value for target in item.targets_copy()], dtype=np.int64))
            elif item.num_measurements:
                instructions.append(np.array([size]))
            size += item.num_measurements
        return cls(size, *(np.unique(np.concatenate(part)) for part in parts))


def orders_of_bytes(bits: int) -> Iterator[Permutation]:
    """Those that need no registers, the likeliest first."""
    yield Permutation("with the last bit first, as in Qiskit's bit strings", np.arange(bits)[::-1])
    cuts = np.arange(_BYTE, bits, _BYTE)
    yield Permutation(
        "with each byte reversed, as numpy.packbits does without bitorder='little'", _each_reversed(bits, cuts)
    )
    if bits % _BYTE == 0:
        yield Permutation("with the last byte first, as in the array of a Qiskit BitArray", _last_first(bits, cuts))


def orders_of_measurements(record: MeasurementRecord, registers: tuple[int, ...]) -> Iterator[Permutation]:
    """A stim circuit has no registers. Beside those of a table's keys, each instruction or round may have had one."""
    reversal, *by_bytes = orders_of_bytes(record.size)
    yield reversal
    ends = [np.cumsum(registers[::step], dtype=np.int64) for step in (1, -1)]
    inner = [cuts[(cuts > 0) & (cuts < record.size)] for cuts in (*ends, record.instructions, record.rounds)]
    # The last cut alone gives one register for the syndromes and one for the data.
    for cuts in (each for every in inner if len(every) for each in (every, every[-1:])):
        yield Permutation("with the last register first", _last_first(record.size, cuts))
        yield Permutation("with each register reversed", _each_reversed(record.size, cuts))
    yield from by_bytes


def _each_reversed(bits: int, cuts: Ints) -> Ints:
    """Bit i of the register from ``start`` up to ``stop`` is found at start + stop - 1 - i."""
    edges = np.concatenate([[0], cuts, [bits]])
    return np.repeat(edges[:-1] + edges[1:] - 1, np.diff(edges)) - np.arange(bits)


def _last_first(bits: int, cuts: Ints) -> Ints:
    return bits - 1 - _each_reversed(bits, cuts)


def _runs(columns: Ints) -> list[tuple[int, int]]:
    """The start and the stop of each stretch of consecutive numbers."""
    edges = [0, *(np.flatnonzero(np.diff(columns) != 1) + 1).tolist(), len(columns)]
    return [(int(columns[start]), int(columns[stop - 1]) + 1) for start, stop in pairwise(edges)]


def _joined(parts: list[str], separator: str) -> str:
    return separator.join(parts if len(parts) <= _SHOWN_RUNS else [*parts[:3], "...", *parts[-2:]])
