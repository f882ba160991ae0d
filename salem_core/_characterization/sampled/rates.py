"""The probabilities and error rates of classes, with their errors, from counts or from weighted shots."""

from dataclasses import dataclass, replace

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.sampled.counts import DISCARDED, LEVELS, by_class
from salem_core._characterization.sampled.masses import Masses

Histogram = Ints | Masses

# A count that is low by chance also understates its own variance. This many more failures make up for it,
# as in the Agresti-Coull interval.
UNSEEN_FAILURES = 2


@dataclass(frozen=True, eq=False)
class ClassRates:
    """An outcome never seen in a class counts as half a shot, as uncertain as a whole one.

    Attributes:
        covariance: Of the rates.
        unseen: A further variance of the total probability of failure, for failures that were missed.
        failure: That probability, as it was seen.
    """

    probabilities: Floats
    probability_variances: Floats
    rates: Floats
    covariance: Floats
    unseen: float
    failure: float

    @property
    def variances(self) -> Floats:
        return self.covariance.diagonal()


def class_rates(histogram: Histogram, classes: Ints) -> ClassRates:
    if isinstance(histogram, Masses):
        return _weighted(histogram.by_class(classes))
    right, wrong = by_class(histogram, classes).T
    shots = max(int(histogram.sum()), 1)
    probabilities = (right + wrong) / shots
    return ClassRates(
        probabilities,
        probabilities * (1 - probabilities) / shots,
        np.maximum(wrong, 0.5) / (np.maximum(wrong, 0.5) + np.maximum(right, 0.5)),
        np.diag(np.maximum(wrong, 1) * np.maximum(right, 1) / np.maximum(right + wrong, 2) ** 3),
        UNSEEN_FAILURES / shots**2,
        float(wrong.sum() / shots),
    )


def sign_variances(means: Floats, shots: Floats) -> Floats:
    """Of the mean of so many signs, if these are the true means."""
    return (np.maximum(1 - means**2, 0) + 4 * UNSEEN_FAILURES / shots) / shots


def pooled(first: Histogram, second: Histogram) -> Histogram:
    if isinstance(first, Masses) and isinstance(second, Masses):
        return first + second
    return np.asarray(first) + np.asarray(second)


def without_discarded(histogram: Histogram) -> Histogram:
    is_kept = (np.arange(LEVELS) != DISCARDED)[:, None]
    if not isinstance(histogram, Masses):
        return histogram * is_kept
    return replace(histogram, **{name: array * is_kept for name, array in histogram.arrays.items() if array.ndim})


def logical_error_rate(histogram: Histogram) -> tuple[float, float]:
    """With its standard error."""
    whole = class_rates(histogram, np.zeros(LEVELS, dtype=np.int64))
    return whole.failure, float(np.sqrt(whole.variances[0] + whole.unseen))


def _weighted(masses: Masses) -> ClassRates:
    total, sizes = masses.values.sum(), masses.values.sum(axis=1)
    probabilities, own = sizes / total, masses.variances.sum(axis=1)
    others = 1 - np.eye(len(sizes))
    rest, shifts = others @ probabilities, masses.deviations.sum(axis=2)
    spread = rest**2 * own + probabilities**2 * (others @ own)
    spread += ((rest * shifts - probabilities * (shifts @ others)) ** 2).sum(axis=0)

    filled = np.where(masses.values > 0, masses.values, masses.resolution / 2)
    empty = sizes == 0
    filled[empty] = 1
    sums = filled.sum(axis=1)
    # The derivatives of a rate by the mass of each outcome.
    slopes = filled[:, ::-1] * [-1, 1] / sums[:, None] ** 2
    variances = masses.variances + np.maximum(masses.resolution**2 - masses.cell_variances, 0)
    deviations = (masses.deviations * slopes).sum(axis=2)
    covariance = np.diag(np.where(empty, 1 / 8, (slopes**2 * variances).sum(axis=1))) + deviations.T @ deviations
    failure = float(masses.values[:, 1].sum() / total)
    unseen = float(masses.unseen / total**2)
    return ClassRates(probabilities, spread / total**2, filled[:, 1] / sums, covariance, unseen, failure)
