"""Past light cones of layers. Layers with equal cones have equal channels."""

from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from typing import NamedTuple, TypeVar

import numpy as np

from salem_core._algebra import Ints
from salem_core._characterization.exact.grouping import Grouping
from salem_core._circuits import LayerKind, Schedule
from salem_core._execution import Workers, map_tasks, tracked

Result = TypeVar("Result")


class Cone(NamedTuple):
    """All that a layer's characterization depends on, in any circuit.

    Attributes:
        lookaheads: For each port, what the grouping needs to know of the block's next layer.
        inputs: For each port, the cone and the port of the block's previous layer, or None for a clean input.
    """

    kind: LayerKind
    lookaheads: tuple[Hashable, ...]
    inputs: tuple["tuple[Cone, int] | None", ...]


def map_cones(
    work: Callable[[Cone], Result], schedule: Schedule, grouping: Grouping, history: int, workers: Workers
) -> tuple[tuple[Result, ...], Ints]:
    """The result for each distinct cone, and the index of each layer's. Only an executor shares out the work."""
    examples, of_layer = distinct_cones(schedule, grouping, history)
    cones = ((cone_of(schedule, grouping, layer, history),) for layer in examples)
    results = map_tasks(work, cones, workers if isinstance(workers, Executor) else 1)
    return tuple(tracked(results, "characterizing layers", len(examples))), of_layer


def cone_of(schedule: Schedule, grouping: Grouping, layer: int, history: int) -> Cone:
    kind = schedule.kinds[schedule.kind[layer]]
    ports = range(len(kind.checks))
    sources = [divmod(int(schedule.previous[layer, port]), 2) for port in ports]
    return Cone(
        kind,
        tuple(_lookahead(schedule, grouping, layer, port) for port in ports),
        tuple(
            (cone_of(schedule, grouping, source, history - 1), port) if source >= 0 and history > 1 else None
            for source, port in sources
        ),
    )


def repeated_cone(grouping: Grouping, kind: LayerKind, history: int) -> Cone:
    """In a circuit that repeats one layer on the same blocks."""
    ports = range(len(kind.checks))
    lookaheads = tuple(grouping.lookahead(kind, kind, port) for port in ports)
    cone = Cone(kind, lookaheads, (None,) * len(ports))
    for _ in range(history - 1):
        cone = Cone(kind, lookaheads, tuple((cone, port) for port in ports))
    return cone


def distinct_cones(schedule: Schedule, grouping: Grouping, history: int) -> tuple[Ints, Ints]:
    """The first layer with each distinct cone, and the index of each layer's cone among those."""
    tags: dict[Hashable, int] = {}
    columns = [schedule.kind]
    for port, following in enumerate(schedule.following.T):
        examples, pairs = _distinct(schedule.kind, _labels_at(schedule.kind, following))
        found = [tags.setdefault(_lookahead(schedule, grouping, layer, port), len(tags)) for layer in examples]
        columns.append(np.array(found, dtype=np.int32)[pairs])
    examples, own = _distinct(*columns)
    cones = own
    for _ in range(history - 1):
        examples, cones = _distinct(own, *(_labels_at(cones, previous) for previous in schedule.previous.T))
    return examples, cones


def _lookahead(schedule: Schedule, grouping: Grouping, layer: int, port: int) -> Hashable:
    later, later_port = divmod(int(schedule.following[layer, port]), 2)
    if later < 0:
        return None
    return grouping.lookahead(schedule.kinds[schedule.kind[layer]], schedule.kinds[schedule.kind[later]], later_port)


def _labels_at(labels: Ints, links: Ints) -> Ints:
    """2 x label + port of the layers that ``links`` point to, or -1."""
    return np.where(links < 0, -1, 2 * labels[links // 2] + links % 2)


def _distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """As ``distinct_cones``, for the rows of integer columns whose values are at least -1."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        size = int(column.max()) + 2
        if (int(key.max()) + 1) * size >= 1 << 62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + column + 1
    _, examples, inverse = np.unique(key, return_index=True, return_inverse=True)
    return examples, inverse.astype(np.int32)
