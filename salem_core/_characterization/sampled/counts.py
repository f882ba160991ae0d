"""Histograms of decoded shots, by the confidence of their classifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Floats, Ints
from salem_core._execution import storable

LEVELS = 1024
MAX_JOINT_OBSERVABLES = 12
"""Up to this many observables, the patterns in which they fail together are counted too."""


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
        joint: For several observables, rows (label x LEVELS + level, shots). A label has a bit for each observable
            that was wrong, and the level is the lowest of theirs. None if that was not counted.
    """

    outcomes: Ints
    events: Ints
    joint: Ints | None = None

    @classmethod
    def of(cls, levels: Ints, wrong: Bools, num_events: Ints) -> "Counts":
        """From levels[shot, observable], wrong[shot, observable] and num_events[shot]."""
        events, joint = num_events.astype(np.int64), None
        if 1 < levels.shape[1] <= MAX_JOINT_OBSERVABLES:
            labels = wrong @ (1 << np.arange(wrong.shape[1]))
            joint = np.column_stack(np.unique(labels * LEVELS + levels.min(axis=1), return_counts=True))
        return cls(histogram(levels, wrong), np.array([len(events), events.sum(), events @ events]), joint)

    @property
    def shots(self) -> int:
        return int(self.events[0])

    @property
    def failures(self) -> Ints:
        return self.outcomes[:, :, 1].sum(axis=1)

    @property
    def is_consistent(self) -> bool:
        """Whether the joint counts, if any, are of these shots and observables."""
        if self.joint is None:
            return True
        keys, counts = self.joint.T
        in_range = (self.joint >= 0).all() and (keys < LEVELS << len(self.outcomes)).all()
        return bool(self.joint.dtype.kind == "i" and in_range and counts.sum() == self.shots)

    def joint_histogram(self, observables: Sequence[int]) -> Ints:
        """counts[level, label], where bit i of a label says that ``observables[i]`` was wrong."""
        if self.joint is None:
            raise ValueError(
                f"the calibration has no joint counts: it needs a circuit of 2 to {MAX_JOINT_OBSERVABLES} "
                "observables, and one that an earlier release made must be made again"
            )
        all_labels, levels = np.divmod(self.joint[:, 0], LEVELS)
        labels = (all_labels[:, None] >> np.array(observables) & 1) @ (1 << np.arange(len(observables)))
        counts = np.zeros((LEVELS, 1 << len(observables)), dtype=np.int64)
        np.add.at(counts, (levels, labels), self.joint[:, 1])
        return counts

    def __add__(self, other: "Counts") -> "Counts":
        joint = None if self.joint is None or other.joint is None else _merged(np.vstack([self.joint, other.joint]))
        return Counts(self.outcomes + other.outcomes, self.events + other.events, joint)


def histogram(levels: Ints, wrong: Bools, weights: Floats | None = None) -> NDArray[Any]:
    """The shots, or the sum of their weights, by [observable, level, whether the decoder was wrong]."""
    observables = levels.shape[1]
    cells = 2 * (levels + LEVELS * np.arange(observables)) + wrong
    repeated = None if weights is None else np.repeat(weights, observables)
    sums = np.bincount(cells.ravel(), repeated, 2 * LEVELS * observables)
    return sums.astype(np.int64 if weights is None else float).reshape(-1, LEVELS, 2)


def by_class(counts: Ints, classes: Ints) -> Floats:
    """Sums counts[level, outcome] over the levels of each class."""
    return np.stack([np.bincount(classes, column) for column in counts.T], axis=1)


def _merged(rows: Ints) -> Ints:
    """Rows (key, count) with each key once."""
    keys, of_row = np.unique(rows[:, 0], return_inverse=True)
    counts = np.zeros(len(keys), dtype=np.int64)
    np.add.at(counts, of_row, rows[:, 1])
    return np.column_stack([keys, counts])
