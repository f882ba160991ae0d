"""Proving from one matching that a shot's gap is large.

If only boundary edges flip the observable, the gap is the least slack of an alternating path from the boundary that
flips to the other. The slack of a step between two events is at least their distance less their depths. *Landmarks*
bound that distance from below: it is at least the difference of the two events' distances to any one of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.matching.blossom import match
from salem_core._decoding.matching.flooding import depth
from salem_core._decoding.matching.state import NEVER, NONE, UNITS_PER_NAT, Adjacency, Matcher, integer_weights, step
from salem_core._decoding.syndromes import list_events
from salem_core._execution import lean_kernel

# The two boundaries come first. The others are spread as widely as possible, which finds the corners of a patch.
_FLIPPING, _OTHER, _LANDMARKS = 0, 1, 16
_UNREACHABLE = 1 << 29
# Rounding the weights of a few hundred edges cannot change a gap by more than this.
_ROUNDING = 0.1


@dataclass(frozen=True, eq=False)
class Screen:
    """A connected graph with the observable on its boundary, and the distances [node, landmark] in its bulk."""

    graph: Adjacency
    distances: NDArray[np.int32]

    @classmethod
    def of(cls, ends: Ints, weights: Floats, flips: Bools, size: int) -> Self:
        """From edges as [edge, 2], whose second end is ``size`` at the boundary."""
        lengths = integer_weights(weights)
        # Arcs lead out of the two boundaries but not into them. A sparse matrix would take a zero for a missing arc.
        bulk, exits = ends[:, 1] < size, np.where(flips, size + _FLIPPING, size + _OTHER)
        tails, heads = np.append(np.where(bulk, ends[:, 1], exits), ends[bulk, 0]), np.append(ends[:, 0], ends[bulk, 1])
        entries = np.append(lengths, lengths[bulk]) + 1e-9, (tails.astype(np.int32), heads.astype(np.int32))
        arcs = csr_array(entries, shape=(size + 2, size + 2))
        found = list(dijkstra(arcs, indices=[size + _FLIPPING, size + _OTHER])[:, :size])
        nearest = dijkstra(arcs, indices=0)[:size]
        while len(found) < _LANDMARKS:
            found.append(dijkstra(arcs, indices=nearest.argmax())[:size])
            nearest = np.minimum(nearest, found[-1])
        distances = np.minimum(np.stack(found, axis=1), _UNREACHABLE).astype(np.int32)
        return cls(Adjacency.of(ends, lengths, flips, size), distances)

    @property
    def empty_gap(self) -> float:
        """The gap of a shot without events."""
        return int((self.distances[:, _FLIPPING] + self.distances[:, _OTHER]).min()) / UNITS_PER_NAT

    def run(self, syndromes: Bytes, threshold: float) -> tuple[Bools, Bools]:
        """Which shots surely have a gap above the threshold, and for those whether the matching flips."""
        is_safe, flips = np.zeros((2, len(syndromes)), dtype=bool)
        if self.empty_gap > threshold + _ROUNDING:
            limit = int((threshold + _ROUNDING) * UNITS_PER_NAT)
            scratch = np.empty((3, 2 * len(self.distances) + 8), dtype=np.int64)
            _screen_shots(syndromes, Matcher.of(self.graph), self.distances, limit, scratch, is_safe, flips)
        return is_safe, flips


@lean_kernel()
def _screen_shots(
    syndromes: Bytes, matcher: Matcher, distances: Ints, limit: int, scratch: Ints, is_safe: Bools, flips: Bools
) -> None:
    events, slacks, depths = scratch[0], scratch[1], scratch[2]
    for row in range(len(syndromes)):
        if match(matcher, events[: list_events(syndromes[row], events)]):
            is_safe[row], flips[row] = _exceeds(matcher, distances, limit, events, slacks, depths)


@step("count")
def _exceeds(
    matcher: Matcher, distances: Ints, limit: int, events: Ints, slacks: Ints, depths: Ints
) -> tuple[bool, bool]:
    """Whether no alternating path has a slack below ``limit``, and whether the matching flips.

    This is Dijkstra's algorithm on the matched events, which are listed in ``events`` two by two. ``slacks`` has the
    best path that enters a pair by one event and leaves by this one, or NONE once that is settled.
    """
    count, flip = 2 * matcher.status[0].pairs, False
    for index in range(count):
        pair = matcher.pairs[index >> 1]
        events[index] = pair.second if index & 1 else pair.first
        depths[index], slacks[index] = depth(matcher, events[index]), NEVER
    for index in range(count):
        event, partner = events[index], events[index ^ 1]
        if event == matcher.boundary:
            continue
        if partner == matcher.boundary and distances[event, _FLIPPING] == matcher.pairs[index >> 1].length:
            slacks[index], slacks[index ^ 1], flip = 0, NONE, not flip
        else:
            slacks[index ^ 1] = max(distances[event, _FLIPPING] - depths[index], 0)
    while True:
        nearest, slack = NONE, limit
        for index in range(count):
            if 0 <= slacks[index] < slack:
                nearest, slack = index, slacks[index]
        if nearest == NONE:
            return True, flip
        event, slacks[nearest] = events[nearest], NONE
        if event == matcher.boundary or slack + distances[event, _OTHER] - depths[nearest] < limit:
            return False, flip
        for index in range(count):
            if slacks[index ^ 1] > slack and events[index] != matcher.boundary and index != nearest:
                between = _least_distance(distances, event, events[index]) - depths[nearest] - depths[index]
                slacks[index ^ 1] = min(slacks[index ^ 1], slack + max(between, 0))


@lean_kernel(inner=True, integers=("least",))
def _least_distance(distances: Ints, first: int, second: int) -> int:
    least = 0
    for landmark in range(_LANDMARKS):
        least = max(least, abs(distances[first, landmark] - distances[second, landmark]))
    return least
