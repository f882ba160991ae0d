"""Finding the layers whose past light cones are equal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from salem_core._arrays import Ints
from salem_core._circuits.schedule import Schedule


class Cones(NamedTuple):
    """The distinct light cones of one depth: the cone of each layer, and the first layer with each cone."""

    of_layer: Ints
    examples: Ints


def light_cones(schedule: Schedule, tags: Ints) -> Iterator[Cones]:
    """Cones of depth 1, 2, ... Two layers share one if their kinds, tags[layer, port] and pasts agree."""
    first = cones = _distinct(schedule.kind, *tags.T)
    while True:
        yield cones
        inputs = np.where(schedule.previous < 0, -1, 2 * cones.of_layer[schedule.previous // 2] + schedule.previous % 2)
        cones = _distinct(first.of_layer, *inputs.T)


def _distinct(*columns: Ints) -> Cones:
    """The distinct rows of integer columns whose values are at least -1."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        size = int(column.max()) + 2
        if (int(key.max()) + 1) * size >= 1 << 62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * size + column + 1
    _, examples, of_layer = np.unique(key, return_index=True, return_inverse=True)
    return Cones(of_layer.astype(np.int32), examples)
