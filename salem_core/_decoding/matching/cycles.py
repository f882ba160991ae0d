"""The gap of a matching, as the lightest cycle that flips the observable.

Another explanation of the same events differs from the matching by cycles. A cycle pays for the edges that it adds,
and where it *jumps* from an event to its partner, it is paid the length of that pair. It may jump each pair once.
The search keeps one walk to each node and parity, so it can miss a cycle that needs a pair which a lighter walk has
used. What it finds is always a true explanation, so the result is never below the exact gap, and nearly always equal.

The dual solution bounds the search: no walk between two nodes weighs less than minus the sum of their depths.
"""

from typing import NamedTuple

import numpy as np
from numba import int64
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
    shortest = dijkstra(cover, directed=False, unweighted=True, indices=2 * size)[2 * size + 1]
    cover, lengths = double_cover(graph.ends[bulk], graph.flips[bulk], size), []
    for some in np.array_split(nodes, 1 + len(nodes) // _SOURCES_AT_ONCE):
        walks = dijkstra(cover, directed=False, unweighted=True, indices=2 * some, limit=shortest + _EXTRA_EDGES)
        lengths.append(walks[np.arange(len(some)), 2 * some + 1])
        shortest = min(shortest, lengths[-1].min())
    return nodes[np.concatenate(lengths) <= shortest + _EXTRA_EDGES]


@step()
def lightest_odd_cycle(matcher: Matcher, jumps: Jumps, boundary: int, on_boundary: bool, cut: Ints, cap: int) -> int:
    """The gap of the traced matching, up to ``cap``: the lightest odd cycle through the boundary or the cut."""
    pairs = matcher.pairs[: matcher.status[0].pairs]
    for index in range(len(pairs)):
        jumps.pair_at[pairs[index].first] = jumps.pair_at[pairs[index].second] = index
    best = _search(matcher, jumps, boundary, on_boundary, cap)
    for node in cut:
        best = _search(matcher, jumps, node, on_boundary, best)
    for pair in pairs:
        if pair.flip and pair.second != boundary:
            best = _search(matcher, jumps, pair.first, on_boundary, best)
    for pair in pairs:
        jumps.pair_at[pair.first] = jumps.pair_at[pair.second] = NONE
    return best


@step("count", "distance")
def _search(matcher: Matcher, jumps: Jumps, start: int, flips_first: bool, best: int) -> int:
    """The lightest odd cycle through ``start`` if that is below ``best``. A state is twice a node plus a parity.

    If only boundary edges flip, a cycle can be walked so that it ``flips_first``, which halves the search.
    """
    labels, stamp, margin = matcher.labels, new_stamp(matcher), depth(matcher, start)
    goal = labels[2 * start + 1]
    goal.stamp, goal.distance = stamp, best
    count = 0
    if start >= matcher.boundary:
        for index in range(matcher.status[0].pairs):
            pair = matcher.pairs[index]
            if pair.second == start and (pair.flip or not flips_first):
                jumps.pairs[count], jumps.earlier[count] = index, NONE
                _reach(matcher, 2 * pair.first + pair.flip, -pair.length, count, start)
                count += 1
    state, distance, history = 2 * start, 0, NONE
    while True:
        node, parity = state >> 1, state & 1
        for arc in matcher.arcs[matcher.starts[node] : matcher.starts[node + 1]]:
            if node == start and flips_first and not arc.flip:
                continue
            head, further, bound = int64(arc.head), distance + arc.weight, goal.distance + margin
            if further - depth(matcher, head) >= bound:
                continue
            _reach(matcher, 2 * head + (parity ^ arc.flip), further, history, start)
            # A jump is tried on arrival, since the best walk to an event may be the one that came by jumping.
            index = jumps.pair_at[head]
            if head < matcher.boundary and index != NONE and _may_jump(jumps, index, history, count):
                pair = matcher.pairs[index]
                landing = 2 * (pair.first + pair.second - head) + (parity ^ arc.flip ^ pair.flip)
                jumps.pairs[count], jumps.earlier[count] = index, history
                count += _reach(matcher, landing, further - pair.length, count, start)
        if not matcher.status[0].queued:
            return goal.distance
        state, least = dequeue(matcher)
        if least >= goal.distance + margin:
            clear_queue(matcher)
            return goal.distance
        distance, history = labels[state].distance, labels[state].previous


@lean_kernel(inner=True)
def _may_jump(jumps: Jumps, pair: int, history: int, count: int) -> bool:
    while history != NONE and jumps.pairs[history] != pair:
        history = jumps.earlier[history]
    return history == NONE and count < len(jumps.pairs)


@lean_kernel(inner=True)
def _reach(matcher: Matcher, state: int, distance: int, history: int, start: int) -> bool:
    """Records a walk if it is the lightest to its state, and queues it unless it has ended."""
    label, stamp, node = matcher.labels[state], matcher.status[0].stamp, state >> 1
    if label.stamp == stamp and label.distance <= distance:
        return False
    label.stamp, label.distance, label.previous = stamp, distance, history
    if node != start and node < matcher.boundary:
        enqueue(matcher, state, distance - depth(matcher, node))
    return True
