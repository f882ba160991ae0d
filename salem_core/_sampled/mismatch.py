"""Testing whether two sets of shots have the same syndromes. The observables are not looked at."""

import math

import numpy as np
from scipy.special import chdtrc

from salem_core._arrays import Ints
from salem_core._sampled.counts import Counts

_FALSE_ALARMS = 1e-4
_BINS = 12
_MIN_PER_BIN = 20


def describe_mismatch(expected: Counts, observed: Counts) -> str | None:
    """How the syndromes differ, if chance would give that less than once in 5,000 runs."""
    n, total, squares = (float(each) for each in expected.events + observed.events)
    means = [each.events[1] / each.shots for each in (observed, expected)]
    variance = (squares / n - (total / n) ** 2) * (1 / expected.shots + 1 / observed.shots)
    # With a handful of events, the mean is too far from normal to be tested.
    enough = total / n * min(expected.shots, observed.shots) >= _MIN_PER_BIN or means[0] * observed.shots >= 200
    if enough and variance > 0 and chdtrc(1, (means[0] - means[1]) ** 2 / variance) < _FALSE_ALARMS:
        sigmas = abs(means[0] - means[1]) / math.sqrt(variance)
        return f"a shot has {means[0]:.4g} detection events where {means[1]:.4g} are expected ({sigmas:.0f} sigma)"
    for observable, pair in enumerate(zip(expected.outcomes, observed.outcomes, strict=True)):
        if _homogeneity(np.sum(pair, axis=2)) < _FALSE_ALARMS / len(expected.outcomes):
            return f"the classes of observable {observable} are not as frequent as expected"
    return None


def _homogeneity(counts: Ints) -> float:
    """The p-value of a chi-squared test on counts[set, level], with the levels pooled into a few bins."""
    sizes, pooled = counts.sum(axis=1), counts.sum(axis=0)
    # Bins grow geometrically from the least confident level, since those rare classes matter most.
    edges, bin_size, filled = [0], _MIN_PER_BIN * sizes.sum() / sizes.min(), 0
    growth = max(1.0, sizes.min() / _MIN_PER_BIN) ** (1 / _BINS)
    remaining = sizes.sum() - np.cumsum(pooled)
    for level in np.flatnonzero(pooled).tolist():
        filled += pooled[level]
        if filled >= bin_size and remaining[level] >= bin_size:
            edges.append(level + 1)
            bin_size, filled = bin_size * growth, 0
    if len(edges) == 1:
        return 1.0
    table = np.add.reduceat(counts, edges, axis=1).astype(float)
    expected = np.outer(sizes, table.sum(axis=0)) / sizes.sum()
    return float(chdtrc(len(edges) - 1, ((table - expected) ** 2 / expected).sum()))
