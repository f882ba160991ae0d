"""Minimum-weight matching of detection events by sparse blossom (arXiv:2303.15933).

Unlike PyMatching, this takes new weights for every shot, and leaves the dual solution for the gap to use.
"""

from numba import int64

from salem_core._algebra import Ints
from salem_core._decoding.matching.flooding import (
    cover,
    depth,
    depth_of_shell,
    new_region,
    next_contact,
    next_within,
    uncover,
    watch_node,
    watch_region,
)
from salem_core._decoding.matching.state import (
    EMPTY,
    GROWING,
    NEVER,
    NONE,
    SHRINKING,
    Matcher,
    clear_queue,
    dequeue,
    enqueue,
    new_stamp,
    pasted,
    step,
)
from salem_core._decoding.matching.trees import collide, match_with_next, shatter
from salem_core._execution import lean_kernel


@step()
def match(matcher: Matcher, events: Ints) -> bool:
    """Fills ``matcher.pairs`` with a lightest matching of these nodes, and says whether there is one."""
    status = matcher.status[0]
    _start(matcher, events)
    while status.trees and status.queued:
        item, status.time = dequeue(matcher)
        if item < len(matcher.nodes):
            _visit_node(matcher, item)
        elif matcher.regions[item - len(matcher.nodes)].slope == SHRINKING:
            _shrink(matcher, item - len(matcher.nodes))
    clear_queue(matcher)
    if status.trees:
        return False
    for region in range(1, status.regions + 1):
        if matcher.regions[region].parent == NONE and matcher.nodes[matcher.regions[region].mate_from].top == region:
            _list_pairs(matcher, region)
    return True


@pasted
def _start(matcher: Matcher, events: Ints) -> None:
    status = matcher.status[0]
    for region in range(1, status.regions + 1):
        while matcher.regions[region].shell != NONE:
            uncover(matcher, region)
    status.time, status.trees, status.regions, status.free, status.pairs = 0, len(events), 0, NONE, 0
    for event in events:
        matcher.nodes[event].leaf = new_region(matcher)
        cover(matcher, event, matcher.nodes[event].leaf, event)
    for event in events:
        watch_node(matcher, event)


@pasted
def _visit_node(matcher: Matcher, node: int) -> None:
    """Acts on the edges of a node that are just covered. The queue is not kept up to date, so there may be none."""
    nodes = matcher.nodes
    time, neighbour = next_contact(matcher, node)
    if time == matcher.status[0].time:
        grows = matcher.regions[nodes[node].top].slope == GROWING
        near, far = (node, neighbour) if grows else (neighbour, node)
        if far >= matcher.boundary:
            collide(matcher, nodes[near].source, far)
        elif nodes[far].top != EMPTY:
            collide(matcher, nodes[near].source, nodes[far].source)
        else:
            cover(matcher, far, nodes[near].top, nodes[near].source)
            watch_node(matcher, far)
        watch_node(matcher, node)
    elif time < NEVER:
        enqueue(matcher, node, time)


@pasted
def _shrink(matcher: Matcher, index: int) -> None:
    region = matcher.regions[index]
    node = region.shell
    if depth_of_shell(matcher, index) > 0:
        watch_region(matcher, index)
    elif node == NONE:
        shatter(matcher, index)
    elif matcher.nodes[node].source == node:
        # The region is down to its source, across which its two neighbours in the tree now touch.
        collide(matcher, region.mate_to, region.up_to)
    else:
        uncover(matcher, index)
        watch_node(matcher, node)
        watch_region(matcher, index)


@pasted
def _list_pairs(matcher: Matcher, outermost: int) -> None:
    """Hands a region's match down to the events in it. A pair is as long as the radii that separate its events."""
    index = outermost
    while index != NONE:
        region = matcher.regions[index]
        if region.child != NONE:
            _match_children(matcher, index)
        elif region.mate_from < region.mate_to:
            pair = matcher.pairs[matcher.status[0].pairs]
            pair.first, pair.second = region.mate_from, region.mate_to
            pair.length = depth(matcher, pair.first) + depth(matcher, pair.second) - 2 * region.shared
            matcher.status[0].pairs += 1
        index = next_within(matcher, index, outermost)


@pasted
def _match_children(matcher: Matcher, index: int) -> None:
    """The child that holds the blossom's link inherits it, and the others pair up along the cycle."""
    regions, blossom = matcher.regions, matcher.regions[index]
    base = matcher.nodes[blossom.mate_from].leaf
    while regions[base].parent != index:
        base = regions[base].parent
    enclosing = blossom.enclosing + blossom.intercept
    regions[base].mate_from, regions[base].mate_to = blossom.mate_from, blossom.mate_to
    regions[base].enclosing, regions[base].shared = enclosing, blossom.shared
    child = regions[base].next
    while child != base:
        match_with_next(matcher, child)
        for _ in range(2):
            regions[child].enclosing = regions[child].shared = enclosing
            child = regions[child].next


@step("count")
def trace_pairs(matcher: Matcher, edges: Ints) -> int:
    """Finds a path for each pair, and notes whether it flips. Lists the edges while there is room, and counts them."""
    count = 0
    for pair in matcher.pairs[: matcher.status[0].pairs]:
        _search_path(matcher, pair.first, pair.second, pair.length)
        node, pair.flip = pair.second, 0
        while node != pair.first:
            arc = matcher.arcs[matcher.labels[node].arc]
            pair.flip ^= arc.flip
            if count < len(edges):
                edges[count] = arc.edge
                count += 1
            node = matcher.labels[node].previous
    return count


@lean_kernel(inner=True, integers=("distance",))
def _search_path(matcher: Matcher, start: int, end: int, length: int) -> None:
    """Dijkstra's algorithm, until a path of the known length is found. The labels then lead back from its end."""
    labels, arcs, stamp = matcher.labels, matcher.arcs, new_stamp(matcher)
    labels[start].stamp, labels[start].distance = stamp, 0
    node, distance = start, 0
    while True:
        for index in range(matcher.starts[node], matcher.starts[node + 1]):
            if arcs[index].head == end and distance + arcs[index].weight == length:
                labels[end].previous, labels[end].arc = node, index
                clear_queue(matcher)
                return
        for index in range(matcher.starts[node], matcher.starts[node + 1]):
            head, further = int64(arcs[index].head), distance + arcs[index].weight
            label = labels[head]
            if further <= length and head < matcher.boundary and (label.stamp != stamp or further < label.distance):
                label.stamp, label.distance, label.previous, label.arc = stamp, further, node, index
                enqueue(matcher, head, further)
        node, distance = dequeue(matcher)
