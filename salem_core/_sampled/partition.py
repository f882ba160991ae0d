"""Cutting the levels of confidence into classes. The counts that choose the cuts must not calibrate them."""

import numpy as np
from scipy.optimize import isotonic_regression

from salem_core._arrays import Floats, Ints
from salem_core._sampled.counts import LEVELS

MAX_CLASSES = 32

# A cut must gain this many times what it would gain by chance.
_SIGNIFICANCE = 3.0


def optimal_classes(counts: Ints, max_classes: int = MAX_CLASSES) -> Ints:
    """The class of each level that minimizes the overhead, from counts[level, outcome]. Class 0 is safest."""
    seen = np.flatnonzero(counts.any(axis=1))
    totals = np.concatenate([[[0, 0]], np.cumsum(counts[seen], axis=0)]).astype(float)
    right, wrong = np.moveaxis(totals - totals[:, None], -1, 0)
    # gains[i, j] is for one class made of the levels from seen[i] up to, but without, seen[j].
    gains = np.where(right + wrong > 0, _worth(np.abs(right), np.abs(wrong)), -np.inf)
    best, starts = gains[0], []
    for _ in range(max_classes - 1):
        options = np.vstack([gains[0], best[1:, None] + gains[1:]])
        starts.append(options.argmax(axis=0))
        best = options.max(axis=0)
    cuts, end = [], len(seen)
    while starts and (end := starts.pop()[end]):
        cuts.append(seen[end])
    return _classes(cuts)


def classes_for_rejection(counts: Ints, mid_shot_layers: int = 1) -> Ints:
    """The good and the bad class of least overhead. It counts QPU time if a shot can stop between layers."""
    right, wrong = np.cumsum(counts[::-1], axis=0)[::-1].T.astype(float)
    shots = max(right[0] + wrong[0], 1)
    accepted = (right + wrong) / shots
    with np.errstate(divide="ignore"):
        cost = -mid_shot_layers * np.log(np.maximum(_worth(right, wrong), 0) / shots)
    return _classes([int(np.argmin(cost + np.log(repeated_time_fraction(accepted, mid_shot_layers))))])


def classes_for_threshold(counts: Ints, threshold: float) -> Ints:
    """The bad class has the levels whose error rate, smoothed to fall with the level, exceeds the threshold."""
    seen = np.flatnonzero(counts.any(axis=1))
    shots = counts[seen].sum(axis=1)
    rates = isotonic_regression(counts[seen, 1] / shots, weights=shots, increasing=False).x
    return _classes([seen[rates > threshold].max(initial=-1) + 1])


def repeated_time_fraction(acceptance: Floats, layers: int) -> Floats:
    """The mean fraction of equal layers that a shot runs for, if it stops at its first rejection."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(acceptance < 1, -np.expm1(layers * np.log(acceptance)) / (layers * (1 - acceptance)), 1)


def _worth(right: Floats, wrong: Floats) -> Floats:
    """Shots times fidelity^2, less a multiple of what noise adds to that."""
    shots = right + wrong
    noise = 4 * (right + 1) * (wrong + 1) / (shots + 2) ** 2
    return (right - wrong) ** 2 / np.maximum(shots, 1) - _SIGNIFICANCE * noise


def _classes(cuts: list[int]) -> Ints:
    """A level's class is the number of cuts above it."""
    return (np.arange(LEVELS)[:, None] < np.array(cuts, dtype=int)).sum(axis=1)
