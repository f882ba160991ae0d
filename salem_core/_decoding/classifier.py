"""What a classifier of syndromes is."""

from dataclasses import dataclass, fields
from typing import Any, Protocol, runtime_checkable

from salem_core._algebra import Bools, Bytes, Floats


@runtime_checkable
class Classifier(Protocol):
    """Predicts each observable's flip from a syndrome, and says how safe that prediction is.

    A shot's output must depend on its own syndrome alone. A classifier is pickled to reach worker processes.

    >>> import numpy as np
    >>> class FewEvents:
    ...     def classify(self, detection_events):
    ...         events = np.bitwise_count(detection_events).sum(axis=1, keepdims=True)
    ...         return np.zeros(events.shape, dtype=bool), -events.astype(float)
    >>> isinstance(FewEvents(), Classifier)
    True
    """

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        """Decodes a batch of syndromes.

        Args:
            detection_events: uint8 [shots, ceil(detectors / 8)] in little bit order, as stim packs it.

        Returns:
            Predictions and confidences, both [shots, observables]. A larger confidence means a safer prediction. Only
            the order matters, since each class is calibrated by sampling; a log-likelihood ratio is ideal. It may be
            negative or infinite, but not NaN.
        """
        ...


@dataclass(frozen=True, eq=False)
class Lazy:
    """A dataclass that pickles only its fields, so that its cached properties are rebuilt on first use."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
