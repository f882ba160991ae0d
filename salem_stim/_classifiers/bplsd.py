"""Belief propagation with localized statistics decoding, for models that are not graphlike."""

from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
from cachetools import LRUCache
from scipy.sparse import csr_matrix

from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding import ErrorModel, Lazy, SyndromeSpace, rival_weights, unpack

_ITERATIONS = 12
_CAP = 64.0
_CACHE_BYTES = 32 << 20


def has_ldpc() -> bool:
    return find_spec("ldpc") is not None


@dataclass(frozen=True, eq=False)
class BpLsdClassifier(Lazy):
    """BP+LSD, then a search for rival explanations. The confidence is the gap to the lightest rival found."""

    model: ErrorModel

    @cached_property
    def _space(self) -> SyndromeSpace:
        return SyndromeSpace.of(self.model)

    @cached_property
    def _weights(self) -> Floats:
        return self.model.weights

    @cached_property
    def _decoder(self) -> Any:
        from ldpc import BpLsdDecoder

        return BpLsdDecoder(
            csr_matrix(self.model.detectors.T),
            error_channel=self.model.probabilities.tolist(),
            max_iter=_ITERATIONS,
            bp_method="minimum_sum",
            ms_scaling_factor=0.625,
            input_vector_type="syndrome",
        )

    @cached_property
    def _cache(self) -> LRUCache[bytes, Floats]:
        return LRUCache(_CACHE_BYTES // (400 + self.model.num_detectors // 8 + 8 * self.model.num_observables))

    @property
    def setup_seconds(self) -> float:
        return 1 + 1e-5 * self.model.detectors.nnz

    @property
    def seconds_per_shot(self) -> float:
        # Syndromes of one or two faults recur, and are served by the cache.
        faults = float(self.model.probabilities.sum())
        new = 1 - np.exp(-faults) * (1 + faults + faults**2 / 4)
        return 2e-7 + float(new) * (5e-5 + 3e-7 * self.model.detectors.nnz + 3e-9 * self.model.num_detectors**2)

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        gaps = np.zeros((len(detection_events), self.model.num_observables))
        for shot in np.flatnonzero(self._space.contains(detection_events)):
            key = detection_events[shot].tobytes()
            if key not in self._cache:
                self._cache[key] = self._signed_gaps(unpack(detection_events[shot], self.model.num_detectors))
            gaps[shot] = self._cache[key]
        return gaps < 0, np.minimum(np.abs(gaps), _CAP)

    def _signed_gaps(self, syndrome: Bools) -> Floats:
        beliefs = self._weights
        # On an empty syndrome the decoder returns at once, and keeps the beliefs of the previous shot.
        if syndrome.any():
            solution = self._decoder.decode(syndrome.view(np.uint8))
            beliefs = np.where(solution, -np.inf, self._decoder.log_prob_ratios)
        detectors, observables = self.model.detectors, self.model.observables
        even, odd = rival_weights(
            syndrome,
            np.argsort(beliefs, kind="stable"),
            self._weights,
            (detectors.indptr, detectors.indices),
            (observables.indptr, observables.indices),
            self.model.num_observables,
        )
        return odd - even
