"""Kernels on bit-packed syndromes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from salem_core._algebra import Bools, Bytes, Ints, XorBasis
from salem_core._decoding.error_model import ErrorModel, rows_of
from salem_core._execution import kernel

_LOWEST_BIT = np.array([(byte & -byte).bit_length() - 1 for byte in range(256)])


def check_events(detection_events: Bytes, num_detectors: int) -> Bytes:
    events, width = np.asarray(detection_events), (num_detectors + 7) // 8
    if events.dtype != np.uint8 or events.ndim != 2 or events.shape[1] != width:
        raise ValueError(
            f"detection_events must be uint8 of shape (shots, {width}), not {events.dtype} of shape {events.shape}:"
            " pack the bits in little order, as stim's bit_packed=True does"
        )
    return np.ascontiguousarray(events)


def pack(bits: Bools) -> Bytes:
    return np.packbits(bits, axis=-1, bitorder="little")


def unpack(packed: Bytes, count: int) -> Bools:
    return np.unpackbits(packed, axis=-1, count=count, bitorder="little").view(bool)


def count_events(events: Bytes, mask: Bytes) -> Ints:
    """How many of the detectors in a packed mask fired in each shot."""
    return np.bitwise_count(events & mask).sum(axis=1, dtype=np.int64)


@kernel(inline="always")
def list_events(row: Bytes, out: Ints) -> int:
    """Writes the positions of a row's set bits to ``out``, and returns their number."""
    count = 0
    for column in range(len(row)):
        byte = np.int64(row[column])
        while byte:
            out[count] = 8 * column + _LOWEST_BIT[byte]
            count += 1
            byte &= byte - 1
    return count


@kernel()
def select_bits(events: Bytes, bits: Ints) -> Bytes:
    """The listed bits of each row, packed in that order."""
    position = np.full(8 * events.shape[1], -1)
    position[bits] = np.arange(len(bits))
    out = np.zeros((len(events), (len(bits) + 7) // 8), dtype=np.uint8)
    fired = np.empty(len(position), dtype=np.int64)
    for shot in range(len(events)):
        for index in range(list_events(events[shot], fired)):
            bit = position[fired[index]]
            if bit >= 0:
                out[shot, bit >> 3] |= 1 << (bit & 7)
    return out


@kernel()
def distinct_rows(events: Bytes) -> tuple[Bytes, Ints]:
    """The distinct rows, and the index of each row among them. Hashes, where ``numpy.unique`` would sort."""
    size = 2
    while size < 2 * len(events):
        size *= 2
    slots = np.full(size, -1, dtype=np.int32)
    distinct, inverse, count = np.empty_like(events), np.empty(len(events), dtype=np.int64), 0
    for shot in range(len(events)):
        code = np.uint64(0)
        for column in range(events.shape[1]):
            code = (code ^ (code >> np.uint64(29)) ^ np.uint64(events[shot, column])) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(code >> np.uint64(32)) & (size - 1)
        while slots[slot] >= 0 and not _same_row(events, shot, distinct, slots[slot]):
            slot = (slot + 1) & (size - 1)
        if slots[slot] < 0:
            for column in range(events.shape[1]):
                distinct[count, column] = events[shot, column]
            slots[slot] = count
            count += 1
        inverse[shot] = slots[slot]
    return distinct[:count], inverse


@kernel(inline="always")
def _same_row(first: Bytes, row: int, second: Bytes, other: int) -> bool:
    difference = 0
    for column in range(first.shape[1]):
        difference |= first[row, column] ^ second[other, column]
    return difference == 0


@dataclass(frozen=True, eq=False)
class SyndromeSpace:
    """The syndromes that a model can produce: ``free`` detectors fix the others, through packed parity ``checks``."""

    free: Ints
    checks: list[Bytes]

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        basis, free, checks = XorBasis(), [], []
        for detector, column in enumerate(_columns(model.detectors)):
            if basis.add(column):
                free.append(detector)
            else:
                used = basis.expand(column)
                members = [detector, *(other for bit, other in enumerate(free) if used >> bit & 1)]
                checks.append(pack(np.isin(np.arange(model.num_detectors), members)))
        return cls(np.array(free, dtype=np.int64), checks)

    def contains(self, events: Bytes) -> Bools:
        possible = np.ones(len(events), dtype=bool)
        for check in self.checks:
            possible &= count_events(events, check) % 2 == 0
        return possible


def rank_exceeds(model: ErrorModel, limit: int) -> bool:
    """Whether more than ``limit`` detectors are independent. Quick on large models."""
    basis = XorBasis()
    return any(basis.add(column) and len(basis.vectors) > limit for column in _columns(model.detectors))


def _columns(matrix: Any) -> Iterator[int]:
    return (sum(1 << row for row in rows) for rows in rows_of(matrix.T.tocsr()))
