"""Whether a matching graph fits the errors, or they merely happen to decompose into its edges.

Where edges reach the boundary, nearly any error is a sum of some of them, so a decomposition proves nothing. In a
surface code, each error is one edge of an observable's graph. Where twists join the X and Z checks into one graph, a Y
error is two, but these are errors of their own that are at least as likely. In colour and hypergraph-product codes,
the error of a single qubit is neither, and matching takes it for several faults.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Ints
from salem_core._decoding import ErrorModel, sector_components

# Fitted rates and crosstalk add a few stray errors to a surface code. Colour codes and the like have 9% and more.
_STRAY_SHARE = 0.01
# The misfits of a transversal gate or an injection reach 15 to 60% of the detectors, and those of such codes all.
_CONFINED_REACH = 0.8
# The X, Y and Z errors of one channel are equally likely, but for rounding and for what was merged with them.
_AS_LIKELY = 0.9

_Effect = tuple[frozenset[int], bool]


class GraphMisfit(NamedTuple):
    """The errors on some detectors that are neither an edge nor a pair of edges.

    Attributes:
        share: Of all errors there, by probability.
        reach: The share of the detectors that they fire.
    """

    share: float = 0.0
    reach: float = 0.0

    @property
    def is_stray(self) -> bool:
        return self.share <= _STRAY_SHARE

    @property
    def is_confined(self) -> bool:
        """Whether it is at most that of some logical gates, and not of the code itself."""
        return self.is_stray or self.reach <= _CONFINED_REACH


def misfits(model: ErrorModel, graphs: Mapping[int, Ints]) -> Iterator[GraphMisfit]:
    """Those of the graphs that have hyperedges. Each graph is given by its observable and its detectors.

    Such a graph may be a small part of a code that has far more, so the observable's whole sector is judged too.

    >>> errors = [(0.1, [0], [0]), (0.1, [0, 1], []), (0.1, [1, 2], []), (0.1, [2], []), (0.4, [0, 1, 2], [0])]
    >>> next(misfits(ErrorModel.from_errors(errors, 3, 1), {0: np.arange(3)}))
    GraphMisfit(share=0.5, reach=1.0)
    """
    if model.is_graphlike:
        return
    doubtful = [each for each, nodes in graphs.items() if np.diff(model.detectors[:, nodes].indptr).max() > 2]
    yield from (_misfit(model, graphs[each], each) for each in doubtful)
    for sector in sector_components(model, doubtful) if doubtful else []:
        yield from (_misfit(model, sector.detectors, each) for each in sector.observables.tolist())


def _misfit(model: ErrorModel, detectors: Ints, observable: int) -> GraphMisfit:
    seen = model.detectors[:, detectors]
    sizes = np.diff(seen.indptr)
    if not (sizes > 2).any():
        return GraphMisfit()
    flips = model.observables[:, [observable]].toarray()[:, 0] > 0

    def rates(rows: Ints) -> dict[_Effect, float]:
        merged: dict[_Effect, float] = defaultdict(float)
        for row in rows.tolist():
            fired = frozenset(seen.indices[seen.indptr[row] : seen.indptr[row + 1]].tolist())
            merged[fired, bool(flips[row])] += model.probabilities[row]
        return merged

    # An error that also fires other detectors is no fault of this graph alone, so it explains none.
    edges = rates(np.flatnonzero((sizes <= 2) & (sizes == np.diff(model.detectors.indptr))))
    hyperedges = rates(np.flatnonzero(sizes > 2))
    unexplained = {effect: rate for effect, rate in hyperedges.items() if not _is_pair(effect, rate, edges)}
    share = sum(unexplained.values()) / model.probabilities[sizes > 0].sum()
    return GraphMisfit(float(share), len({each for fired, _ in unexplained for each in fired}) / len(detectors))


def _is_pair(hyperedge: _Effect, rate: float, edges: dict[_Effect, float]) -> bool:
    """Whether it is the sum of two edges that are each as likely."""
    fired, flips = hyperedge
    halves = map(frozenset, combinations(fired, 2)) if len(fired) <= 4 else ()
    return any(
        min(edges.get((half, own), 0), edges.get((fired - half, own != flips), 0)) >= _AS_LIKELY * rate
        for half in halves
        for own in (False, True)
    )
