"""Cutting the levels of confidence into classes. The counts that choose the cuts must not calibrate them."""

import numpy as np
from scipy.optimize import isotonic_regression

from salem_core._algebra import Floats, Ints
from salem_core._characterization.sampled.counts import LEVELS
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.sampled.rates import Histogram
from salem_core._mitigation import repeated_time_fraction

_FINE_CLASSES = 32

# A cut must gain this many times what it would gain by chance.
_SIGNIFICANCE = 3.0


def optimal_classes(histogram: Histogram, max_classes: int = _FINE_CLASSES, lowest: int = 0) -> Ints:
    """The class of each level that minimizes the overhead. Class 0 is safest.

    The overhead is the paper's Eq. (1), in which a class with the error rate e costs (1 - 2e)^-2 (Appendix E). Dynamic
    programming finds the cuts. The levels below ``lowest`` are one further class.
    """
    cells = _cells(histogram) * (np.arange(LEVELS) >= lowest)[:, None]
    seen = np.flatnonzero(cells[:, :2].any(axis=1))
    totals = np.concatenate([np.zeros((1, cells.shape[1])), np.cumsum(cells[seen], axis=0)])
    sums = np.moveaxis(totals - totals[:, None], -1, 0)
    # gains[i, j] is for one class made of the levels from seen[i] up to, but without, seen[j].
    worth = -_loss(*np.abs(sums)) if isinstance(histogram, Masses) else _worth(*np.abs(sums))
    gains = np.where(sums[0] + sums[1] > 0, worth, -np.inf)
    best, starts = gains[0], []
    for _ in range(max_classes - 1):
        options = np.vstack([gains[0], best[1:, None] + gains[1:]])
        starts.append(options.argmax(axis=0))
        best = options.max(axis=0)
    cuts, end = [lowest], len(seen)
    while starts and (end := starts.pop()[end]):
        cuts.append(seen[end])
    return _classes(cuts)


def classes_for_rejection(histogram: Histogram, mid_shot_layers: int = 1) -> Ints:
    """The good and the bad class of least overhead. It counts QPU time if a shot can stop between layers.

    The cost is the paper's Eq. (4), times the time fraction of mid-shot rejection (Appendix E).
    """
    cells = _cells(histogram)
    sums = np.cumsum(cells[::-1], axis=0)[::-1].T
    shots = sums[0, 0] + sums[1, 0] or 1
    accepted = (sums[0] + sums[1]) / shots
    with np.errstate(divide="ignore"):
        if isinstance(histogram, Masses):
            rejected = np.concatenate([[0], np.cumsum(cells[:-1, :2].sum(axis=1))])
            cost = -mid_shot_layers * np.log1p(-np.minimum((rejected + _loss(*sums)) / shots, 1))
        else:
            cost = -mid_shot_layers * np.log(np.maximum(_worth(*sums), 0) / shots)
        cost += np.log(repeated_time_fraction(np.log(accepted), mid_shot_layers))
    return _classes([int(np.argmin(cost))])


def classes_for_threshold(histogram: Histogram, threshold: float) -> Ints:
    """The bad class has the levels whose error rate, smoothed to fall with the level, exceeds the threshold.

    The paper's Appendix H puts its threshold on a decoder's soft output; here it is on the measured rate.
    """
    counts = _cells(histogram)[:, :2]
    seen = np.flatnonzero(counts.any(axis=1))
    shots = counts[seen].sum(axis=1)
    rates = isotonic_regression(counts[seen, 1] / shots, weights=shots, increasing=False).x
    return _classes([seen[rates > threshold].max(initial=-1) + 1])


def _cells(histogram: Histogram) -> Floats:
    """For each level, the right and the wrong shots; for masses, their variances too."""
    if not isinstance(histogram, Masses):
        return histogram.astype(float)
    return np.hstack([histogram.values, np.maximum(histogram.cell_variances, histogram.resolution**2)])


def _loss(right: Floats, wrong: Floats, right_variance: Floats, wrong_variance: Floats) -> Floats:
    """The mass less its worth, which would round away at low error rates."""
    mass = np.where(right + wrong > 0, right + wrong, 1)
    noise = 4 * ((right / mass) ** 2 * wrong_variance + (wrong / mass) ** 2 * right_variance) / mass
    return 4 * right * wrong / mass + _SIGNIFICANCE * np.minimum(noise, mass)


def _worth(right: Floats, wrong: Floats) -> Floats:
    """Shots times fidelity^2, less a multiple of what noise adds to that."""
    shots = right + wrong
    noise = 4 * (right + 1) * (wrong + 1) / (shots + 2) ** 2
    return (right - wrong) ** 2 / np.maximum(shots, 1) - _SIGNIFICANCE * noise


def _classes(cuts: list[int]) -> Ints:
    """A level's class is the number of cuts above it."""
    return (np.arange(LEVELS)[:, None] < np.array(cuts, dtype=int)).sum(axis=1)
