"""Regions that grow and shrink on the graph, and the times at which they next touch something."""

from numba import int64

from salem_core._decoding.matching.state import EMPTY, GROWING, NEVER, NONE, SHRINKING, Matcher, enqueue, step
from salem_core._execution import lean_kernel


@lean_kernel(inner=True)
def radius(matcher: Matcher, region: int) -> int:
    return matcher.regions[region].intercept + matcher.regions[region].slope * matcher.status[0].time


@lean_kernel(inner=True)
def depth(matcher: Matcher, node: int) -> int:
    """How far beyond a node its region reaches. At a source this is the sum of the radii of all regions around it."""
    return radius(matcher, matcher.nodes[node].top) + matcher.nodes[node].offset


@lean_kernel(inner=True)
def next_within(matcher: Matcher, region: int, outermost: int) -> int:
    """The region after this one in a walk over ``outermost`` and all inside it, parents first; at the end, NONE."""
    regions = matcher.regions
    if regions[region].child != NONE:
        return regions[region].child
    while region != outermost:
        parent = regions[region].parent
        if regions[region].next != regions[parent].child:
            return regions[region].next
        region = parent
    return NONE


@lean_kernel(inner=True)
def next_contact(matcher: Matcher, node: int) -> tuple[int, int]:
    """When an edge of this node is next covered from end to end, and the node at its other end."""
    nodes, regions = matcher.nodes, matcher.regions
    top = nodes[node].top
    slope, reach = regions[top].slope, regions[top].intercept + nodes[node].offset
    earliest, neighbour = NEVER, NONE
    for arc in matcher.arcs[matcher.starts[node] : matcher.starts[node + 1]]:
        other = nodes[arc.head]
        speed = slope + regions[other.top].slope
        uncovered = arc.weight - reach - regions[other.top].intercept - other.offset
        time = uncovered >> (speed == 2) if (speed > 0) & (other.top != top) else NEVER
        neighbour = int64(arc.head) if time < earliest else neighbour
        earliest = min(time, earliest)
    return earliest, neighbour


@step()
def watch_node(matcher: Matcher, node: int) -> None:
    time = next_contact(matcher, node)[0]
    if time < NEVER:
        enqueue(matcher, node, time)


@step()
def watch_region(matcher: Matcher, region: int) -> None:
    """Queues what a region does next. In the queue, regions are numbered after the nodes."""
    if matcher.regions[region].slope == SHRINKING:
        time = matcher.status[0].time + depth_of_shell(matcher, region)
        enqueue(matcher, len(matcher.nodes) + region, time)
        return
    inside = region
    while inside != NONE:
        node = matcher.regions[inside].shell
        while node != NONE:
            watch_node(matcher, node)
            node = matcher.nodes[node].below
        inside = next_within(matcher, inside, region)


@lean_kernel(inner=True)
def depth_of_shell(matcher: Matcher, region: int) -> int:
    """How much a region can shrink before it leaves a node or vanishes."""
    node = matcher.regions[region].shell
    return radius(matcher, region) + (0 if node == NONE else matcher.nodes[node].offset)


@lean_kernel(inner=True)
def set_slope(matcher: Matcher, region: int, slope: int) -> None:
    matcher.regions[region].intercept = radius(matcher, region) - slope * matcher.status[0].time
    matcher.regions[region].slope = slope


@step()
def set_top(matcher: Matcher, region: int, top: int, shift: int) -> None:
    """Gives the nodes under a region a new outermost one, whose radius is less by ``shift``."""
    inside = region
    while inside != NONE:
        node = matcher.regions[inside].shell
        while node != NONE:
            matcher.nodes[node].top = top
            matcher.nodes[node].offset += shift
            node = matcher.nodes[node].below
        inside = next_within(matcher, inside, region)


@lean_kernel(inner=True)
def cover(matcher: Matcher, node: int, region: int, source: int) -> None:
    reached = matcher.nodes[node]
    reached.top, reached.offset, reached.source = region, -radius(matcher, region), source
    reached.below = matcher.regions[region].shell
    matcher.regions[region].shell = node


@lean_kernel(inner=True)
def uncover(matcher: Matcher, region: int) -> None:
    """Takes away the node that a region reached last."""
    left = matcher.nodes[matcher.regions[region].shell]
    matcher.regions[region].shell = left.below
    left.top, left.offset = EMPTY, 0


@lean_kernel(inner=True)
def new_region(matcher: Matcher) -> int:
    """A growing region of radius 0, alone in a tree of its own."""
    status = matcher.status[0]
    index = status.free
    if index == NONE:
        status.regions += 1
        index = status.regions
    else:
        status.free = matcher.regions[index].next
    region = matcher.regions[index]
    region.intercept, region.slope = -status.time, GROWING
    region.shell = region.parent = region.child = region.mate_to = NONE
    region.tree = region.before = region.after = index
    region.enclosing = region.shared = 0
    return index
