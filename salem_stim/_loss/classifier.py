"""Handing a classifier the shots with their losses, in the form that its error model has."""

from dataclasses import dataclass

from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding import Classifier
from salem_stim._loss.losses import Losses


@dataclass(frozen=True)
class LossClassifier:
    """``has_heralds`` says that the classifier was built for the heralded errors, and not for the averaged ones."""

    classifier: Classifier
    losses: Losses
    has_heralds: bool

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        prepare = self.losses.heralded if self.has_heralds else self.losses.events
        return self.classifier.classify(prepare(detection_events))
