"""Counting the bits of a recorded run, with no decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding import unpack
from salem_stim._experiment import View
from salem_stim._inputs import Recording

_BITS_AT_ONCE = 1 << 21
_FEWEST_ROWS = 64
# The share of the detectors that count as scarce; and of the most shots that any has, the share that measures a rate.
_SCARCE_SHARE, _LEAST_SHARE = 0.1, 0.01


class Totals(NamedTuple):
    """In how many of so many shots each bit is set, and how many of all the shots post-selection keeps."""

    bits: Ints
    shots: int
    kept: int


@dataclass(frozen=True, eq=False)
class Census:
    """A shot's bits are its detectors, and then the flips of the view's products.

    A bit counts only in the shots where no loss can have flipped it, so that it shows the other errors alone.
    """

    recording: Recording
    view: View

    @cached_property
    def totals(self) -> Totals:
        total = np.zeros(2 * self._width + 1, dtype=np.int64)
        for events, flips, repeats in self.recording.counted(max(_FEWEST_ROWS, _BITS_AT_ONCE // self._width)):
            counts = self._counts(events)
            table = np.column_stack([self._bits(events, flips) & counts, counts, self.view.kept(events)])
            total += table.sum(axis=0) if repeats is None else repeats @ table
        (bits, counted), kept = total[:-1].reshape(2, -1), int(total[-1])
        if self.view.losses is None or not self.view.size[0]:
            return Totals(bits, self.recording.shots, kept)
        return Totals(*_on_common_shots(bits, counted, self.view.size[0]), kept)

    def differing(self, pairs: Ints) -> Floats:
        """For each pair of bits, the share of the shots in which just one of the two is set."""
        if self.view.losses is None:
            return self._summed(pairs, lambda first, second, _: [first ^ second])[0] / self.recording.shots
        # Each pair has shots of its own. They give its covariance, so that the share agrees with the ``totals``.
        *sums, shots = self._summed(pairs, lambda a, b, counts: [a & counts, b & counts, a & b & counts, counts])
        first, second, both = sums / np.maximum(shots, 1)
        rates = (self.totals.bits / self.totals.shots)[pairs]
        return np.clip(rates.sum(axis=1) - 2 * (rates.prod(axis=1) + both - first * second), 0, 1)

    def _summed(self, pairs: Ints, tables: Callable[..., list[np.ndarray]]) -> Ints:
        """[table, pair]. ``tables`` takes the first bits, the second, and with losses whether both count."""
        total: Any = 0
        # Shots that count once are packed eight to a byte.
        width = self._width + len(pairs) // (8 if self.recording.repeats is None else 1)
        for events, flips, repeats in self.recording.counted(max(_FEWEST_ROWS, _BITS_AT_ONCE // width)):
            bits = _by_bit(self._bits(events, flips), repeats)[pairs.T]
            counts = self.view.losses and np.bitwise_and(*_by_bit(self._counts(events), repeats)[pairs.T])
            total += np.array([_shots_of(each, repeats) for each in tables(*bits, counts)])
        return total

    @property
    def _width(self) -> int:
        return self.view.size[0] + len(self.view.products)

    def _bits(self, events: np.ndarray, flips: Bools) -> Bools:
        return np.hstack([unpack(events, self.view.size[0]), self.view.flips(flips)])

    def _counts(self, events: np.ndarray) -> Bools:
        """Whether each bit of each shot does."""
        if self.view.losses is None:
            return np.ones((len(events), self._width), dtype=bool)
        detectors, observables = self.view.losses.unreached(events)
        return np.column_stack([detectors, *(observables[:, list(each)].all(axis=1) for each in self.view.products)])


def _on_common_shots(bits: Ints, counted: Ints, detectors: int) -> tuple[Ints, int]:
    """The same rates, as if of the shots that the scarcer detectors have, so that none looks surer than it is.

    A bit that hardly ever counts, as beside a qubit that is always lost, gets the typical rate of the detectors.
    """
    rates, is_measured = bits / np.maximum(counted, 1), counted >= _LEAST_SHARE * counted[:detectors].max()
    measured = np.flatnonzero(is_measured[:detectors])
    shots = max(int(np.quantile(counted[measured], _SCARCE_SHARE)), 1)
    typical = np.median(np.minimum(rates, 1 - rates)[measured])
    return np.rint(shots * np.where(is_measured, rates, typical)).astype(np.int64), shots


def _by_bit(table: Bools, repeats: Ints | None) -> np.ndarray:
    """A row for each bit. Shots that count once are packed into words."""
    by_bit = np.ascontiguousarray(table.T)
    if repeats is not None:
        return by_bit
    packed = np.packbits(by_bit, axis=1)
    return np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)


def _shots_of(rows: np.ndarray, repeats: Ints | None) -> Ints:
    return np.bitwise_count(rows).sum(axis=1, dtype=np.int64) if repeats is None else rows @ repeats
