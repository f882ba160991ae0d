"""An order of the errors in which few detectors are open at once."""

import heapq
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import hstack

from salem_core._algebra import Ints
from salem_core._decoding.error_model import ErrorModel, rows_of

# The search tries as many starts as it can while visiting about this many pairs of neighbours.
_SEARCH_WORK = 100_000
_MAX_STARTS = 32


@dataclass(frozen=True, eq=False)
class SweepOrder:
    """A bit is open from its first error on: a detector until its last error, an observable to the end.

    Attributes:
        errors: The errors, in the order of the sweep.
        bits: A sparse matrix of what each step flips: the detectors, then the observables.
        last: For each bit, the step that closes it.
        widths: The number of open bits after each step.
    """

    errors: Ints
    bits: Any
    last: Ints
    widths: Ints

    @classmethod
    def of(cls, model: ErrorModel) -> Self:
        """The cheapest of the detectors' own order, which is usually time, and of some greedy searches."""
        linked = model.detectors.astype(bool)
        graph = (linked.T @ linked).tocsr()
        neighbours, count = rows_of(graph), model.num_detectors
        starts = np.linspace(0, count - 1, min(count, _MAX_STARTS, 1 + _SEARCH_WORK // (1 + graph.nnz))).astype(int)
        ranks = [_greedy_ranks(neighbours, start, by_age) for start in starts.tolist() for by_age in (False, True)]
        bits = hstack([model.detectors, model.observables], format="csr")
        orders = (cls._closing(model, bits, rank) for rank in [np.arange(count), *ranks])
        return min(orders, key=lambda order: np.logaddexp2.reduce(order.widths, initial=0, dtype=float))

    @classmethod
    def _closing(cls, model: ErrorModel, bits: Any, ranks: Ints) -> Self:
        """Closes the detectors by rank. Of a detector's errors, those that open others come last."""
        rows = np.repeat(np.arange(model.num_errors), np.diff(bits.indptr))
        columns, size = bits.indices, bits.shape[1]
        turns = np.full(model.num_errors, size)
        np.minimum.at(turns, rows, np.append(ranks, np.full(model.num_observables, size))[columns])
        opened = np.full(size, size)
        np.minimum.at(opened, columns, turns[rows])
        fresh = opened[columns] == turns[rows]
        latest = np.full(model.num_errors, -1)
        np.maximum.at(latest, rows[fresh], columns[fresh])
        errors = np.lexsort((latest, turns))
        steps = np.argsort(errors)[rows]
        first, last = np.full(size, model.num_errors), np.full(size, -1)
        np.minimum.at(first, columns, steps)
        np.maximum.at(last, columns, steps)
        last[(np.arange(size) >= model.num_detectors) | (last < 0)] = model.num_errors
        opens, closes = (np.bincount(each, minlength=model.num_errors + 1) for each in (first, last))
        return cls(errors, bits[errors], last, np.cumsum(opens - closes)[:-1])

    @property
    def width(self) -> int:
        return int(self.widths.max(initial=0))


def _greedy_ranks(neighbours: list[list[int]], start: int, by_age: bool) -> Ints:
    """Always closes the open detector that opens the fewest others; of equals, the oldest or the lowest."""
    unopened = [len(each) for each in neighbours]
    ages: dict[int, int] = {}
    ranks: dict[int, int] = {}
    heap: list[tuple[int, int, int]] = []

    def open_detector(detector: int) -> None:
        ages[detector] = len(ages) if by_age else abs(detector - start)
        for other in neighbours[detector]:
            unopened[other] -= 1
            if other in ages:
                heapq.heappush(heap, (unopened[other], ages[other], other))

    for seed in (start, *range(len(neighbours))):
        if seed not in ages:
            open_detector(seed)
        while heap:
            detector = heapq.heappop(heap)[2]
            if detector not in ranks:
                ranks[detector] = len(ranks)
                for other in neighbours[detector]:
                    if other not in ages:
                        open_detector(other)
    return np.array([ranks.get(detector, 0) for detector in range(len(neighbours))], dtype=np.int64)
