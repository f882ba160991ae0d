"""One observable's kept shots, by level of confidence and by number of detection events."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from salem_core._algebra import Bools, Floats, Ints
from salem_core._characterization.sampled.counts import DISCARDED, LEVELS, Counts


class Entries(NamedTuple):
    """Each has so many ``shots``, and ``sums`` adds their outcomes."""

    levels: Ints
    events: Floats
    shots: Floats
    sums: Floats

    @classmethod
    def of(cls, counts: Counts, observable: int) -> Self:
        binned, events = counts.event_bins(observable)
        shots = binned.shots * (binned.levels != DISCARDED)
        _, first, entry = np.unique(binned.bins * LEVELS + binned.levels, return_index=True, return_inverse=True)
        totals, sums = (np.bincount(entry, each).astype(float) for each in (shots, shots * (1 - 2 * binned.wrong)))
        kept = totals > 0
        return cls(binned.levels[first[kept]], events[first[kept]], totals[kept], sums[kept])

    def event_quantiles(self, shares: ArrayLike) -> Floats:
        return np.quantile(self.events, np.asarray(shares), weights=self.shots, method="inverted_cdf")

    def surest(self, fidelities: Floats, share: float) -> Bools:
        """The entries of the highest fidelities, which together have at least this share of the shots."""
        order = np.argsort(-fidelities)
        last = np.searchsorted(np.cumsum(self.shots[order]), share * self.shots.sum())
        return fidelities >= fidelities[order[last]]

    def by_level(self, values: Floats) -> Floats:
        """The mean over each level's shots."""
        sums, shots = (np.bincount(self.levels, each, LEVELS) for each in (self.shots * values, self.shots))
        return sums / np.maximum(shots, 1)
