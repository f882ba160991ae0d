"""Choosing the classes and the history for a method, and characterizing a program with them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from salem_core._arrays import Ints
from salem_core._circuits.program import Program
from salem_core._circuits.schedule import Schedule
from salem_core._p2lc.characterization import Characterization
from salem_core._p2lc.cones import distinct_cones, map_cones
from salem_core._p2lc.drift import history_bias
from salem_core._p2lc.grouping import FeedForward, FineGrouping, Grouping, ThresholdGrouping
from salem_core._p2lc.partition import syndrome_channels
from salem_core._p2lc.recursion import characterize_cone
from salem_core._plans.methods import check_classes, check_threshold, get_method
from salem_core._plans.plan import Plan
from salem_core._plans.sparse import characterize_sparsely, needs_sparse, substitution_notices
from salem_core._plans.threshold import optimal_thresholds
from salem_core._statistics.workers import Workers
from salem_core._validation import check_count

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


def characterize(
    program: Program,
    method: str = "inv-rej",
    *,
    threshold: float | None = None,
    classes: int | None = None,
    history: int | None = None,
    workers: Workers = None,
) -> Characterization:
    """Computes each layer's logical channels from the physical noise (P2LC), in the classes of a method.

    Args:
        threshold: For the binary methods, a syndrome is bad if its logical error rate exceeds this.
            By default it minimizes the predicted overhead (for ``ec-ps``, that of ``inv-rej``).
        classes: Gives a binary method up to this many classes, with optimized thresholds. A method that rejects
            does so in the worst of them.
        history: The number of consecutive layers, its own included, from which a layer's channel is
            computed. With 1, input errors are ignored; 2 is the paper's time-local form. The default is the
            shortest, from 3 up, that leaves a bias below 1e-4, plus 3e-4 for each expected logical error.
        workers: An ``Executor`` on which to characterize the distinct light cones; by default this thread does.
    """
    found = characterize_schedule(
        program._schedule, method, threshold=threshold, classes=classes, history=history, workers=workers
    )
    for notice in substitution_notices(program._schedule, method, classes):
        warnings.warn(notice, stacklevel=2)
    return found


def characterize_schedule(
    schedule: Schedule,
    method: str,
    *,
    threshold: float | None = None,
    classes: int | None = None,
    history: int | None = None,
    workers: Workers = None,
    feed_forward: FeedForward = "history",
) -> Characterization:
    """As ``characterize``. Layers that are too wide for the exact tables send it to the sparse engine."""
    threshold = check_threshold(threshold) if get_method(method).classes == "two" else None
    count = check_classes(method, classes, threshold)
    shortest = USUAL_HISTORY if history is None else check_count("history", history)
    if shortest > MAX_HISTORY:
        raise ValueError(f"history is limited to {MAX_HISTORY} layers, not {history}")
    if needs_sparse(schedule):
        return characterize_sparsely(schedule, method, threshold, shortest, workers)
    rate = _logical_error_rate(schedule, shortest, workers)
    candidates = _groupings(schedule, method, threshold, count, shortest, feed_forward)

    def characterized(groupings: Sequence[Grouping]) -> Characterization:
        if history is None and get_method(method).inverts:
            grouping, length = _converged(schedule, groupings, rate)
        else:
            grouping, length = _finest(schedule, groupings, shortest), shortest
        return Characterization(
            method,
            grouping.thresholds[-1] if isinstance(grouping, ThresholdGrouping) and method != "fine" else None,
            length,
            rate,
            schedule.fingerprint,
            *map_cones(partial(characterize_cone, grouping), schedule, grouping, length, workers),
            schedule.moment,
            grouping,
        )

    first, result = candidates[0], characterized(candidates)
    if isinstance(first, FineGrouping) and isinstance(first.rotations, ThresholdGrouping):
        # Among many rotations, telling the other layers' syndromes apart can cost more than it saves.
        return min(result, characterized([first.rotations]), key=lambda each: Plan(each).blowup_rate)
    return result


def recharacterize(nominal: Characterization, rescaled: Schedule) -> Characterization:
    """The channels of the same layers under rescaled noise, with the same classes and history."""
    grouping, history = nominal._grouping, nominal.history
    if grouping is None:
        return characterize_sparsely(rescaled, nominal.method, nominal.threshold, history, None)
    contexts, of_layer = map_cones(partial(characterize_cone, grouping), rescaled, grouping, history, None)
    return replace(nominal, _fingerprint=rescaled.fingerprint, _contexts=contexts, _context_of_layer=of_layer)


def _groupings(
    schedule: Schedule, name: str, threshold: float | None, count: int, history: int, feed_forward: FeedForward
) -> Sequence[Grouping]:
    """The method's groupings, from the finest down."""
    method = get_method("inv-rej" if name == "ec-ps" else name)
    if method.classes == "one":
        return [Grouping()]
    if method.classes == "two":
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


def _converged(schedule: Schedule, candidates: Sequence[Grouping], error_rate: float) -> tuple[Grouping, int]:
    allowed = _ALLOWED_BIAS[0] + _ALLOWED_BIAS[1] * error_rate * len(schedule.kind)
    for history in range(USUAL_HISTORY, MAX_HISTORY + 1):
        grouping = _finest(schedule, candidates, history)
        if (bias := history_bias(schedule, grouping, history)) <= allowed:
            break
    else:
        warnings.warn(
            f"a history of {MAX_HISTORY} layers leaves a bias of about {bias:.1g} that the error bar does not show:"
            " a method with fewer classes converges faster",
            stacklevel=5,
        )
    return grouping, history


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
    rates = np.array([1 - context.layer.channels[0, 0, 0] for context in contexts])
    rate = float(rates[of_layer].mean())
    # Anything smaller is rounding error.
    return rate if rate > 1e-13 else 0.0
