"""The arrays that the matcher works on, and its priority queue.

The words are those of sparse blossom (arXiv:2303.15933). Each detection event is the *source* of a *region*, a ball
whose radius is a dual variable of the matching problem. A *blossom* is a region around an odd cycle of others. A
*link* between regions is stored as two sources, one in each, so it stays valid when blossoms form and shatter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Floats, Ints
from salem_core._execution import lean_kernel

Records = NDArray[Any]

# As numpy integers, these do not make numba compile a kernel once more for each constant that it is called with.
NONE: Any = np.int64(-1)
EMPTY: Any = np.int64(0)
"""The region of the nodes that no source covers, with radius 0."""
GROWING: Any = np.int64(1)
FROZEN: Any = np.int64(0)
SHRINKING: Any = np.int64(-1)
NEVER: Any = np.int64(1 << 34)

UNITS_PER_NAT = 2048
"""Weights are even integers, so this resolves a thousandth of a unit of log-likelihood."""

_ITEM_BITS = 28
_ITEM_MASK = (1 << _ITEM_BITS) - 1


def _integers(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names])


# One direction of an edge. Weights are even, so that two growing regions meet at a whole time.
ARC = np.dtype([(name, np.int32) for name in ("head", "weight", "edge", "flip")])

_NODE = _integers(
    "top",  # The outermost region that covers the node,
    "offset",  # whose radius plus this is how far it reaches beyond the node.
    "source",  # The event from which the node was reached.
    "below",  # The node that the same region reached before it.
    "leaf",  # The innermost region of a source.
)
_REGION = _integers(
    "intercept",  # The radius is intercept + slope * time.
    "slope",
    "shell",  # The last node that it reached.
    "parent",  # The blossom around it,
    "next",  # and the link to the next region on that blossom's cycle.
    "next_from",
    "next_to",
    "child",  # A region on its own cycle.
    "mate_from",  # The link to its match, which may end on the boundary.
    "mate_to",
    "up_from",  # For a shrinking region, the link towards the root of its alternating tree.
    "up_to",
    "tree",  # The number of its tree, and its neighbours in a ring of that tree's regions.
    "before",
    "after",
    "mark",  # The last search for a common ancestor that passed it.
    "enclosing",  # The sum of the radii of the blossoms around it,
    "shared",  # and of those that also hold its match.
)
_STATUS = _integers("time", "queued", "trees", "regions", "free", "stamp", "pairs", "jumps")
_PAIR = _integers("first", "second", "length", "flip")
_LABEL = _integers("stamp", "distance", "previous", "arc")


def integer_weights(weights: Floats) -> Ints:
    return 2 * np.rint(np.maximum(weights, 0) * (UNITS_PER_NAT / 2)).astype(np.int64)


class Adjacency(NamedTuple):
    """The arcs of node v are ``arcs[starts[v]:starts[v + 1]]``. Nodes from ``boundary`` on are boundaries."""

    starts: Ints
    arcs: Records
    boundary: int

    @classmethod
    def of(cls, ends: Ints, weights: Ints, flips: Bools, boundary: int, boundaries: int = 1) -> "Adjacency":
        order = np.argsort(ends.ravel(), kind="stable")
        arcs = np.empty(len(order), dtype=ARC)
        arcs["head"], arcs["edge"] = ends[:, ::-1].ravel()[order], order // 2
        arcs["weight"], arcs["flip"] = weights[order // 2], flips[order // 2]
        return cls(np.searchsorted(ends.ravel()[order], np.arange(boundary + boundaries + 1)), arcs, boundary)


class Matcher(NamedTuple):
    """A graph whose weights may be changed between shots, and the scratch space of one thread.

    Attributes:
        heap: The queue, of items with their times in the high bits. ``places`` gives each item's position in it.
        pairs: The matching that was found last.
        labels: What a search for paths knows of each node, or of each node and parity.
    """

    starts: Ints
    arcs: Records
    boundary: int
    nodes: Records
    regions: Records
    status: Records
    heap: Ints
    places: Ints
    pairs: Records
    labels: Records

    @classmethod
    def of(cls, graph: Adjacency) -> "Matcher":
        size = len(graph.starts)
        # Each event has a region, and each blossom takes at least two more regions out of the top level.
        regions = size + size // 2 + 1
        nodes, status = np.zeros(size, _NODE), np.zeros(1, _STATUS)
        queue = np.empty(size + regions, dtype=np.int64), np.full(size + regions, NONE)
        found = np.zeros(size, _PAIR), np.zeros(2 * size, _LABEL)
        return cls(
            graph.starts, graph.arcs.copy(), graph.boundary, nodes, np.zeros(regions, _REGION), status, *queue, *found
        )


def step(*integers: str) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that only other kernels call, and that is too long to be merged into each of them."""
    return lean_kernel(integers=integers, no_cpython_wrapper=True)


def pasted(function: Callable[..., Any]) -> Any:
    """A kernel with one caller, into which it is pasted. Compiled alone, it would optimize all its callees anew."""
    return lean_kernel(inline="always")(function)


@lean_kernel(inner=True)
def enqueue(matcher: Matcher, item: int, time: int) -> None:
    """Queues an item, unless it is already queued for an earlier time."""
    heap, places, key = matcher.heap, matcher.places, time << _ITEM_BITS | item
    place = places[item]
    if place == NONE:
        place = matcher.status[0].queued
        matcher.status[0].queued += 1
    elif heap[place] <= key:
        return
    while place > 0 and heap[(place - 1) >> 1] > key:
        heap[place] = heap[(place - 1) >> 1]
        places[heap[place] & _ITEM_MASK] = place
        place = (place - 1) >> 1
    heap[place], places[item] = key, place


@lean_kernel(inner=True, integers=("place",))
def dequeue(matcher: Matcher) -> tuple[int, int]:
    """Removes the earliest item, and returns it with its time."""
    heap, places = matcher.heap, matcher.places
    size = matcher.status[0].queued - 1
    matcher.status[0].queued = size
    earliest, key, place = heap[0], heap[size], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[place] = heap[child]
        places[heap[place] & _ITEM_MASK] = place
        place = child
    heap[place], places[key & _ITEM_MASK] = key, place
    places[earliest & _ITEM_MASK] = NONE
    return earliest & _ITEM_MASK, earliest >> _ITEM_BITS


@lean_kernel(inner=True)
def clear_queue(matcher: Matcher) -> None:
    for place in range(matcher.status[0].queued):
        matcher.places[matcher.heap[place] & _ITEM_MASK] = NONE
    matcher.status[0].queued = 0


@lean_kernel(inner=True)
def new_stamp(matcher: Matcher) -> int:
    """A number that no mark or label holds yet, so that a search need not clear them."""
    matcher.status[0].stamp += 1
    return matcher.status[0].stamp
