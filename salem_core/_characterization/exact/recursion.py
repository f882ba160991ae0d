"""The recursion over a light cone: the paper's Algorithm 1, to all orders and with any history."""

from dataclasses import replace
from typing import NamedTuple

from salem_core._algebra import Floats, Ints
from salem_core._channels import Context, ListedChannels
from salem_core._characterization.exact.cones import Cone
from salem_core._characterization.exact.grouping import Grouping
from salem_core._characterization.exact.layer import LayerStep, clean_state
from salem_core._characterization.exact.partition import remembered
from salem_core._characterization.exact.port import sum_groups
from salem_core._execution import memoize


class ConeStep(NamedTuple):
    """A cone's last layer on the outputs of the layers before it, and the groups in which it remembers them."""

    step: LayerStep
    memories: tuple[Ints, ...]


@memoize(lambda context: 2 * context.layer.channels.nbytes, hint="known")
def characterize_cone(grouping: Grouping, cone: Cone, *, known: ConeStep | None = None) -> Context[ListedChannels]:
    """The channels of the cone's last layer."""
    step, memories = known or cone_step(grouping, cone)
    channels = step.channels(grouping.emphasis(step, cone.lookaheads))
    channels = replace(channels, drawn_ahead=grouping.feed_forward == "none")
    return Context(tuple(port.classes for port in step.ports), memories, channels)


@memoize(lambda states: sum(state.nbytes for state in states))
def cone_outputs(grouping: Grouping, cone: Cone) -> list[Floats]:
    """The state of each block after the cone's last layer and its mitigation."""
    last = cone_step(grouping, cone)
    return last.step.outputs(characterize_cone(grouping, cone, known=last).layer)


def cone_step(grouping: Grouping, cone: Cone) -> ConeStep:
    """It is not cached: it holds the joint errors of its blocks, which are far larger than what follows from them."""
    kind = cone.kind
    ports = [grouping.port(kind, index) for index in range(len(kind.checks))]
    states = [
        cone_outputs(grouping, source[0])[source[1]] if source else clean_state(check)
        for check, source in zip(kind.checks, cone.inputs, strict=True)
    ]
    memories = tuple(remembered(state, grouping.memory(kind)) for state in states)
    return ConeStep(LayerStep(kind, ports, list(map(sum_groups, states, memories))), memories)
