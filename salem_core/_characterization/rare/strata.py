"""The fault paths with a given number of faults: their total probability, and exact draws from them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.rare.paths import Paths
from salem_core._execution import kernel

# The strata end where the rest has at most this probability, which then enters the error bars.
_TAIL = 1e-30
_MAX_TABLE = 3 * 10**7
_MAX_FAULTS = 400


@dataclass(frozen=True, eq=False)
class Strata:
    """Stratum k holds the paths of k faults.

    >>> Strata(np.array([1.0, 0.25])).probabilities.round(3)
    array([0.4, 0.5, 0.1])
    """

    odds: Floats

    @cached_property
    def _end(self) -> tuple[int, float]:
        """The last stratum, and a Chernoff bound on the probability of more faults."""
        mean = float((self.odds / (1 + self.odds)).sum())
        for count in range(math.floor(mean) + 1, len(self.odds) + 1):
            if count > 2 and (bound := math.exp(count - mean + count * math.log(mean / count))) < _TAIL:
                return count - 1, bound
        return len(self.odds), 0.0

    @property
    def tail(self) -> float:
        return self._end[1]

    @property
    def fits(self) -> bool:
        return self._end[0] <= _MAX_FAULTS and self._end[0] * len(self.odds) <= _MAX_TABLE

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """table[k, i] is the chance that k faults all lie before mechanism i; and the strata's log-probabilities."""
        table = np.zeros((self._end[0] + 1, len(self.odds) + 1))
        logs = np.full(len(table), -np.log1p(self.odds).sum())
        table[0] = 1
        for k in range(1, len(table)):
            sums = np.cumsum(self.odds * table[k - 1, :-1])
            table[k, 1:], logs[k] = sums / sums[-1], logs[k - 1] + math.log(sums[-1])
        return table, logs

    @property
    def probabilities(self) -> Floats:
        return np.exp(self._table[1])

    def draw(self, sizes: Ints, rng: np.random.Generator) -> Paths:
        """One path of each size, from the model's distribution given that size."""
        return Paths(_draw(self._table[0], sizes, 1 - rng.random(sizes.sum())), sizes)


@kernel()
def _draw(table: Floats, sizes: Ints, uniforms: Floats) -> Ints:
    """Draws the last fault of a path, then the last of those before it, and so on."""
    faults, used = np.zeros((len(sizes), sizes.max()), dtype=np.int64), 0
    for row in range(len(sizes)):
        end = table.shape[1] - 1
        for k in range(sizes[row], 0, -1):
            end = np.searchsorted(table[k], uniforms[used] * table[k, end]) - 1
            faults[row, k - 1] = end
            used += 1
    return faults
