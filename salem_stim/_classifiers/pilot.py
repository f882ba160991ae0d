"""Measuring classifiers against each other on the same fixed shots of a model."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import hstack

from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding import Classifier, ErrorModel, pack

# So few classes that the few failures of a pilot can measure them, as edges of the confidence.
_CLASS_EDGES = (1, 2, 4, 8)
# A pilot overrules the rules only by so many standard errors, so that chance seldom does.
_SIGMAS = 2.5


class Pilot(NamedTuple):
    """Shots that depend on the model alone, and are used for nothing but the choice."""

    events: Bytes
    flips: Bools

    @classmethod
    def of(cls, model: ErrorModel, shots: int) -> Self:
        effects = hstack([model.detectors, model.observables], format="csr")
        constants = np.concatenate([model.detector_flips, model.observable_flips])
        bits = replace(model, detectors=effects, detector_flips=constants).sample(shots, np.random.default_rng(0))
        return cls(pack(bits[:, : model.num_detectors]), bits[:, model.num_detectors :])

    def worth(self, classifier: Classifier) -> Floats:
        """What each shot is worth, for the mean observable. The mean over the shots is 1 / overhead of ``fine``.

        That is the mean of m^2, where m = 1 - 2 x error rate is the margin of the shot's class. A shot whose outcome
        is s = +-1 is given 2 m s - m^2, which has the same mean, and a spread that allows for the error of m.
        """
        predictions, confidences = classifier.classify(self.events)
        outcomes, classes = np.where(predictions == self.flips, 1, -1), np.digitize(confidences, _CLASS_EDGES)
        sums, sizes = np.bincount(classes.ravel(), outcomes.ravel()), np.bincount(classes.ravel())
        margins = (sums / np.maximum(sizes, 1))[classes]
        return (2 * margins * outcomes - margins**2).mean(axis=1)


def is_clearly_more(worth: Floats, other: Floats) -> bool:
    """Whether the same shots are worth more to one classifier than to another, beyond chance."""
    gains = worth - other
    return bool(gains.mean() > _SIGMAS * gains.std() / np.sqrt(len(gains)))
