"""Testing whether two sets of shots have the same syndromes. The observables are not looked at."""

import numpy as np
from scipy.special import chdtrc, gammaincc

from salem_core._algebra import Ints
from salem_core._characterization.sampled.counts import Counts

_FALSE_ALARMS = 1e-4
_BINS = 12
_MIN_PER_BIN = 20


def describe_mismatch(expected: Counts, observed: Counts) -> str | None:
    """How the syndromes differ, if chance would give that less than once in 5,000 runs."""
    if _same_mean(expected, observed) < _FALSE_ALARMS:
        seen, wanted = (each.events[1] / each.shots for each in (observed, expected))
        return f"a shot has {seen:.4g} detection events where {wanted:.4g} are expected"
    for observable, pair in enumerate(zip(expected.outcomes, observed.outcomes, strict=True)):
        if _homogeneity(np.sum(pair, axis=2)) < _FALSE_ALARMS / len(expected.outcomes):
            return f"the classes of observable {observable} are not as frequent as expected"
    return None


def _same_mean(first: Counts, second: Counts) -> float:
    """The p-value of the number of detection events in the smaller set, were it drawn from both."""
    shots, total, squares = (first.events + second.events).tolist()
    smaller = min(first, second, key=lambda each: each.shots)
    seen, mean = float(smaller.events[1]), smaller.shots * total / shots
    variance = (squares * shots - total**2) / shots**3 * first.shots * second.shots
    if variance <= 0:
        return 1.0
    # Events come in clusters, so a small total has a long upper tail, which a gamma distribution covers.
    skewed = 2 * gammaincc(mean**2 / variance, seen * mean / variance) if seen > mean else 0.0
    return float(max(chdtrc(1, (seen - mean) ** 2 / variance), skewed))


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
