"""How the noise of the layers' pools changes the channels that a plan leaves in a simulated shot.

Let the simulator's pool give the class k and the error a the probability T[k, a]. The plan gives that class the weight
w_k, and multiplies the character x by Q[k, x]. Layers are independent, so the mean of a run is that of the ideal
circuit with one channel after each layer, whose fidelities are

    N[x] = sum_ka w_k T[k, a] (-1)^(x . a) Q[k, x] / Z,    Z = sum_ka w_k T[k, a].

This holds for every method and protocol, and a negated angle is an error like any other. The simulator's pool changes
T, by which

    d log N[x] / d T[k, a] = w_k ((-1)^(x . a) Q[k, x] / N[x] - 1) / Z,

and the characterization's pool changes w and Q, as ``MeasuredChannels.slopes`` says. A small change of log N is one
more channel after the layer, whose rates are the Walsh transform of that change: the stray errors of ``Shifts``.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from salem_core._algebra import Floats, Ints, walsh
from salem_core._channels import MeasuredChannels
from salem_core._characterization.layers.allocation import PoolReading, outcomes_of, readings_of
from salem_core._characterization.layers.batches import CALIBRATION, SIMULATION
from salem_core._characterization.layers.characterize import sampled_contexts
from salem_core._characterization.sampled.counts import by_class
from salem_core._circuits import Schedule
from salem_core._mitigation import Loadings, Plan, Response, get_method, listed_context


class Leftover(NamedTuple):
    """What a plan leaves of the errors that can reach the observables, and how uncertain that is.

    Attributes:
        layers: For each context, the layers that have it.
        channels: For each context, the quasi-probability of each label.
        strays: For each stray error, its context and its label. Its rate is summed over the context's layers.
    """

    layers: list[Ints]
    channels: list[Floats]
    strays: Ints
    response: Response


def leftover_of(schedule: Schedule, plan: Plan) -> Leftover:
    found = plan.characterization
    layers: list[Ints] = [np.flatnonzero(found._context_of_layer == index) for index in range(len(found._contexts))]
    channels, strays = [], list[tuple[int, int]]()
    by_pool: dict[tuple[str, int], list[tuple[Ints, Floats]]] = defaultdict(list)
    for index, (context, sampled, sizes) in enumerate(sampled_contexts(schedule, found)):
        (class_of_level,), labels = context.classes, sampled.errors
        pool = by_class(outcomes_of(sampled, sizes, SIMULATION).values, class_of_level)
        fidelities, by_simulation = _left_by(plan, index, pool)
        channels.append(_rates(fidelities))
        slopes = {SIMULATION: by_simulation}
        if get_method(plan.method).inverts:
            slopes[CALIBRATION] = cast(MeasuredChannels, context.layer).slopes(plan._targets_in(index))
        columns = len(strays) + np.arange(len(labels))
        strays += [(index, label) for label in labels.tolist()]
        count = len(layers[index])
        by_level = {hand: count * _rates(each)[:, :, labels][class_of_level] for hand, each in slopes.items()}
        for hand in by_level if len(labels) else ():
            for variant, reading in readings_of(sampled, sizes, hand):
                table = variant.share * _loadings(reading, hand, by_level)
                by_pool[f"{variant.source.key}-{hand}", reading.pool.paths].append((columns, table))
    parts = (Loadings(*pool, *map(np.hstack, zip(*each, strict=True))) for pool, each in by_pool.items())
    return Leftover(layers, channels, np.array(strays).reshape(-1, 2), Response(len(strays), tuple(parts)))


def _loadings(reading: PoolReading, hand: int, slopes: Mapping[int, Floats]) -> Floats:
    """Of one pool, from the derivatives by each hand's probabilities, as [level, label, stray error].

    The last rows are for failures that the pool has not seen, at the safest level, where they weigh most. In the
    characterization's pool that is one typical failure, since a class without any is given half of one. The simulator's
    may have missed a rare and heavy kind. If the other pool has met it, it is in that one's variance. If not, it is
    neither simulated nor inverted, and so matters only as far as the plan leaves errors in.
    """
    typical, missed = reading.pool.further_failures(reading.possible)
    deviations, hands = (typical, [hand]) if hand == CALIBRATION else (missed, list(slopes))
    by_label = reading.label_map @ np.sum([slopes[each][-1] for each in hands], axis=0)
    unseen = deviations[:, None] * (by_label - by_label[0])
    return np.vstack([reading.pool.loadings(reading.label_map @ slopes[hand]), unseen])


def _left_by(plan: Plan, context: int, pool: Floats) -> tuple[Floats, Floats]:
    """N[character], and d log N / d T as [class, label, character]."""
    inversion = listed_context(plan, context)[1]
    weights = inversion.weights / (inversion.weights @ pool.sum(axis=1))
    fidelities = weights @ (walsh(pool) * inversion.multipliers)
    signed = walsh(np.eye(len(fidelities))) * inversion.multipliers[:, None]
    relative = np.divide(signed, fidelities, out=np.ones_like(signed), where=fidelities != 0)
    return fidelities, weights[:, None, None] * (relative - 1)


def _rates(fidelities: Floats) -> Floats:
    """Along the last axis."""
    size = fidelities.shape[-1]
    return fidelities @ walsh(np.eye(size)) / size
