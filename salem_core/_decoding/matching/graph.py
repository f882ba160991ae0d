"""The matching graph that an error model has on some of its detectors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.matching.effects import find, rows_of_size

# A two-qubit error is at most four edges: an X and a Z on each qubit.
_MAX_DETECTORS = 8
_NO_EDGE = 1e9
# Where a patch grows, a few errors of a surface code are no sum of edges. In a colour code a good part are not.
_MAX_LEFT_OUT = 0.005


@dataclass(frozen=True, eq=False)
class Graph:
    """A model's mechanisms as sets of edges between N of its detectors and two boundaries.

    The observable is the parity of the edges that ``flips`` marks, XOR the events on the nodes that ``gauge`` marks.

    Attributes:
        detectors: The detector of each node, in ascending order.
        ends: The nodes of each edge, as [edge, 2] with the smaller first. An edge to the boundary ends at node N if it
            flips, and at N + 1 if not. Mechanisms that flip the observable and no node are the edge (N, N + 1).
        flips: Which edges flip the observable.
        gauge: The nodes that are XORed into the observable, to move it off the edges between detectors.
        on_boundary: Whether that succeeded, so that the edges that flip are those that end at node N.
        members: The mechanisms that contain each edge, as a CSR matrix [edge, mechanism].
    """

    detectors: Ints
    ends: Ints
    flips: Bools
    gauge: Bools
    on_boundary: bool
    members: Any

    def probabilities(self, of_mechanisms: Floats) -> Floats:
        """The probability that an odd number of each edge's mechanisms happen."""
        return -np.expm1(self.members @ np.log1p(-2 * np.minimum(of_mechanisms, np.nextafter(0.5, 0)))) / 2


def project(model: ErrorModel, detectors: Ints, flipping: Bools) -> Graph | None:
    """The graph on these detectors, for an observable that the mechanisms marked by ``flipping`` flip.

    A mechanism with more than two of the detectors becomes the likeliest set of other mechanisms' edges that has its
    effect. A few that have no such set are left out, and if there are more the result is None.
    """
    seen, size = model.detectors[:, detectors], len(detectors)
    seen.sort_indices()
    counts = np.diff(seen.indptr)
    if counts.max(initial=0) > _MAX_DETECTORS:
        return None
    mechanisms = np.flatnonzero((counts <= 2) & ((counts > 0) | flipping))
    nodes = np.append(seen.indices, [size, size]).astype(np.int64)
    ends = np.where(counts[mechanisms, None] > (0, 1), nodes[seen.indptr[mechanisms, None] + (0, 1)], size)
    edges, inverse = _Edges.merge(ends, flipping[mechanisms], model.probabilities[mechanisms], size)
    gauge, kept = _choose_gauge(edges)
    edges, whole = edges.select(kept), kept[inverse]
    entries: list[tuple[Ints, Ints]] = [((np.cumsum(kept) - 1)[inverse[whole]], mechanisms[whole])]
    spare = _MAX_LEFT_OUT * np.count_nonzero(counts)
    counts[mechanisms[whole]] = 0
    for count in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == count)
        pieces = _decompose(rows_of_size(seen[rows], count)[1], flipping[rows], edges)
        spare -= np.count_nonzero(pieces.max(axis=1) < 0)
        if spare < 0:
            return None
        entries.append((pieces[pieces >= 0], rows[np.nonzero(pieces >= 0)[0]]))
    edge, mechanism = map(np.concatenate, zip(*entries, strict=True))
    members = csr_array((np.ones(len(edge)), (edge, mechanism)), shape=(len(edges.ends), model.num_errors))
    flips = edges.flips ^ np.logical_xor.reduce(np.append(gauge, False)[edges.ends], axis=1)
    ends = edges.ends.copy()
    ends[(ends[:, 1] == size) & (~flips | (ends[:, 0] == size)), 1] = size + 1
    return Graph(detectors, ends, flips, gauge, not flips[ends[:, 1] < size].any(), members)


def cover_labels(ends: Ints, flips: Bools, nodes: int) -> Ints:
    """The components of the double cover, as [node, parity]. A node's two are the same if it reaches an odd cycle."""
    return connected_components(double_cover(ends, flips, nodes), directed=False)[1].reshape(nodes, 2)


def double_cover(ends: Ints, flips: Bools, nodes: int) -> Any:
    """The graph on pairs of a node and a parity, numbered 2 * node + parity, in which flipping edges change parity."""
    starts = np.concatenate([2 * ends[:, 0], 2 * ends[:, 0] + 1]).astype(np.int32)
    stops = np.concatenate([2 * ends[:, 1] + flips, 2 * ends[:, 1] + ~flips]).astype(np.int32)
    one_way = csr_array((np.ones(len(starts)), (starts, stops)), shape=(2 * nodes, 2 * nodes))
    return one_way + one_way.T


@dataclass(frozen=True, eq=False)
class _Edges:
    """Distinct edges in the order of their ``codes``, with one boundary as the node after the detectors."""

    ends: Ints
    flips: Bools
    probabilities: Floats
    boundary: int

    @classmethod
    def merge(cls, ends: Ints, flips: Bools, probabilities: Floats, boundary: int) -> tuple["_Edges", Ints]:
        """The distinct edges, and the index of each given edge among them."""
        codes = cls(ends, flips, probabilities, boundary).codes
        _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
        return cls(ends[first], flips[first], np.bincount(inverse, probabilities).astype(float), boundary), inverse

    @property
    def codes(self) -> Ints:
        return self._code(self.ends[:, 0], self.ends[:, 1]) + self.flips

    @property
    def undetectable(self) -> int:
        """The edge without detectors, or -1."""
        return int(np.flatnonzero(self.ends[:, 0] == self.boundary).max(initial=-1))

    def select(self, kept: Bools) -> "_Edges":
        return _Edges(self.ends[kept], self.flips[kept], self.probabilities[kept], self.boundary)

    def likeliest(self, first: Ints, second: Ints | int) -> Ints:
        """The likeliest edge between each pair of nodes, or -1."""
        codes, wanted = self.codes, self._code(first, second)
        even, odd = find(codes, wanted), find(codes, wanted + 1)
        probabilities = np.append(self.probabilities, -1)
        return np.where(probabilities[odd] > probabilities[even], odd, even)

    def _code(self, first: Ints, second: Ints | int) -> Ints:
        return 2 * (first * (self.boundary + 1) + second)


def _choose_gauge(edges: _Edges) -> tuple[Bools, Bools]:
    """The nodes to XOR into the observable, and the edges to keep whole.

    A *loose* edge has the effect of two boundary edges, as a Y error on a corner has. Such edges fix the gauge last,
    likeliest first, and are taken apart if they would close an odd cycle in the bulk. So is the rarer of two parallel
    edges, if an undetectable edge makes up their difference.
    """
    kept = np.ones(len(edges.ends), dtype=bool)
    if edges.undetectable >= 0:
        kept = edges.likeliest(*edges.ends.T) == np.arange(len(kept))
    bulk = kept & (edges.ends[:, 1] < edges.boundary)
    halves = edges.likeliest(edges.ends, edges.boundary)
    divisible = bulk & (halves >= 0).all(axis=1) & (np.logical_xor.reduce(edges.flips[halves], axis=1) == edges.flips)
    firm = edges.select(bulk & ~divisible)
    labels = cover_labels(firm.ends, firm.flips, edges.boundary)
    cover, parts = double_cover(firm.ends, firm.flips, edges.boundary), labels.min(axis=1)
    gauge = _spread_gauge(cover, parts)
    loose = np.flatnonzero(divisible)
    loose = loose[np.argsort(-edges.probabilities[loose], kind="stable")]
    (first, second), flips = edges.ends[loose].T, edges.flips[loose]
    gauge ^= _align(parts[edges.ends[loose]], flips ^ gauge[first] ^ gauge[second], 2 * edges.boundary)[parts]
    kept[loose] = flips == gauge[first] ^ gauge[second]
    # In a part that has an odd cycle anyway, the gauge says nothing. There an edge stays if it closes an even triangle.
    twisted = (parts[first] == parts[second]) & (labels[first, 0] == labels[first, 1])
    corners = cover[2 * first[twisted]].multiply(cover[(2 * second + flips)[twisted]])
    kept[loose[twisted]] = corners.sum(axis=1) > 0
    return gauge, kept


def _spread_gauge(cover: Any, parts: Ints) -> Bools:
    """Spreads from one node of each part, so that edges flip only where the front meets itself around an odd cycle."""
    roots = np.unique(parts, return_index=True)[1]
    even, odd = dijkstra(cover, indices=2 * roots, min_only=True).reshape(-1, 2).T
    return odd < even


def _align(pairs: Ints, differ: Bools, count: int) -> Bools:
    """A bit for each of ``count`` parts, such that each pair differs as told unless earlier pairs rule that out."""
    bits, groups = np.zeros(count, dtype=bool), {part: [part] for part in np.unique(pairs).tolist()}
    apart = pairs[:, 0] != pairs[:, 1]
    for (first, second), wanted in zip(pairs[apart].tolist(), differ[apart].tolist(), strict=True):
        if groups[first] is not groups[second]:
            small, large = sorted((groups[first], groups[second]), key=len)
            bits[small] ^= bits[first] ^ bits[second] ^ wanted
            large += small
            groups.update(dict.fromkeys(small, large))
    return bits


def _decompose(nodes: Ints, flips: Bools, edges: _Edges) -> Ints:
    """For each row of nodes the likeliest edges that cover it and flip as it does, if any, padded with -1."""
    slots, pairings = _pairings(nodes.shape[1])
    partners = np.where(slots[:, 0] == slots[:, 1], edges.boundary, nodes[:, slots[:, 1]])
    candidates = edges.likeliest(nodes[:, slots[:, 0]], partners)
    costs = np.append(-np.log(np.minimum(edges.probabilities, 0.5)), _NO_EDGE)
    mismatched = (np.append(edges.flips, False)[candidates] @ pairings.T) % 2 != flips[:, None]
    weights = costs[candidates] @ pairings.T + mismatched * costs[edges.undetectable]
    rows, best = np.arange(len(nodes)), weights.argmin(axis=1)
    correction = np.where(mismatched[rows, best], edges.undetectable, -1)
    pieces = np.column_stack([np.where(pairings[best], candidates, -1), correction])
    return np.where(weights[rows, best, None] < _NO_EDGE, pieces, -1)


@cache
def _pairings(count: int) -> tuple[Ints, Floats]:
    """The pairs of ``count`` nodes, with (i, i) for a boundary edge, and as [way, pair] all ways to cover the nodes."""
    slots = list(combinations_with_replacement(range(count), 2))

    def ways(left: list[int]) -> Iterator[set[tuple[int, int]]]:
        if not left:
            yield set()
        for partner in left:
            for rest in ways([node for node in left[1:] if node != partner]):
                yield rest | {(left[0], partner)}

    return np.array(slots), np.array([[slot in way for slot in slots] for way in ways(list(range(count)))], dtype=float)
