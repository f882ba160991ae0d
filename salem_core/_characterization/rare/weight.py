"""Sampling by weight: paths of each number of faults are drawn apart, and weighted by that number's probability."""

import math

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.job import Job
from salem_core._characterization.rare.paths import Paths
from salem_core._characterization.sampled.counts import LEVELS, histogram
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.sampled.rates import UNSEEN_FAILURES

# One path in four chooses the classes.
HANDS = 4
SHARES = np.array([1, HANDS - 1]) / HANDS

_FIRST_PILOT = 4000
_PILOT_SHARE = 0.15
# This share is spread as direct sampling would spread it, so that no path has a much larger weight than there.
_PROPORTIONAL = 0.2


class WeightSampler:
    """Paths of fewer than ``first`` faults are all decoded, and the other strata are sampled.

    Pilot shots alone allocate the others and fix their number. They are then dropped, so nothing is biased.

    Attributes:
        exact: The masses of the enumerated paths, as [observable, level, outcome].
    """

    def __init__(self, job: Job, budget: int) -> None:
        self._job, model = job, job.experiment.model
        self.first = 2 if model.num_errors <= budget // 4 else 1
        self.exact: Floats = job.total(_enumerate, None, job.chunks(1 + model.num_errors * (self.first - 1)))
        self._probabilities = job.experiment.strata.probabilities[self.first :]
        self._shots = np.zeros(len(self._probabilities), dtype=np.int64)
        self._failures = np.zeros((model.num_observables, len(self._shots)))

    @property
    def sampled(self) -> bool:
        """Whether any stratum is left to sample."""
        return bool(self._shots.size)

    def run_pilots(self, precision: float, budget: int) -> int:
        """Returns the number of shots that reaches each observable's precision, or else the budget."""
        pilot = min(_FIRST_PILOT, int(_PILOT_SHARE * budget))
        while self.sampled:
            allocation = self._allocate(pilot)
            self._failures += self._sample(allocation)[2]
            self._shots += allocation
            shots = min(_FIRST_PILOT, budget)
            while shots < budget and (self.relative_errors(shots) > precision).any():
                shots = min(math.ceil(1.1 * shots), budget)
            pilot = min(3 * int(self._shots.sum()), int(_PILOT_SHARE * shots - self._shots.sum()))
            if pilot < 0.2 * self._shots.sum():
                return min(math.ceil(1.1 * shots), budget)
        return 0

    def relative_errors(self, shots: int) -> Floats:
        """Of each logical error rate after so many shots, as the pilots predict it."""
        if not self.sampled:
            return np.zeros(len(self.exact))
        weights = self._probabilities / self._allocate(shots)
        masses = self._probabilities * self._failures / self._shots
        with np.errstate(divide="ignore"):
            return np.sqrt(masses @ weights + self._unseen(weights)) / (masses.sum(axis=1) + self._exact_failure)

    def measure(self, shots: int) -> list[tuple[Masses, Masses]]:
        """The training and the calibration masses of each observable, without the ``exact`` ones."""
        allocation = self._allocate(shots)
        values, squares, _ = self._sample(allocation) if self.sampled else [np.zeros((2, *self.exact.shape))] * 3
        unseen = np.array(self._unseen(self._probabilities / allocation))
        units = squares.sum(axis=-1) / np.maximum(values.sum(axis=-1), 1e-300)

        def masses(*index: int) -> Masses:
            unit = np.repeat(units[index][:, None], 2, axis=1)
            return Masses(values[index], squares[index], np.zeros((0, LEVELS, 2)), unit, unseen)

        return [(masses(0, observable), masses(1, observable)) for observable in range(len(self.exact))]

    @property
    def _exact_failure(self) -> Floats:
        return self.exact[:, :, 1].sum(axis=1)

    def _unseen(self, weights: Floats) -> float:
        return float(UNSEEN_FAILURES * weights.max(initial=0) ** 2 + self._job.experiment.strata.tail**2)

    def _allocate(self, shots: int) -> Ints:
        """Neyman's rule for the sum of the squared relative errors. Every stratum gets some shots."""
        if not self.sampled:
            return self._shots
        rates = (self._failures + 0.5) / (self._shots + 1)
        totals = rates @ self._probabilities + self._exact_failure
        needs = self._probabilities * np.sqrt(((rates / totals[:, None]) / totals[:, None]).sum(axis=0))
        shares = (1 - _PROPORTIONAL) * needs / needs.sum()
        shares += _PROPORTIONAL * self._probabilities / self._probabilities.sum()
        return HANDS * (1 + (shares * max(shots // HANDS - len(shares), 0)).astype(np.int64))

    def _sample(self, allocation: Ints) -> list[Floats]:
        settings = self.first, allocation
        return list(self._job.total(_sample_strata, settings, self._job.chunks(int(allocation.sum()))))


def _enumerate(experiment: DecodedModel, _: None, size: int, start: int, __: np.random.SeedSequence) -> Floats:
    """Path 0 has no fault, and path i + 1 has mechanism i alone."""
    numbers = np.arange(start, start + size)
    weights = np.append(1.0, experiment.odds)[numbers] * math.exp(-experiment.log_normalization())
    return histogram(*experiment.judge(Paths(numbers[:, None] - 1, np.minimum(numbers, 1))), weights)


def _sample_strata(
    experiment: DecodedModel, settings: tuple[int, Ints], size: int, start: int, seed: np.random.SeedSequence
) -> list[Floats]:
    """The sums of weights and of their squares in each hand, and the failures as [observable, stratum]."""
    (first, allocation), numbers = settings, np.arange(start, start + size)
    strata = np.searchsorted(np.cumsum(allocation), numbers, side="right")
    levels, wrong = experiment.judge(experiment.strata.draw(first + strata, np.random.default_rng(seed)))
    weights = (experiment.strata.probabilities[first:] / allocation)[strata]
    hands = numbers % HANDS == 0, numbers % HANDS > 0
    sums = [np.stack([histogram(levels[h], wrong[h], weights[h] ** power) for h in hands]) for power in (1, 2)]
    return [*sums, np.stack([np.bincount(strata, column, len(allocation)) for column in wrong.T])]
