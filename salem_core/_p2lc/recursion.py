"""The recursion over a light cone."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from salem_core._arrays import Floats, Ints
from salem_core._cache import memoize
from salem_core._p2lc.cones import Cone
from salem_core._p2lc.grouping import Grouping
from salem_core._p2lc.layer import LayerChannels, LayerStep, clean_state
from salem_core._p2lc.partition import remembered
from salem_core._p2lc.port import sum_groups
from salem_core._p2lc.sparse_channels import SparseChannels

Channels = TypeVar("Channels", bound=LayerChannels | SparseChannels, covariant=True)


@dataclass(frozen=True, eq=False)
class Context(Generic[Channels]):
    """The characterization that all layers with one light cone share.

    Attributes:
        classes: For each port, the class of each syndrome.
        memories: For each port, the group in which each class of the block's previous layer is remembered.
    """

    classes: tuple[Ints, ...]
    memories: tuple[Ints, ...]
    layer: Channels


AnyContext = Context[LayerChannels | SparseChannels]


@memoize(lambda context: 2 * context.layer.channels.nbytes)
def characterize_cone(grouping: Grouping, cone: Cone) -> Context[LayerChannels]:
    return _advance(grouping, cone)[1]


@memoize(lambda states: sum(state.nbytes for state in states))
def cone_outputs(grouping: Grouping, cone: Cone) -> list[Floats]:
    step, context = _advance(grouping, cone)
    return step.outputs(context.layer)


def _advance(grouping: Grouping, cone: Cone) -> tuple[LayerStep, Context[LayerChannels]]:
    kind = cone.kind
    ports = [grouping.port(kind, index) for index in range(len(kind.checks))]
    states = [
        cone_outputs(grouping, source[0])[source[1]] if source else clean_state(check)
        for check, source in zip(kind.checks, cone.inputs, strict=True)
    ]
    memories = tuple(remembered(state, grouping.memory(kind)) for state in states)
    step = LayerStep(kind, ports, list(map(sum_groups, states, memories)))
    channels = step.channels(grouping.emphasis(step, cone.lookaheads))
    channels = replace(channels, drawn_ahead=grouping.feed_forward == "none")
    return step, Context(tuple(port.classes for port in ports), memories, channels)
