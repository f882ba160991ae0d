"""The thresholds of least predicted overhead."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from salem_core._algebra import Floats
from salem_core._characterization.exact.cones import cone_of, distinct_cones
from salem_core._characterization.exact.grouping import FeedForward, Grouping, ThresholdGrouping
from salem_core._characterization.exact.partition import syndrome_error_rates
from salem_core._characterization.exact.recursion import characterize_cone
from salem_core._circuits import Schedule
from salem_core._execution import stage
from salem_core._mitigation import Method, log_acceptance, log_mean_weight, time_fraction

_MAX_KINDS = 6
_GRID = 10


def optimal_thresholds(
    schedule: Schedule, method: Method, count: int, history: int, feed_forward: FeedForward
) -> tuple[float, ...]:
    """Each kind of layer is represented by its commonest context, and rare kinds by the common ones.

    The overhead is the paper's Eq. (1) over each layer's cells, times the time fraction if shots stop early.
    """
    first_layers, cones = distinct_cones(schedule, Grouping(), history)
    commonest_first = first_layers[np.argsort(-np.bincount(cones), kind="stable")]
    examples = commonest_first[np.unique(schedule.kind[commonest_first], return_index=True)[1]]
    counts = np.bincount(schedule.kind)
    # A rotation is not fault tolerant, so one of them outweighs many other layers.
    importance = counts * [len(kind.checks) * (30 if kind.flips else 1) for kind in schedule.kinds]
    chosen = np.argsort(-importance, kind="stable")[:_MAX_KINDS]

    @cache
    def log_overhead(thresholds: tuple[float, ...]) -> float:
        grouping = ThresholdGrouping(thresholds, method.rejects, feed_forward=feed_forward)
        layers = [characterize_cone(grouping, cone_of(schedule, grouping, i, history)).layer for i in examples[chosen]]
        total = -float(counts[chosen] @ [log_mean_weight(layer, layer.inversion) for layer in layers])
        if method.mid_shot:
            accepted = np.zeros(len(counts))
            accepted[chosen] = [log_acceptance(layer) for layer in layers]
            total += np.log(time_fraction(accepted[schedule.kind], schedule.moment))
        return total

    kinds = [schedule.kinds[index] for index in chosen]
    rates = np.unique(np.concatenate([syndrome_error_rates(k, i) for k in kinds for i in range(len(k.checks))]))
    candidates = np.append((rates[1:] + rates[:-1]) / 2, 1.0)

    def with_best(others: tuple[float, ...]) -> tuple[float, ...]:
        best = _minimize(lambda added: log_overhead(tuple(sorted({*others, added}))), candidates)
        return tuple(sorted({*others, best}))

    found: tuple[float, ...] = ()
    for _ in range(count):
        found = with_best(found)
    # The first was placed as if it were alone, so each gets one chance to move.
    for placed in found if count > 1 else ():
        found = min(found, with_best(tuple(each for each in found if each != placed)), key=log_overhead)
    return found


def _minimize(cost: Callable[[float], float], candidates: Floats) -> float:
    """Tries an even sample of the candidates, and again between the neighbours of the best."""
    # Each round keeps two of the grid's intervals.
    rounds = 1 + max(math.log(len(candidates) / _GRID, (_GRID - 1) / 2), 0)
    with stage("choosing a threshold", _GRID * math.ceil(rounds)) as advance:
        while True:
            tried, costs = np.unique(np.linspace(0, len(candidates) - 1, _GRID).round().astype(int)), []
            for index in tried:
                costs.append(cost(float(candidates[index])))
                advance(1)
            best = int(np.argmin(costs))
            if len(tried) == len(candidates):
                return float(candidates[best])
            candidates = candidates[tried[max(best - 1, 0)] : tried[min(best + 1, len(tried) - 1)] + 1]
