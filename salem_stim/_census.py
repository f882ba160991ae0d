"""Counting the bits of a recorded run, with no decoder."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding import unpack
from salem_stim._experiment import View
from salem_stim._inputs import Recording

_BITS_AT_ONCE = 1 << 21
_FEWEST_ROWS = 64


class Totals(NamedTuple):
    """In how many shots each bit is set, and how many shots post-selection keeps."""

    bits: Ints
    kept: int


@dataclass(frozen=True, eq=False)
class Census:
    """A shot's bits are its detectors, and then the flips of the view's products."""

    recording: Recording
    view: View

    @cached_property
    def totals(self) -> Totals:
        bits, kept = np.zeros(self._width, dtype=np.int64), 0
        for events, flips, repeats in self.recording.counted(max(_FEWEST_ROWS, _BITS_AT_ONCE // self._width)):
            table = np.column_stack([self._bits(events, flips), self.view.kept(events)])
            sums = table.sum(axis=0) if repeats is None else repeats @ table
            bits, kept = bits + sums[:-1], kept + int(sums[-1])
        return Totals(bits, kept)

    def differing(self, pairs: Ints) -> Floats:
        """For each pair of bits, the share of the shots in which just one of the two is set."""
        counts = np.zeros(len(pairs), dtype=np.int64)
        # Shots that count once are packed eight to a byte.
        width = self._width + len(pairs) // (8 if self.recording.repeats is None else 1)
        for events, flips, repeats in self.recording.counted(max(_FEWEST_ROWS, _BITS_AT_ONCE // width)):
            by_bit = np.ascontiguousarray(self._bits(events, flips).T)
            if repeats is None:
                packed = np.packbits(by_bit, axis=1)
                words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
                counts += np.bitwise_count(words[pairs[:, 0]] ^ words[pairs[:, 1]]).sum(axis=1, dtype=np.int64)
            else:
                counts += (by_bit[pairs[:, 0]] ^ by_bit[pairs[:, 1]]) @ repeats
        return counts / self.recording.shots

    @property
    def _width(self) -> int:
        return self.view.size[0] + len(self.view.products)

    def _bits(self, events: np.ndarray, flips: Bools) -> Bools:
        return np.hstack([unpack(events, self.view.size[0]), self.view.flips(flips)])
