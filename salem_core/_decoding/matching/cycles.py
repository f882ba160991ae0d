"""The gap of a matching, as the lightest cycle that flips the observable.

Another explanation of the same events differs from the matching by cycles. A cycle pays for the edges that it adds,
and where it *jumps* from an event to its partner, it is paid the length of that pair. It may jump each pair once.
The search keeps one walk to each node and parity, so it can miss a cycle that needs a pair which a lighter walk has
used. What it finds is always a true explanation, so the result is never below the exact gap, and nearly always equal.

The dual solution bounds the search: no walk between two nodes weighs less than minus the sum of their depths. So
a cycle is two walks on which the distance less the depth stays below half of the cycle's weight.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from salem_core._algebra import Ints
from salem_core._decoding.matching.flooding import depth
from salem_core._decoding.matching.graph import Graph, double_cover
from salem_core._decoding.matching.state import NONE, Matcher, clear_queue, dequeue, enqueue, new_stamp, step
from salem_core._execution import lean_kernel

# A search makes a few jumps for each pair. It makes no more once this many for each node are on record.
_JUMPS_PER_NODE = 8
# A bulk cycle that is longer than the shortest odd cycle by more edges than this is hardly ever the lightest.
_EXTRA_EDGES = 2
_SOURCES_AT_ONCE = 64


class Jumps(NamedTuple):
    """Scratch space for the jumps of the walks. A walk's label holds its last jump as ``previous``.

    Attributes:
        pair_at: The pair of each node that is an event, and NONE for the others.
        pairs: The pair that each jump crossed. ``earlier`` is the jump before it on the same walk.
    """

    pair_at: Ints
    pairs: Ints
    earlier: Ints

    @classmethod
    def of(cls, matcher: Matcher) -> "Jumps":
        size = len(matcher.nodes)
        return cls(np.full(size, NONE), *np.empty((2, _JUMPS_PER_NODE * size), dtype=np.int64))


def cut_nodes(graph: Graph) -> Ints:
    """Nodes that meet every short odd cycle in the bulk: of each edge that flips, the end that more of them share."""
    if graph.on_boundary:
        return np.empty(0, dtype=np.int64)
    size = len(graph.detectors)
    bulk = graph.ends[:, 1] < size
    ends = graph.ends[graph.flips & bulk]
    shared = np.bincount(ends.ravel())[ends]
    nodes = np.unique(np.where(shared[:, 0] >= shared[:, 1], ends[:, 0], ends[:, 1]))
    cover = double_cover(np.minimum(graph.ends, size), graph.flips, size + 1)
    shortest = dijkstra(cover, unweighted=True, indices=2 * size)[2 * size + 1]
    cover, lengths = double_cover(graph.ends[bulk], graph.flips[bulk], size), []
    for some in np.array_split(nodes, 1 + len(nodes) // _SOURCES_AT_ONCE):
        walks = dijkstra(cover, unweighted=True, indices=2 * some, limit=shortest + _EXTRA_EDGES)
        lengths.append(walks[np.arange(len(some)), 2 * some + 1])
        shortest = min(shortest, lengths[-1].min())
    return nodes[np.concatenate(lengths) <= shortest + _EXTRA_EDGES]


@step()
def lightest_odd_cycle(matcher: Matcher, jumps: Jumps, boundary: int, cut: Ints, cap: int) -> int:
    """The gap of the traced matching, up to ``cap``: the lightest odd cycle through the boundary or the cut."""
    pairs = matcher.pairs[: matcher.status[0].pairs]
    for index in range(len(pairs)):
        jumps.pair_at[pairs[index].first] = jumps.pair_at[pairs[index].second] = index
    best = _search(matcher, jumps, boundary, cap)
    for node in cut:
        best = _search(matcher, jumps, node, best)
    for pair in pairs:
        # A cycle can also cross the cut in a jump.
        if pair.flip and pair.second != boundary:
            best = _search(matcher, jumps, pair.first, best)
    for pair in pairs:
        jumps.pair_at[pair.first] = jumps.pair_at[pair.second] = NONE
    return best


@step("distance")
def _search(matcher: Matcher, jumps: Jumps, start: int, best: int) -> int:
    """The lightest odd cycle through ``start``, if that is below ``best``, as two walks of unlike parity that meet.

    A state is twice a node plus a parity. States are expanded in the order of their distance less their depth.
    """
    labels = matcher.labels
    state, distance, history = 2 * start, 0, NONE
    labels[state].stamp, labels[state].distance, labels[state].previous = new_stamp(matcher), distance, history
    matcher.status[0].jumps = 0
    for index in range(matcher.status[0].pairs):
        if matcher.pairs[index].first == start or matcher.pairs[index].second == start:
            best = _jump(matcher, jumps, index, state, distance, history, start, best)
    while True:
        for arc in matcher.arcs[matcher.starts[state >> 1] : matcher.starts[(state >> 1) + 1]]:
            reached, further = 2 * arc.head + (state & 1 ^ arc.flip), distance + arc.weight
            best = _arrive(matcher, jumps, reached, further, history, start, best)
            # A jump is tried on every arrival, since the lightest walk to an event may have come by that very pair.
            if arc.head < matcher.boundary and jumps.pair_at[arc.head] != NONE:
                best = _jump(matcher, jumps, jumps.pair_at[arc.head], reached, further, history, start, best)
        if not matcher.status[0].queued:
            return best
        state, least = dequeue(matcher)
        if 2 * least >= best:
            clear_queue(matcher)
            return best
        distance, history = labels[state].distance, labels[state].previous


@step()
def _jump(
    matcher: Matcher, jumps: Jumps, index: int, state: int, distance: int, history: int, start: int, best: int
) -> int:
    """Continues a walk from one end of a pair to the other, if it may, and returns the best cycle so far."""
    pair, record = matcher.pairs[index], matcher.status[0].jumps
    if record == len(jumps.pairs) or _has_jumped(jumps, history, index):
        return best
    jumps.pairs[record], jumps.earlier[record] = index, history
    landing = 2 * (pair.first + pair.second - (state >> 1)) + (state & 1 ^ pair.flip)
    best = _arrive(matcher, jumps, landing, distance - pair.length, record, start, best)
    matcher.status[0].jumps += matcher.labels[landing].previous == record
    return best


@lean_kernel(inner=True)
def _arrive(matcher: Matcher, jumps: Jumps, state: int, distance: int, history: int, start: int, best: int) -> int:
    """Joins a walk to the one of the other parity, queues it if it is the lightest, and returns the best cycle."""
    label, opposite, stamp = matcher.labels[state], matcher.labels[state ^ 1], matcher.status[0].stamp
    if opposite.stamp == stamp and distance + opposite.distance < best:
        jump = history
        while jump != NONE and not _has_jumped(jumps, opposite.previous, jumps.pairs[jump]):
            jump = jumps.earlier[jump]
        if jump == NONE:
            best = distance + opposite.distance
    node = state >> 1
    least = distance - depth(matcher, node)
    is_lightest = label.stamp != stamp or distance < label.distance
    if 2 * least < best and is_lightest and node != start and node < matcher.boundary:
        label.stamp, label.distance, label.previous = stamp, distance, history
        enqueue(matcher, state, least)
    return best


@lean_kernel(inner=True)
def _has_jumped(jumps: Jumps, history: int, pair: int) -> bool:
    while history != NONE and jumps.pairs[history] != pair:
        history = jumps.earlier[history]
    return history != NONE
