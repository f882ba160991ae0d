"""Histograms of decoded shots, by the confidence of their classifier."""

from dataclasses import dataclass

import numpy as np

from salem_core._arrays import Bools, Floats, Ints
from salem_core._statistics.checkpoint import storable

LEVELS = 1024


def to_levels(confidences: Floats) -> Ints:
    """Rounds to five significant bits, keeping the order. The bins are fixed, so all workers agree on them."""
    if np.isnan(confidences).any():
        raise ValueError("the classifier gave a confidence of NaN")
    bits = np.clip(confidences + 0.0, -6e4, 6e4).astype(np.float16).view(np.uint16).astype(np.int32) >> 6
    return np.where(bits < LEVELS // 2, bits + LEVELS // 2, LEVELS - 1 - bits)


def level_confidences() -> Floats:
    """The confidence that each level stands for."""
    levels = np.arange(LEVELS)
    bits = np.where(levels >= LEVELS // 2, levels - LEVELS // 2, LEVELS - 1 - levels)
    return np.nan_to_num((bits << 6).astype(np.uint16).view(np.float16)).astype(float)


@storable
@dataclass(frozen=True, eq=False)
class Counts:
    """
    Attributes:
        outcomes: [observable, level, whether the decoder was wrong].
        events: The sums over shots of 1, of the number of detection events, and of its square.
    """

    outcomes: Ints
    events: Ints

    @classmethod
    def of(cls, levels: Ints, wrong: Bools, num_events: Ints) -> "Counts":
        """From levels[shot, observable], wrong[shot, observable] and num_events[shot]."""
        cells = 2 * (levels + LEVELS * np.arange(levels.shape[1])) + wrong
        outcomes = np.bincount(cells.ravel(), minlength=2 * LEVELS * levels.shape[1]).reshape(-1, LEVELS, 2)
        events = num_events.astype(np.int64)
        return cls(outcomes, np.array([len(events), events.sum(), events @ events]))

    @property
    def shots(self) -> int:
        return int(self.events[0])

    @property
    def failures(self) -> Ints:
        return self.outcomes[:, :, 1].sum(axis=1)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.outcomes + other.outcomes, self.events + other.events)


def by_class(counts: Ints, classes: Ints) -> Floats:
    """Sums counts[level, outcome] over the levels of each class."""
    return np.stack([np.bincount(classes, column) for column in counts.T], axis=1)
