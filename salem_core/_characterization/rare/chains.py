"""Chains of faults from one boundary of a matching graph to the other, along which failures are made common.

A decoder fails where about half of the edges of such a chain have a fault. So a chain is drawn, and each of its edges
gets one more fault with probability 1/2. If faults arrive as a Poisson process, at the rate r on an edge, a shot with n
faults there becomes 1/2 + n / 2r times as likely. Chains are drawn in proportion to a product over their edges, so the
sum of that ratio over all chains is one pass through a directed acyclic graph.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from salem_core._algebra import Floats, Ints
from salem_core._characterization.rare.paths import Paths
from salem_core._decoding import Graph
from salem_core._execution import kernel

# An edge weighs this times sqrt(r). At 2, a chain's weight is Bhattacharyya's bound on the chance that it misleads the
# decoder. That bound counts a failure once for each chain that explains it, and so overrates the long ones.
_EDGE_WEIGHT = 1.5
_START = 0


class _Arcs(NamedTuple):
    """Sorted by the state that they enter, which is above the one that they leave. The last state is the end."""

    leaving: Ints
    entering: Ints
    edges: Ints


@dataclass(frozen=True, eq=False)
class Chains:
    """
    Attributes:
        members: [edge, mechanism], the rate of each mechanism that is exactly this edge.
    """

    arcs: _Arcs
    members: Any

    @classmethod
    def of(cls, graph: Graph, rates: Floats) -> Self | None:
        """None if no chain joins the two boundaries."""
        is_single = np.bincount(graph.members.indices, minlength=len(rates)) == 1
        members = csr_array(graph.members.astype(float).multiply(rates * is_single))
        members.eliminate_zeros()
        usable = np.flatnonzero(np.diff(members.indptr))
        chains = cls(_arcs(graph.ends[usable], usable, len(graph.detectors)), members)
        return chains if len(chains.arcs.edges) and chains._reach[-1] > 0 else None

    @cached_property
    def _rates(self) -> Floats:
        return np.maximum(self.members.sum(axis=1), np.finfo(float).tiny)

    @cached_property
    def _weights(self) -> Floats:
        return _EDGE_WEIGHT * np.sqrt(self._rates)

    @cached_property
    def _reach(self) -> Floats:
        """For each state, the summed weight of the chains that lead to it."""
        reach = np.empty(self.arcs.entering[-1] + 1)
        _sum_chains(self.arcs, self._weights, reach)
        return reach

    @cached_property
    def _edge_of_mechanism(self) -> Ints:
        edges, mechanisms = self.members.nonzero()
        found = np.full(self.members.shape[1], -1)
        found[mechanisms] = edges
        return found

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """For each fault that so many chains add, the number of its chain and its mechanism."""
        first_arc = np.searchsorted(self.arcs.entering, np.arange(len(self._reach) + 1))
        owners, edges = _walk_back(self.arcs, first_arc, self._weights, self._reach, count, rng)
        is_struck = rng.random(len(edges)) < 0.5
        owners, edges = owners[is_struck], edges[is_struck]
        cumulative, starts = np.append(0, np.cumsum(self.members.data)), self.members.indptr
        targets = cumulative[starts[edges]] + rng.random(len(edges)) * self._rates[edges]
        entries = np.clip(np.searchsorted(cumulative, targets) - 1, starts[edges], starts[edges + 1] - 1)
        return owners, self.members.indices[entries]

    def likelihood_ratios(self, paths: Paths) -> Floats:
        """How much likelier each path is with a chain's faults added than without."""
        quiet, reach = self._weights / 2, np.empty(len(self._reach))
        return _ratios(self.arcs, *paths, self._edge_of_mechanism, quiet, quiet / self._rates, reach) / self._reach[-1]


def _arcs(ends: Ints, edges: Ints, size: int) -> _Arcs:
    """Nodes lie in levels, by their number of edges from the first boundary. A chain crosses each level once.

    Within a level it moves only to higher nodes or only to lower ones, so no edge comes twice. Each node has a state
    for its entry from the level before, one for each of the two directions, and one for its exit.
    """
    first, last = size, size + 1
    both_ways = np.concatenate([ends, ends[:, ::-1]])
    (tails, heads), edges = both_ways.T, np.tile(edges, 2)
    is_open = (tails != last) & (heads != first)
    links = csr_array(
        (np.ones(is_open.sum()), (tails[is_open].astype(np.int32), heads[is_open].astype(np.int32))), (size + 2,) * 2
    )
    levels = shortest_path(links, unweighted=True, indices=first)
    is_open &= np.isfinite(levels[tails])

    nodes = np.arange(size)
    entry, rising, falling, leave = (4 * nodes + phase + 1 for phase in range(4))
    # The boundaries take the places after the nodes' own.
    end = 4 * size + 1
    entry, leave = np.append(entry, [_START, end]), np.append(leave, [_START, end])
    onward = is_open & ((heads == last) | (levels[heads] == levels[tails] + 1))
    sideways = is_open & (heads < size) & (levels[heads] == levels[tails])
    parts = [(leave[tails[onward]], entry[heads[onward]], edges[onward])]
    for states, chosen in ((rising, sideways & (heads > tails)), (falling, sideways & (heads < tails))):
        parts += [(origin[tails[chosen]], states[heads[chosen]], edges[chosen]) for origin in (entry, states)]
    parts += [(states[:size], leave[:size], np.full(size, -1)) for states in (entry, rising, falling)]
    leaving, entering, used = (np.concatenate(column) for column in zip(*parts, strict=True))

    # States are numbered anew, in an order in which every arc ascends.
    within = np.column_stack([nodes, nodes, -nodes, nodes]).ravel()
    order = np.lexsort((within, np.tile(np.arange(4), size), np.repeat(levels[:size], 4)))
    rank = np.concatenate([[_START], np.argsort(order) + 1, [end]])
    if not (entering == end).any():
        return _Arcs(*np.zeros((3, 0), dtype=np.int64))
    by_state = np.argsort(rank[entering], kind="stable")
    return _Arcs(rank[leaving][by_state], rank[entering][by_state], used[by_state])


@kernel()
def _sum_chains(arcs: _Arcs, factors: Floats, sums: Floats) -> None:
    """For each state, the sum over the chains up to it of the product of their factors. Edge -1 is no step at all."""
    sums[:] = 0
    sums[_START] = 1
    for arc in range(len(arcs.edges)):
        edge = arcs.edges[arc]
        sums[arcs.entering[arc]] += sums[arcs.leaving[arc]] * (factors[edge] if edge >= 0 else 1.0)


@kernel()
def _ratios(
    arcs: _Arcs, faults: Ints, sizes: Ints, edge_of: Ints, quiet: Floats, per_fault: Floats, sums: Floats
) -> Floats:
    ratios, factors = np.empty(len(sizes)), quiet.copy()
    for path in range(len(sizes)):
        for mechanism in faults[path, : sizes[path]]:
            if edge_of[mechanism] >= 0:
                factors[edge_of[mechanism]] += per_fault[edge_of[mechanism]]
        _sum_chains(arcs, factors, sums)
        ratios[path] = sums[-1]
        for mechanism in faults[path, : sizes[path]]:
            factors[edge_of[mechanism]] = quiet[edge_of[mechanism]]
    return ratios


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
                share = reach[arcs.leaving[arc]] * (weights[arcs.edges[arc]] if arcs.edges[arc] >= 0 else 1.0)
                if share > 0 and remaining >= 0:
                    remaining, taken = remaining - share, arc
            if arcs.edges[taken] >= 0:
                owners.append(chain)
                edges.append(arcs.edges[taken])
            state = arcs.leaving[taken]
    return np.array(owners, dtype=np.int64), np.array(edges, dtype=np.int64)
