"""Classifying a model one component at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.classifier import Classifier
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.syndromes import check_events, count_events, distinct_rows, pack, select_bits


@dataclass(frozen=True, eq=False)
class Part:
    """A classifier of some detectors and observables, whose confidences are never negative.

    ``exact`` says that they are log-likelihood ratios; otherwise they are differences of weights.
    """

    detectors: Ints
    observables: Ints
    classifier: Classifier
    exact: bool = False


@dataclass(frozen=True, eq=False)
class CompositeClassifier:
    """Gives each part its distinct syndromes, and XORs the parts' predictions with the model's constant flips.

    A shot has confidence 0 if it fires one of the ``silent`` detectors, which no error flips.
    """

    parts: tuple[Part, ...]
    detector_flips: Bools
    observable_flips: Bools
    silent: Bools

    @classmethod
    def of(cls, model: ErrorModel, parts: Sequence[Part]) -> Self:
        return cls(tuple(parts), model.detector_flips, model.observable_flips, model.silent)

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        events = check_events(detection_events, len(self.detector_flips))
        if self.detector_flips.any():
            events = events ^ pack(self.detector_flips)
        predictions = np.repeat(self.observable_flips[:, None], len(events), axis=1)
        confidences = np.full(predictions.shape, np.inf)
        seen: set[int] = set()
        for part in self.parts:
            distinct, inverse = distinct_rows(select_bits(events, part.detectors))
            flips, ratios = part.classifier.classify(distinct)
            combine = _ratio_of_xor if part.exact else np.minimum
            for column, observable in enumerate(part.observables.tolist()):
                predictions[observable] ^= flips[:, column][inverse]
                ratio = ratios[:, column][inverse]
                confidences[observable] = combine(confidences[observable], ratio) if observable in seen else ratio
                seen.add(observable)
        if self.silent.any():
            confidences[:, count_events(events, pack(self.silent)) > 0] = 0
        return np.ascontiguousarray(predictions.T), np.ascontiguousarray(confidences.T)


def _ratio_of_xor(first: Floats, second: Floats) -> Floats:
    """The log-likelihood ratio of the XOR of two independent bits."""
    return np.maximum(np.logaddexp(0, -first - second) - np.logaddexp(-first, -second), 0)
