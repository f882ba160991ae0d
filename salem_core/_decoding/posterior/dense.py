"""The exact sweep: a table of the probability of every value of the open bits."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._decoding.error_model import rows_of
from salem_core._decoding.posterior.lanes import LANES, load, spread, store
from salem_core._decoding.posterior.order import SweepOrder
from salem_core._execution import kernel

_OPEN, _MIX, _CLOSE, _REPLACE = range(4)

# The table is rescaled to this sum at each detector. Single precision also gets a floor under every entry, which
# keeps out the denormal numbers that processors are slow on.
_TOTAL = 1e15
_SINGLE_FLOOR = 1e-22


@dataclass(frozen=True, eq=False)
class DenseSweep:
    """
    Attributes:
        program: Rows of (operation, error, mask of the flipped bits, detector that closes, mask of its bit).
        width: The most bits that are open at once.
        endings: The final entry of each pattern of observable flips.
    """

    program: Ints
    width: int
    endings: Ints

    @classmethod
    def of(cls, order: SweepOrder, num_detectors: int) -> Self:
        program: list[tuple[int, int, int, int, int]] = []
        slots: list[int] = []
        last, width = order.last.tolist(), 0

        def open_bits(bits: list[int]) -> int:
            slots.extend(bits)
            program.extend([(_OPEN, 0, 0, 0, 0)] * len(bits))
            return max(width, len(slots))

        for step, (error, bits) in enumerate(zip(order.errors.tolist(), rows_of(order.bits), strict=True)):
            new = [bit for bit in bits if bit not in slots]
            closing = [bit for bit in bits if last[bit] == step]
            # An error that closes one bit and opens another needs no larger table.
            heir = new.pop() if new and closing and new[-1] != closing[0] else None
            width = open_bits(new)
            mask = sum(1 << slots.index(bit) for bit in bits if bit != heir)
            if heir is None:
                program.append((_MIX, error, mask, 0, 0))
            else:
                slot = slots.index(closing[0])
                program.append((_REPLACE, error, mask ^ 1 << slot, closing.pop(0), 1 << slot))
                slots[slot] = heir
            for bit in closing:
                slot = slots.index(bit)
                program.append((_CLOSE, 0, 0, bit, 1 << slot))
                slots[slot] = slots[-1]
                slots.pop()
        observables = range(num_detectors, len(last))
        width = open_bits([bit for bit in observables if bit not in slots])
        endings = np.zeros(1, dtype=np.int64)
        for bit in observables:
            endings = np.concatenate([endings, endings + (1 << slots.index(bit))])
        return cls(np.array(program, dtype=np.int64).reshape(-1, 5), width, endings)

    def masses(self, syndromes: Floats, odds: Floats, dtype: type[np.floating[Any]]) -> Floats:
        """Unnormalized [block, flips, lane], from syndromes and the errors' odds. One block of odds may serve all."""
        # Rows that straddle cache lines would halve the speed.
        spare = np.empty((LANES << self.width) + 16, dtype=dtype)
        start = -spare.ctypes.data % 64 // spare.itemsize
        table = spare[start : start + (LANES << self.width)].reshape(-1, LANES)
        floor = _SINGLE_FLOOR if dtype is np.float32 else 0.0
        return _sweep(self.program, self.endings, syndromes.astype(dtype), odds.astype(dtype), table, floor)


@kernel()
def _sweep(program: Ints, endings: Ints, syndromes: Floats, odds: Floats, table: Floats, least: float) -> Floats:
    out = np.empty((len(syndromes), len(endings), LANES))
    zero, one, floor = spread(table, 0), spread(table, 1), spread(table, least)
    target, guard = spread(table, _TOTAL), spread(table, max(100 * least, 1e-280))
    for block in range(len(syndromes)):
        fired, ratios = syndromes[block], odds[block % len(odds)]
        size, total = 1, target
        store(table, 0, target)
        for step in range(len(program)):
            operation, error, mask = program[step, 0], program[step, 1], program[step, 2]
            if operation == _OPEN:
                for index in range(size, 2 * size):
                    store(table, index, floor)
                size *= 2
                continue
            p, q = zero, one
            if operation != _CLOSE:
                q = one / (one + load(ratios, error))
                p = q * load(ratios, error)
            if operation == _MIX:
                low = (mask & -mask) - 1
                for half in range(size // 2):
                    index = 2 * half - (half & low)
                    first, second = load(table, index), load(table, index ^ mask)
                    store(table, index, q * first + p * second)
                    store(table, index ^ mask, q * second + p * first)
                continue
            event, bit, scale = load(fired, program[step, 3]), program[step, 4], target / (total + guard)
            on, off, total = event * scale, (one - event) * scale, zero
            if operation == _CLOSE:
                # The highest bit moves into the place of the closed one.
                size //= 2
                for index in range(size):
                    source = index ^ bit ^ size if index & bit else index
                    kept = off * load(table, source) + on * load(table, source | bit) + floor
                    store(table, index, kept)
                    total = total + kept
                continue
            # The closing detector tells whether the error happened, and that is the value of the bit that it opens.
            for half in range(size // 2):
                index = 2 * half - (half & (bit - 1))
                other = index ^ mask
                if index <= other:
                    a, b = load(table, index), load(table, index | bit)
                    c, d = load(table, other), load(table, other | bit)
                    a, b = q * (off * a + on * b) + floor, p * (on * a + off * b) + floor
                    c, d = q * (off * c + on * d) + floor, p * (on * c + off * d) + floor
                    store(table, index, a)
                    store(table, other | bit, b)
                    store(table, other, c)
                    store(table, index | bit, d)
                    total = total + ((a + b) + (c + d))
        for index in range(len(endings)):
            for lane in range(LANES):
                out[block, index, lane] = table[endings[index], lane]
    return out
