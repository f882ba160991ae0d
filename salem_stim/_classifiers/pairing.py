"""The lightest explanation for both values of an observable at once, for syndromes with few events.

Any set of edges is a set of paths between events and the boundary, plus cycles. So the lightest set of each
parity pairs the events by shortest walks of known parity, and perhaps adds the lightest odd cycle.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding import list_events
from salem_core._execution import kernel


def walk_lengths(ends: Ints, flips: Bools, weights: Floats, nodes: int) -> Floats:
    """The weight of the lightest walk, indexed by [start, end, parity of the observable]. Edges must be distinct."""
    starts = np.concatenate([2 * ends[:, 0], 2 * ends[:, 0] + 1])
    stops = np.concatenate([2 * ends[:, 1] + flips, 2 * ends[:, 1] + ~flips])
    # A sparse matrix would take a weight of zero for a missing edge.
    lengths = np.tile(np.maximum(weights, 1e-300), 2)
    cover = csr_array((lengths, (starts.astype(np.int32), stops.astype(np.int32))), shape=(2 * nodes, 2 * nodes))
    return dijkstra(cover, directed=False, indices=2 * np.arange(nodes)).reshape(nodes, nodes, 2)


@kernel()
def class_weights(events: Bytes, walks: Floats, odd_cycle: float, max_events: int) -> Floats:
    """The least weight of each shot with the observable unflipped and flipped. The last node is the boundary."""
    out = np.empty((len(events), 2))
    fired = np.empty(8 * events.shape[1], dtype=np.int64)
    # A state is the set of events that are still unpaired. Its lowest event is paired next, so few states occur.
    best = np.empty((1 << max_events, 2))
    visitor = np.full(1 << max_events, -1)
    queues = np.empty((max_events + 1, 1 << max_events), dtype=np.int64)
    sizes = np.zeros(max_events + 1, dtype=np.int64)
    for shot in range(len(events)):
        count = list_events(events[shot], fired)
        sizes[:] = 0
        everything = (1 << count) - 1
        best[everything, 0], best[everything, 1] = 0, odd_cycle
        queues[0, 0], sizes[0] = everything, 1
        for first in range(count):
            for index in range(sizes[first]):
                state = queues[first, index]
                even, odd = best[state, 0], best[state, 1]
                for second in range(first, count):
                    if not state >> second & 1:
                        continue
                    end = fired[second] if second > first else len(walks) - 1
                    keep, flip = walks[fired[first], end, 0], walks[fired[first], end, 1]
                    rest = state & ~(1 << first | 1 << second)
                    if visitor[rest] != shot:
                        visitor[rest], best[rest, 0], best[rest, 1] = shot, np.inf, np.inf
                        lowest = first + 1
                        while lowest < count and not rest >> lowest & 1:
                            lowest += 1
                        queues[lowest, sizes[lowest]] = rest
                        sizes[lowest] += 1
                    best[rest, 0] = min(best[rest, 0], even + keep, odd + flip)
                    best[rest, 1] = min(best[rest, 1], even + flip, odd + keep)
        out[shot, 0], out[shot, 1] = best[0, 0], best[0, 1]
    return out
