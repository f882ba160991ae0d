"""The bias that a finite history leaves."""

from functools import lru_cache

import numpy as np

from salem_core._characterization.exact.cones import repeated_cone
from salem_core._characterization.exact.grouping import Grouping
from salem_core._characterization.exact.layer import LayerStep
from salem_core._characterization.exact.port import sum_groups
from salem_core._characterization.exact.recursion import characterize_cone, cone_outputs
from salem_core._circuits import LayerKind, Schedule

_PROBED_KINDS = 3
_SETTLING_STEPS = 3


def history_bias(schedule: Schedule, grouping: Grouping, history: int) -> float:
    """An estimate for an observable of size 1, from the drift of the commonest kinds of layer when each is repeated."""
    present = np.array([[True, len(kind.checks) == 2] for kind in schedule.kinds])[schedule.kind]
    inner = (((schedule.previous >= 0) & (schedule.following >= 0)) | ~present).all(axis=1)
    counts = np.bincount(schedule.kind[inner])
    if not counts.any() or schedule.moment.max() - schedule.moment.min() < history:
        return 0.0
    commonest = [index for index in np.argsort(-counts, kind="stable")[:_PROBED_KINDS] if counts[index]]
    drifts = [_drift(grouping, schedule.kinds[index], history) for index in commonest]
    return float(counts.sum() * np.average(drifts, weights=counts[commonest]))


@lru_cache(maxsize=256)
def _drift(grouping: Grouping, kind: LayerKind, history: int) -> float:
    """The change in a mitigated fidelity at each layer, once all of them invert the channels of one cone."""
    cone = repeated_cone(grouping, kind, history)
    states, context = cone_outputs(grouping, cone), characterize_cone(grouping, cone)
    ports = [grouping.port(kind, port) for port in range(len(kind.checks))]
    fidelities = []
    for _ in range(_SETTLING_STEPS):
        states = LayerStep(kind, ports, list(map(sum_groups, states, context.memories))).outputs(context.layer)
        fidelities.append([state.sum(axis=(0, 2)) for state in states])
    return float(np.abs(np.subtract(fidelities[-1], fidelities[-2])).max())
