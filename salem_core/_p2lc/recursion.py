"""Running the recursion over the distinct light cones of a circuit."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import islice

from salem_core._arrays import Floats, Ints
from salem_core._circuits.schedule import Schedule
from salem_core._p2lc.cones import Cones, light_cones
from salem_core._p2lc.grouping import Grouping
from salem_core._p2lc.layer import LayerChannels, LayerStep, clean_state, sum_groups
from salem_core._p2lc.partition import remembered


@dataclass(frozen=True, eq=False)
class Context:
    """The characterization that all layers with one light cone share.

    Attributes:
        classes: For each port, the class of each syndrome.
        memories: For each port, the group in which each class of the block's previous layer is remembered.
            It has a single entry where the past is not looked at.
    """

    classes: tuple[Ints, ...]
    memories: tuple[Ints, ...]
    layer: LayerChannels


def cones_up_to(schedule: Schedule, grouping: Grouping, history: int) -> list[Cones]:
    return list(islice(light_cones(schedule, grouping.tags(schedule)), history))


def characterize_layers(schedule: Schedule, grouping: Grouping, cones: list[Cones], layers: Iterable[int]) -> list[Context]:
    """The contexts of the given layers. The blocks are taken to be clean ``len(cones)`` layers back."""
    ports = cache(grouping.ports)

    def advance(layer: int, depth: int) -> tuple[LayerStep, Context]:
        kind = schedule.kinds[schedule.kind[layer]]
        inputs, memories = [], []
        for check, source in zip(kind.checks, schedule.previous[layer], strict=False):
            state = clean_state(check)
            if depth and source >= 0:
                state = outputs(int(cones[depth - 1].of_layer[source // 2]), depth - 1)[source % 2]
            memories.append(remembered(state, grouping.memory(kind)))
            inputs.append(sum_groups(state, memories[-1]))
        step = LayerStep(kind, ports(kind), inputs)
        following = [
            None if target < 0 else (schedule.kinds[schedule.kind[target // 2]], int(target % 2))
            for target in schedule.following[layer, : len(kind.checks)]
        ]
        channels = step.channels(grouping.emphasis(kind, step, following))
        return step, Context(tuple(port.classes for port in ports(kind)), tuple(memories), channels)

    @cache
    def outputs(cone: int, depth: int) -> list[Floats]:
        step, context = advance(int(cones[depth].examples[cone]), depth)
        return step.outputs(context.layer)

    contexts = [advance(int(layer), len(cones) - 1)[1] for layer in layers]
    outputs.cache_clear()
    ports.cache_clear()
    return contexts
