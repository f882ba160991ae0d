"""The matching gap: how much heavier the lightest explanation with the observable's other value is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymatching
from scipy.sparse import csc_array

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding import ErrorModel, Lazy, Screen, count_events, pack
from salem_stim._classifiers.pairing import class_weights, walk_lengths

GAP_CAP = 16.0
MAX_PAIRED_EVENTS = 14
MAX_PAIRED_DETECTORS = 1000
# Most shots are far above the cap only if the gap of a shot without events is at least this.
_SCREENED_GAP = 3.5 * GAP_CAP
# From about this share of fired detectors on, the shots that the screen cannot settle take most of the time.
_CROWDED = 0.04


@dataclass(frozen=True, eq=False)
class MatchingClassifier(Lazy):
    """Matching on a connected graphlike model with one observable. Lighter matchings are taken to be safer."""

    model: ErrorModel

    @cached_property
    def _ends(self) -> Ints:
        """The two nodes of each edge. The boundary comes after the detectors."""
        starts, indices = self.model.detectors.indptr, self.model.detectors.indices.astype(np.int64)
        second = np.where(np.diff(starts) == 2, indices[starts[1:] - 1], self.model.num_detectors)
        return np.stack([indices[starts[:-1]], second], axis=1)

    @cached_property
    def _flips(self) -> Bools:
        return np.diff(self.model.observables.indptr) > 0

    @cached_property
    def _matching(self) -> pymatching.Matching:
        return _matching(self.model.detectors.T, self.model.weights, self._flips)

    @property
    def setup_seconds(self) -> float:
        return 1e-5 * self.model.num_errors

    @property
    def seconds_per_shot(self) -> float:
        return 2e-7 + 5e-7 * self.model.mean_events + 2e-9 * self.model.num_detectors

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        counts = np.bitwise_count(detection_events).sum(axis=1, dtype=np.int64)
        possible = (counts % 2 == 0) | (self._ends[:, 1] == self.model.num_detectors).any()
        flips, confidences = np.zeros(len(counts), dtype=bool), np.zeros(len(counts))
        flips[possible], confidences[possible] = self._solve(detection_events[possible], counts[possible])
        return flips[:, None], confidences[:, None]

    def _solve(self, events: Bytes, counts: Ints) -> tuple[Bools, Floats]:
        flips, weights = _decode(self._matching, events)
        return flips, GAP_CAP**2 / (GAP_CAP + weights)


@dataclass(frozen=True, eq=False)
class GapClassifier(MatchingClassifier):
    """The gap, up to ``GAP_CAP``.

    On a large code, one matching proves for most syndromes that the gap is above the cap. Of the rest, those with few
    events are solved by pairing. The others take a second matching with the observable as one more detector, which
    needs ``on_boundary``; without that they get the confidence of plain matching.
    """

    @cached_property
    def _potential(self) -> Bools:
        """The detectors to XOR into the observable so that no edge of a spanning tree of the bulk flips it."""
        neighbours: list[list[tuple[int, bool]]] = [[] for _ in range(self.model.num_detectors)]
        for (first, second), flip in zip(self._ends.tolist(), self._flips.tolist(), strict=True):
            if second < self.model.num_detectors:
                neighbours[first].append((second, flip))
                neighbours[second].append((first, flip))
        values, stack = {0: False}, [0]
        while stack:
            node = stack.pop()
            for other, flip in neighbours[node]:
                if other not in values:
                    values[other] = values[node] ^ flip
                    stack.append(other)
        return np.array([values[node] for node in range(self.model.num_detectors)])

    @cached_property
    def _moved_flips(self) -> Bools:
        return self._flips ^ np.logical_xor.reduce(np.append(self._potential, False)[self._ends], axis=1)

    @property
    def on_boundary(self) -> bool:
        """Whether XORing detectors into the observable leaves it on boundary edges only."""
        return bool(np.all(self._ends[self._moved_flips, 1] == self.model.num_detectors))

    @property
    def max_paired_events(self) -> int:
        """Syndromes with at most this many events have an exact gap wherever the observable lies."""
        return MAX_PAIRED_EVENTS if self.model.num_detectors <= MAX_PAIRED_DETECTORS else -1

    @cached_property
    def _walks(self) -> Floats:
        return walk_lengths(self._ends, self._flips, self.model.weights, self.model.num_detectors + 1)

    @cached_property
    def _screen(self) -> Screen | None:
        if not self.on_boundary:
            return None
        screen = Screen.of(self._ends, self.model.weights, self._moved_flips, self.model.num_detectors)
        return screen if screen.empty_gap >= _SCREENED_GAP else None

    @cached_property
    def _forced(self) -> pymatching.Matching:
        # The observable takes the boundary's number. An edge of weight GAP_CAP from it to the boundary offers a way
        # to its other value at that price, which ends the search.
        node, edges = self.model.num_detectors, self.model.num_errors
        columns, sides = np.nonzero((self._ends < node) | self._moved_flips[:, None])
        entries = np.append(self._ends[columns, sides], node), np.append(columns, edges)
        checks = csc_array((np.ones(len(columns) + 1, dtype=np.uint8), entries))
        return _matching(checks, np.append(self.model.weights, GAP_CAP), np.zeros(edges + 1, dtype=bool))

    @property
    def setup_seconds(self) -> float:
        walks = 1.5e-7 * self.model.num_detectors * self.model.num_errors if self.max_paired_events > 0 else 0
        return 2 * super().setup_seconds + walks

    @property
    def seconds_per_shot(self) -> float:
        if self._screen is not None:
            density = self.model.mean_events / self.model.num_detectors
            return min(0.7 + (density / _CROWDED) ** 2, 6) * super().seconds_per_shot
        # Pairing a few events is quicker than matching them, and the second matching is slower than the first.
        return min(0.3 + self.model.mean_events / 5, 6) * super().seconds_per_shot

    def _solve(self, events: Bytes, counts: Ints) -> tuple[Bools, Floats]:
        if self._screen is None:
            return self._search(events, counts)
        is_safe, flips = self._screen.run(events, GAP_CAP)
        flips ^= count_events(events, pack(self._potential)) % 2 == 1
        confidences = np.full(len(events), GAP_CAP)
        flips[~is_safe], confidences[~is_safe] = self._search(events[~is_safe], counts[~is_safe])
        return flips, confidences

    def _search(self, events: Bytes, counts: Ints) -> tuple[Bools, Floats]:
        flips, confidences = np.empty(len(events), dtype=bool), np.empty(len(events))
        few = counts <= self.max_paired_events
        if few.any():
            odd_cycle = self._walks[:, :, 1].diagonal().min()
            even, odd = class_weights(events[few], self._walks, odd_cycle, MAX_PAIRED_EVENTS).T
            flips[few], confidences[few] = odd < even, np.abs(odd - even)
        if not few.all():
            many = events[~few]
            solved = self._match_twice(many) if self.on_boundary else super()._solve(many, counts[~few])
            flips[~few], confidences[~few] = solved
        return flips, np.minimum(confidences, GAP_CAP)

    def _match_twice(self, events: Bytes) -> tuple[Bools, Floats]:
        flips, weights = _decode(self._matching, events)
        other_class = ~flips ^ (count_events(events, pack(self._potential)) % 2 == 1)
        byte, bit = divmod(self.model.num_detectors, 8)
        forced = np.pad(events, ((0, 0), (0, byte + 1 - events.shape[1])))
        forced[:, byte] |= other_class.astype(np.uint8) << bit
        # PyMatching rounds its weights, and the two graphs round differently.
        return flips, np.maximum(_decode(self._forced, forced)[1] - weights, 0).round(3)


def _matching(checks: csc_array, weights: Floats, flips: Bools) -> pymatching.Matching:
    return pymatching.Matching.from_check_matrix(
        checks,
        weights=weights,
        faults_matrix=flips[None].astype(np.uint8),
        merge_strategy="smallest-weight",
        use_virtual_boundary_node=True,
    )


def _decode(matching: pymatching.Matching, events: Bytes) -> tuple[Bools, Floats]:
    flips, weights = matching.decode_batch(events, bit_packed_shots=True, return_weights=True)
    return flips.any(axis=1), weights
