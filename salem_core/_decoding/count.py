"""The simplest confidence: fewer detection events are safer."""

from dataclasses import dataclass

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding.classifier import Classifier
from salem_core._decoding.syndromes import check_events, count_events, pack


@dataclass(frozen=True, eq=False)
class CountClassifier:
    """The predictions of ``decoder``, with minus the number of events in each observable's packed mask."""

    decoder: Classifier
    masks: Bytes
    detector_flips: Bools

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        events = check_events(detection_events, len(self.detector_flips))
        predictions, _ = self.decoder.classify(events)
        unexpected = events ^ pack(self.detector_flips)
        confidences = np.empty(predictions.shape)
        for observable, mask in enumerate(self.masks):
            confidences[:, observable] = -count_events(unexpected, mask)
        return predictions, confidences
