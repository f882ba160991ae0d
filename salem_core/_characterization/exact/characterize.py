"""Choosing the classes and the history for a method, and computing the exact tables with them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from salem_core._algebra import Ints
from salem_core._channels import Characterization
from salem_core._characterization.exact.cones import distinct_cones, map_cones
from salem_core._characterization.exact.drift import history_bias
from salem_core._characterization.exact.grouping import FeedForward, FineGrouping, Grouping, ThresholdGrouping
from salem_core._characterization.exact.independence import block_bias
from salem_core._characterization.exact.partition import syndrome_channels
from salem_core._characterization.exact.recursion import characterize_cone
from salem_core._characterization.exact.threshold import optimal_thresholds
from salem_core._circuits import Schedule
from salem_core._doubts import Doubt
from salem_core._execution import Workers
from salem_core._mitigation import Plan, get_method, history_doubt

USUAL_HISTORY = 3
MAX_HISTORY = 8
# The bias that the default history may leave: in any circuit, and for each expected logical error.
_ALLOWED_BIAS = (1e-4, 3e-4)

# (classes, remembered groups) for layers on one block and on two, from the finest down.
_FINE_SIZES = (
    ((4096, 512), (32, 4)),
    ((4096, 64), (24, 4)),
    ((512, 16), (16, 3)),
    ((32, 8), (12, 2)),
    ((12, 4), (8, 2)),
)
# On a backend, each cell that is fed forward is a branch of the circuit.
_BACKEND_SIZES = {"classes": ((6, 1), (3, 1)), "none": ((16, 1), (8, 1))}
_FINE_TABLE_ENTRIES = 1 << 23


def characterize_exactly(
    schedule: Schedule,
    method: str,
    threshold: float | None,
    classes: int,
    history: int | None,
    workers: Workers,
    feed_forward: FeedForward,
) -> Characterization:
    """Without a ``history``, it grows until its bias is allowed."""
    shortest, inverts = history or USUAL_HISTORY, get_method(method).inverts
    rate = _logical_error_rate(schedule, shortest, workers)
    candidates = _groupings(schedule, method, threshold, classes, shortest, feed_forward)

    def characterized(groupings: Sequence[Grouping]) -> tuple[Characterization, Grouping]:
        if history is None and inverts:
            grouping, length, bias = _converged(schedule, groupings, rate)
        else:
            grouping, length, bias = _finest(schedule, groupings, shortest), shortest, 0.0
        last = grouping.thresholds[-1] if isinstance(grouping, ThresholdGrouping) and method != "fine" else None
        found = _with_grouping(schedule, method, last, length, rate, grouping, workers)
        return replace(found, _history_bias=bias), grouping

    first, options = candidates[0], [characterized(candidates)]
    if isinstance(first, FineGrouping) and isinstance(first.rotations, ThresholdGrouping):
        # Among many rotations, telling the other layers' syndromes apart can cost more than it saves.
        options.append(characterized([first.rotations]))
    found, grouping = min(options, key=lambda each: Plan(each[0]).blowup_rate) if len(options) > 1 else options[0]
    return replace(found, _block_bias=block_bias(schedule, grouping) if inverts else 0.0)


def _with_grouping(
    schedule: Schedule,
    method: str,
    threshold: float | None,
    history: int,
    error_rate: float,
    grouping: Grouping,
    workers: Workers = None,
) -> Characterization:
    contexts, of_layer = map_cones(partial(characterize_cone, grouping), schedule, grouping, history, workers)
    return Characterization(
        method,
        threshold,
        history,
        error_rate,
        schedule.fingerprint,
        contexts,
        of_layer,
        schedule.moment,
        _under_noise=partial(
            _with_grouping,
            method=method,
            threshold=threshold,
            history=history,
            error_rate=error_rate,
            grouping=grouping,
        ),
    )


def _groupings(
    schedule: Schedule, name: str, threshold: float | None, count: int, history: int, feed_forward: FeedForward
) -> Sequence[Grouping]:
    """The method's groupings, from the finest down."""
    method = get_method("inv-rej" if name == "ec-ps" else name)
    if method.partition == "one":
        return [Grouping()]
    if method.partition == "two":
        chosen = (
            optimal_thresholds(schedule, method, count - 1, history, feed_forward)
            if threshold is None
            else (threshold,)
        )
        return [ThresholdGrouping(chosen, method.rejects, feed_forward=feed_forward)]
    rotates = any(kind.flips for kind in schedule.kinds)
    (rotations,) = _groupings(schedule, "inv-inv" if rotates else "extlem", None, 2, history, feed_forward)
    choices = _FINE_SIZES if feed_forward == "history" else [_BACKEND_SIZES[feed_forward]]
    return [FineGrouping(sizes, rotations, feed_forward=feed_forward) for sizes in choices]


def _converged(schedule: Schedule, candidates: Sequence[Grouping], error_rate: float) -> tuple[Grouping, int, float]:
    """The shortest history whose bias is allowed, or else the longest, with its grouping and that bias."""
    for history in range(USUAL_HISTORY, MAX_HISTORY + 1):
        grouping = _finest(schedule, candidates, history)
        if (bias := history_bias(schedule, grouping, history)) <= _allowed_bias(error_rate * len(schedule)):
            break
    return grouping, history, bias


def _allowed_bias(logical_errors: float) -> float:
    return _ALLOWED_BIAS[0] + _ALLOWED_BIAS[1] * logical_errors


def history_notices(found: Characterization) -> list[Doubt]:
    """For whoever has no result yet. A result holds the same bias against its own error bar."""
    is_allowed = found._history_bias <= _allowed_bias(found.logical_error_rate * found.volume)
    return [] if is_allowed else [history_doubt(found._history_bias, size=1.0)]


def _finest(schedule: Schedule, candidates: Sequence[Grouping], history: int) -> Grouping:
    """The first whose tables fit, or else the last."""
    optional = [each for each in candidates[:-1] if isinstance(each, FineGrouping)]
    if not optional:
        return candidates[-1]
    cones = np.bincount(schedule.kind[distinct_cones(schedule, optional[0], history)[0]])
    return next((each for each in optional if _entries(schedule, each, cones) <= _FINE_TABLE_ENTRIES), candidates[-1])


def _entries(schedule: Schedule, grouping: FineGrouping, cones_of_kind: Ints) -> int:
    """An upper bound on the size of the tables, which also counts the states that lead to them."""
    total = 0
    for kind, count in zip(schedule.kinds, cones_of_kind, strict=True):
        classes, memory = (2, 2) if kind.flips else grouping.sizes[len(kind.checks) - 1]
        classes = min(classes, len(syndrome_channels(kind, 0)))
        cells = (classes * memory) ** len(kind.checks) + classes * len(kind.checks[0].correctable)
        total += int(count) * cells << kind.pauli_bits + kind.flips
    return total


def _logical_error_rate(schedule: Schedule, history: int, workers: Workers) -> float:
    contexts, of_layer = map_cones(partial(characterize_cone, Grouping()), schedule, Grouping(), history, workers)
    rates = np.array([context.layer.error_rates[0] for context in contexts])
    rate = float(rates[of_layer].mean())
    # Anything smaller is rounding error.
    return rate if rate > 1e-13 else 0.0
