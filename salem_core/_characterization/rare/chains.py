"""Chains of faults from one boundary of a matching graph to the other, along which failures are made common.

A decoder fails where about half of the edges of such a chain have a fault. So a chain is drawn, and each of its edges
gets one more fault with probability 1/2. If faults arrive as a Poisson process, at the rate r on an edge, a shot with n
faults there becomes 1/2 + n / 2r times as likely. Chains are drawn in
proportion to a product over their edges, so the sum of that ratio over all chains is one pass through a directed
acyclic graph.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from salem_core._algebra import Floats, Ints
from salem_core._characterization.rare.paths import Paths, draw_members
from salem_core._decoding import Graph, incidence
from salem_core._execution import kernel

# An edge weighs this times the root of its rate. At 2, a chain's weight is Bhattacharyya's bound on the chance that it
# misleads the decoder. That bound counts a failure once for each chain that explains it, and so overrates the long
# ones.
_EDGE_WEIGHT = 1.7
# A fault of two edges can take two steps of a chain at once, so it misleads the decoder more often than others.
_DOUBLE_EMPHASIS = 4.0
# A failure that no chain explains gets a large weight. With fewer steps, such failures showed in the error bars.
_SIDEWAYS_STEPS = 3
# So many paths are weighed side by side, in vector instructions.
_PATHS_AT_ONCE = 32
_START, _NO_STEP = 0, -1
_NEGLIGIBLE = 1e-9


class _Arcs(NamedTuple):
    """Sorted by the state that they enter, which is above the one that they leave. The last state is the end."""

    leaving: Ints
    entering: Ints
    edges: Ints


def chains_of(graph: Graph, rates: Floats) -> list["Chains"]:
    """Empty if no chain joins the two boundaries.

    The ratio holds only if no mechanism belongs to two edges. Where some do, there are two families: one gives each
    such mechanism to its first edge, and the other to its last.
    """
    by_mechanism = graph.members.tocsc().sorted_indices()
    starts, edges = by_mechanism.indptr, np.append(by_mechanism.indices, _NO_STEP)
    sizes, arcs = np.diff(starts), _arcs(graph.ends, len(graph.detectors))
    entries = [starts[:-1], starts[1:] - 1] if (sizes > 1).any() else [starts[:-1]]
    emphasis = np.where(sizes > 1, _DOUBLE_EMPHASIS, 1.0)
    of_mechanisms = (np.where(sizes > 0, edges[each], _NO_STEP) for each in entries)
    families = (Chains(arcs, edge_of, rates * emphasis, emphasis, len(graph.ends)) for edge_of in of_mechanisms)
    return [each for each in families if len(arcs.edges) and each._reach[-1] > 0]


@dataclass(frozen=True, eq=False)
class Chains:
    """
    Attributes:
        edge_of: For each mechanism, its edge or ``_NO_STEP``.
        rates: Their rates times their ``emphasis``, by which some are added more readily than they happen.
    """

    arcs: _Arcs
    edge_of: Ints
    rates: Floats
    emphasis: Floats
    num_edges: int

    @cached_property
    def shortest(self) -> int:
        """The number of edges in the shortest chain."""
        leaving, entering, edges = self.arcs
        # A sparse matrix would take a length of zero for a missing arc.
        lengths = np.where(edges == _NO_STEP, _NEGLIGIBLE, 1)
        return round(dijkstra(_links(leaving, entering, lengths, entering[-1] + 1), indices=_START)[-1])

    @cached_property
    def _edge_rates(self) -> Floats:
        return np.bincount(self.edge_of + 1, self.rates, self.num_edges + 1)[1:].astype(float)

    @cached_property
    def _weights(self) -> Floats:
        """Of each edge, and last of ``_NO_STEP``."""
        return np.append(_EDGE_WEIGHT * np.sqrt(self._edge_rates), 1)

    @cached_property
    def _reach(self) -> Floats:
        """For each state, the summed weight of the chains that lead to it."""
        reach = np.empty((self.arcs.entering[-1] + 1, 1))
        _sum_chains(self.arcs, self._weights[:, None], reach)
        return reach.ravel()

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """For each fault that so many chains add, the number of its chain and its mechanism."""
        first_arc = np.searchsorted(self.arcs.entering, np.arange(len(self._reach) + 1))
        owners, edges = _walk_back(self.arcs, first_arc, self._weights, self._reach, count, rng)
        is_struck = rng.random(len(edges)) < 0.5
        return owners[is_struck], draw_members(self.edge_of, self.rates, edges[is_struck], rng)

    def likelihood_ratios(self, paths: Paths) -> Floats:
        """How much likelier each path is with a chain's faults added than without."""
        owners, mechanisms = paths.listed()
        edges, quiet = self.edge_of[mechanisms], np.append(self._weights[:-1] / 2, 1)
        raises = quiet[edges] * self.emphasis[mechanisms] / np.append(self._edge_rates, np.inf)[edges]
        return _sum_for_paths(self.arcs, quiet, owners, edges, raises, len(paths.sizes)) / self._reach[-1]


def _arcs(ends: Ints, size: int) -> _Arcs:
    """Nodes lie in levels, by their number of edges from the first boundary, and a chain takes the levels in turn.

    It makes a short walk within each, and then goes on by one edge or by a zigzag of three. No walk turns straight
    back, and none is long enough to close a loop and go on, so no edge comes twice.
    """
    first, last = size, size + 1
    (tails, heads), edges = np.concatenate([ends, ends[:, ::-1]]).T, np.tile(np.arange(len(ends)), 2)
    is_open = (tails != last) & (heads != first)
    levels = dijkstra(_links(tails[is_open], heads[is_open], np.ones(is_open.sum()), size + 2), indices=first)
    if np.isinf(levels[last]):
        return _Arcs(*np.zeros((3, 0), dtype=np.int64))
    is_open &= np.isfinite(levels[tails])
    inner = is_open & (tails < size) & (heads < size)
    onward, sideways, back = (np.flatnonzero(inner & (levels[heads] == levels[tails] + step)) for step in (1, 0, -1))

    states = _States(tails, heads, edges)
    entry, leave = states.add(size + 2), states.add(size + 2)
    states.join(entry[:size], leave[:size], np.full(size, _NO_STEP))
    for length in range(1, _SIDEWAYS_STEPS + 1):
        states.walk(entry, [sideways] * length, leave)
    states.walk(leave, [np.flatnonzero(is_open & ~inner)], entry)
    states.walk(leave, [onward], entry)
    states.walk(leave, [onward, back, onward], entry)
    return states.arcs(leave[first], entry[last])


def _links(tails: Ints, heads: Ints, lengths: Floats, size: int) -> Any:
    """A directed graph for scipy, which would add up the lengths of parallel links."""
    first = np.unique(tails * size + heads, return_index=True)[1]
    return csr_array((lengths[first], (tails[first].astype(np.int32), heads[first].astype(np.int32))), (size, size))


class _States:
    """Builds the acyclic graph. A *step* is an edge with a direction, from its tail to its head."""

    def __init__(self, tails: Ints, heads: Ints, edges: Ints) -> None:
        self._tails, self._heads, self._edges = tails, heads, edges
        self._count = 0
        self._arcs: list[tuple[Ints, Ints, Ints]] = []

    def add(self, count: int) -> Ints:
        self._count += count
        return np.arange(self._count - count, self._count)

    def join(self, leaving: Ints, entering: Ints, edges: Ints) -> None:
        self._arcs.append((leaving, entering, edges))

    def walk(self, origins: Ints, steps: list[Ints], targets: Ints) -> None:
        """Joins states of nodes by all walks that take one of each of the ``steps`` in turn, and never turn back."""
        sources, taken = origins[self._tails[steps[0]]], steps[0]
        for previous, following in pairwise(steps):
            # A walk remembers its last step in a state of its own.
            reached = np.zeros(len(self._tails), dtype=np.int64)
            reached[previous] = self.add(len(previous))
            self.join(sources, reached[taken], self._edges[taken])
            before, taken = self._continuations(previous, following)
            sources = reached[before]
        self.join(sources, targets[self._heads[taken]], self._edges[taken])

    def arcs(self, start: int, end: int) -> _Arcs:
        """With the states numbered by the most arcs that lead to them from the start, which every arc increases."""
        leaving, entering, edges = map(np.concatenate, zip(*self._arcs, strict=True))
        depths = np.full(self._count, -np.inf)
        depths[start], before = 0, np.zeros(0)
        while not np.array_equal(before, depths):
            before = depths.copy()
            np.maximum.at(depths, entering, before[leaving] + 1)
        is_reached = np.isfinite(depths)
        depths[end] = np.inf
        rank = np.argsort(np.argsort(depths, kind="stable")) - np.count_nonzero(~is_reached)
        kept = np.flatnonzero(is_reached[leaving])
        kept = kept[np.argsort(rank[entering[kept]], kind="stable")]
        return _Arcs(rank[leaving[kept]], rank[entering[kept]], edges[kept])

    def _continuations(self, previous: Ints, following: Ints) -> tuple[Ints, Ints]:
        """The pairs of steps in which the second starts where the first ends, and does not go back."""
        size = int(self._tails.max()) + 2
        ending, starting = (
            incidence(nodes[:, None].tolist(), size) for nodes in (self._heads[previous], self._tails[following])
        )
        rows, columns = (ending @ starting.T).nonzero()
        goes_on = self._tails[previous[rows]] != self._heads[following[columns]]
        return previous[rows[goes_on]], following[columns[goes_on]]


@kernel()
def _sum_chains(arcs: _Arcs, factors: Floats, sums: Floats) -> None:
    """sums[state, path]: over the chains up to that state, of the product of their factors[edge, path]."""
    sums[:] = 0
    sums[_START] = 1
    for arc in range(len(arcs.edges)):
        into, before, own = sums[arcs.entering[arc]], sums[arcs.leaving[arc]], factors[arcs.edges[arc]]
        for path in range(len(into)):
            into[path] += before[path] * own[path]


@kernel()
def _sum_for_paths(arcs: _Arcs, quiet: Floats, owners: Ints, edges: Ints, raises: Floats, count: int) -> Floats:
    """Each fault, in the order of the paths that own them, raises the factor of its edge above the quiet one."""
    totals, fault = np.empty(count + _PATHS_AT_ONCE), 0
    factors, sums = np.empty((len(quiet), _PATHS_AT_ONCE)), np.empty((arcs.entering[-1] + 1, _PATHS_AT_ONCE))
    for first in range(0, count, _PATHS_AT_ONCE):
        for edge in range(len(quiet)):
            factors[edge] = quiet[edge]
        while fault < len(owners) and owners[fault] < first + _PATHS_AT_ONCE:
            factors[edges[fault], owners[fault] - first] += raises[fault]
            fault += 1
        _sum_chains(arcs, factors, sums)
        for path in range(_PATHS_AT_ONCE):
            totals[first + path] = sums[-1, path]
    return totals[:count]


@kernel()
def _walk_back(
    arcs: _Arcs, first_arc: Ints, weights: Floats, reach: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """From the end, each arc is taken in proportion to the weight of the chains that arrive by it."""
    owners, edges = [], []
    for chain in range(count):
        state = len(reach) - 1
        while state != _START:
            remaining, taken = rng.random() * reach[state], -1
            for arc in range(first_arc[state], first_arc[state + 1]):
                share = reach[arcs.leaving[arc]] * weights[arcs.edges[arc]]
                if share > 0 and remaining >= 0:
                    remaining, taken = remaining - share, arc
            if arcs.edges[taken] != _NO_STEP:
                owners.append(chain)
                edges.append(arcs.edges[taken])
            state = arcs.leaving[taken]
    return np.array(owners, dtype=np.int64), np.array(edges, dtype=np.int64)
