"""The region of the decoding hypergraph on which each observable can be decoded by matching.

Across transversal gates the errors of a surface code are not edges of one graph. They are, however, on the detectors
that lie along one observable's path through the circuit (arXiv:2505.13599). Here those detectors are found from the
error model alone. A *sheet* is a set of detectors that edges tie together, such as the Z checks of one block between
two gates, and an observable's *region* is a union of sheets.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from salem_core._algebra import Bools, Ints
from salem_core._decoding.error_model import ErrorModel, connected_labels
from salem_core._decoding.matching.effects import composite, rows_of_size
from salem_core._decoding.matching.graph import Graph, cover_labels, project
from salem_core._decoding.matching.heralds import find_heralds

# Regions of surface codes are whole after a round or two of repairs. Those of other codes would grow for long.
_MAX_REPAIRS = 8


def observable_graphs(model: ErrorModel) -> list[Graph | None]:
    """The matching graph of each observable's region, or None if its errors there are not graphlike.

    Heralds are no nodes, and the mechanisms that they announce are members of edges like any other.

    >>> errors = [(0.1, [0], [0]), (0.1, [0, 1], []), (0.1, [1], []), (0.1, [2, 3], []), (0.01, [0, 1, 2, 3], [])]
    >>> (graph,) = observable_graphs(ErrorModel.from_errors(errors, num_detectors=4, num_observables=1))
    >>> graph.detectors.tolist(), graph.ends.tolist()
    ([0, 1], [[0, 1], [0, 2], [1, 3]])
    """
    sheets = Sheets.of(model)
    return [sheets.graph(observable) for observable in range(model.num_observables)]


@dataclass(frozen=True, eq=False)
class Sheets:
    """A model's detectors, divided into sheets.

    Attributes:
        heralds: Which detectors herald an erasure.
        checks: The other detectors of each mechanism, as a CSR matrix.
        labels: The sheet of each detector.
        overlaps: How many detectors each mechanism has in each sheet, as a CSR matrix.
        elementary: Which mechanisms are not the sum of two others.
    """

    model: ErrorModel
    heralds: Bools
    checks: Any
    labels: Ints
    overlaps: Any
    elementary: Bools

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        heralds = find_heralds(model)
        checks = model.detectors.astype(np.int64)
        checks.data[heralds[checks.indices]] = 0
        checks.eliminate_zeros()
        elementary = ~composite(checks, model.observables)
        rows, pairs = rows_of_size(checks, 2)
        interior = ~np.isin(pairs, rows_of_size(checks, 1)[1]).any(axis=1)
        labels = connected_labels(checks[rows[elementary[rows] & interior]])
        order = np.lexsort((-model.probabilities[rows], ~elementary[rows]))
        labels = _join_fragments(labels, pairs[order], checks, elementary)
        return cls(model, heralds, checks, labels, _overlaps(checks, labels), elementary)

    def graph(self, observable: int) -> Graph | None:
        """The graph of an observable's region."""
        flipping = self.model.observables[:, [observable]].toarray()[:, 0] > 0
        region = self._with_odd_cycle(flipping)
        for _ in range(_MAX_REPAIRS):
            missing = self._missing(region, flipping)
            if not len(missing):
                return project(self.model, np.flatnonzero(region[self.labels]), flipping)
            region[missing] = True
        return None

    def _with_odd_cycle(self, flipping: Bools) -> Bools:
        """The sheets in which edges can flip the observable without leaving an event."""
        size, count = len(self.labels), self.overlaps.shape[1]
        singles, nodes = rows_of_size(self.checks, 1)
        doubles, pairs = rows_of_size(self.checks, 2)
        inside = self.labels[pairs[:, 0]] == self.labels[pairs[:, 1]]
        ends = np.concatenate([np.hstack([nodes, size + self.labels[nodes]]), pairs[inside]])
        cover = cover_labels(ends, flipping[np.append(singles, doubles[inside])], size + count)[:size]
        return np.bincount(self.labels[cover[:, 0] == cover[:, 1]], minlength=count) > 0

    def _missing(self, region: Bools, flipping: Bools) -> Ints:
        """Sheets to add, because mechanisms flip the observable unseen or leave the region away from its boundary.

        Each such mechanism names the one of its sheets that would most restore the parity of elementary mechanisms.
        """
        sizes, inside = np.diff(self.checks.indptr), self.overlaps @ region.astype(np.int64)
        unseen = flipping & (inside == 0) & (sizes > 0)
        # For a mechanism with one detector in the region, this is the number of its boundary edge.
        exits = 2 * (self.checks @ (np.arange(len(self.labels)) * region[self.labels])) + flipping
        linking = self.elementary & (sizes > 1)
        leaking = linking & (inside == 1) & ~np.isin(exits, exits[(inside == 1) & (sizes == 1)])
        odd = self.overlaps.copy()
        odd.data %= 2
        gains = odd.T @ (linking * np.where(inside % 2, 1, -1) * (inside > 0) + unseen)
        options = self.overlaps[unseen | leaking].tocoo()
        useful = ~region[options.col] & (unseen[unseen | leaking][options.row] | (gains[options.col] > 0))
        rows, sheets = options.row[useful], options.col[useful]
        order = np.lexsort((sheets, -gains[sheets]))
        return np.unique(sheets[order[np.unique(rows[order], return_index=True)[1]]])


def _overlaps(checks: Any, labels: Ints) -> Any:
    entries = np.ones(len(labels), dtype=np.int64), (np.arange(len(labels)), labels)
    return checks @ csr_array(entries, shape=(len(labels), labels.max(initial=0) + 1))


def _join_fragments(labels: Ints, pairs: Ints, checks: Any, elementary: Bools) -> Ints:
    """Joins fragments of sheets along the given edges in turn, unless a hyperedge tells them apart.

    An edge at the boundary may lie within a sheet, or be what is left there of a hyperedge between sheets, as a Y
    error on a corner is. The hyperedges in the bulk decide: a composite one has at most two detectors in a sheet,
    and an elementary one, which a gate makes of a measurement error, has one. So the latter count double.
    """
    hyperedges = np.diff(checks.indptr) > 2
    columns = _overlaps(checks[hyperedges], labels).multiply(1 + elementary[hyperedges, None]).tocsc()
    parents = list(range(columns.shape[1]))
    counts: dict[int, dict[int, int]] = {}

    def root(sheet: int) -> int:
        while parents[sheet] != sheet:
            sheet = parents[sheet]
        if sheet not in counts:
            span = slice(*columns.indptr[sheet : sheet + 2])
            counts[sheet] = dict(zip(columns.indices[span].tolist(), columns.data[span].tolist(), strict=True))
        return sheet

    for pair in dict.fromkeys(map(tuple, np.sort(labels[pairs], axis=1).tolist())):
        small, large = sorted(map(root, pair), key=lambda sheet: len(counts[sheet]))
        few, many = counts[small], counts[large]
        if small != large and not any(row in many and count + many[row] > 2 for row, count in few.items()):
            many.update({row: count + many.get(row, 0) for row, count in few.items()})
            parents[small] = large
    roots = np.array(parents)
    while (roots != roots[roots]).any():
        roots = roots[roots]
    return np.unique(roots[labels], return_inverse=True)[1]
