"""Histograms of decoded shots, by the confidence of their classifier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Floats, Ints
from salem_core._execution import storable

LEVELS = 1024
MAX_JOINT_OBSERVABLES = 12
"""The patterns in which the first so many observables fail together are counted too."""
DISCARDED = 0
"""The level of a shot that post-selection discards. No confidence is rounded to it."""
MAX_BINS = 256

# Numbers of detection events are binned by their logarithm, in steps of about 8%.
_BINS_PER_E_FOLD = 12
# Fewer failures than this say little about how they are correlated.
_FEW_FAILURES = 10
_NO_JOINT_COUNTS = (
    f"the calibration has not counted how these observables fail together, as it does for its first "
    f"{MAX_JOINT_OBSERVABLES} only, and did not in the first release: calibrate again, for the observables in question"
)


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


class Binned(NamedTuple):
    """One observable's shots by a further property, as the occupied entries of counts[bin, level, wrong]."""

    bins: Ints
    levels: Ints
    wrong: Ints
    shots: Ints


@storable
@dataclass(frozen=True, eq=False)
class Counts:
    """
    Attributes:
        outcomes: [observable, level, whether the decoder was wrong].
        events: The sums over shots of 1, of the number of detection events, and of its square.
        joint: For several observables, rows (label x LEVELS + level, shots). A label has a bit for each observable
            that was wrong, and the level is the lowest of theirs. None if that was not counted.
        by_block, by_events: Rows (flat index into [observable, bin, level, wrong], shots), where the bin is the shot's
            block of the run, or the logarithm of its number of detection events. None if they were not counted.
    """

    outcomes: Ints
    events: Ints
    joint: Ints | None = None
    by_block: Ints | None = None
    by_events: Ints | None = None

    @classmethod
    def of(
        cls, levels: Ints, wrong: Bools, num_events: Ints, blocks: Ints | None = None, repeats: Ints | None = None
    ) -> "Counts":
        """From levels[shot, observable], wrong[shot, observable], and each shot's number of events and block.

        A row stands for ``repeats`` shots, or else for one.
        """
        events, joint = num_events.astype(np.int64), None
        if (first := min(levels.shape[1], MAX_JOINT_OBSERVABLES)) > 1:
            labels = wrong[:, :first] @ (1 << np.arange(first))
            joint = _counted(labels * LEVELS + levels[:, :first].min(axis=1), repeats)
        binned = []
        if blocks is not None:
            event_bins = np.round(_BINS_PER_E_FOLD * np.log1p(events)).astype(np.int64)
            binned = [_counted(_flat_indices(bins, levels, wrong), repeats) for bins in (blocks, event_bins)]
        shots = np.ones_like(events) if repeats is None else repeats
        moments = np.array([shots.sum(), shots @ events, shots @ events**2])
        return cls(histogram(levels, wrong, repeats).astype(np.int64), moments, joint, *binned)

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
        if len(observables) == 1:
            return self.outcomes[observables[0]]
        if self.joint is None or max(observables) >= MAX_JOINT_OBSERVABLES:
            raise ValueError(_NO_JOINT_COUNTS)
        all_labels, levels = np.divmod(self.joint[:, 0], LEVELS)
        labels = (all_labels[:, None] >> np.array(observables) & 1) @ (1 << np.arange(len(observables)))
        counts = np.zeros((LEVELS, 1 << len(observables)), dtype=np.int64)
        np.add.at(counts, (levels, labels), self.joint[:, 1])
        return counts

    def with_products(self, masks: Sequence[int]) -> "Counts":
        """With a further observable for each mask: the product of those in it, at the joint level."""
        if self.joint is None or max(masks) >> MAX_JOINT_OBSERVABLES:
            raise ValueError(_NO_JOINT_COUNTS)
        labels, levels = np.divmod(self.joint[:, 0], LEVELS)
        wrong = (np.bitwise_count(labels[:, None] & np.array(masks)) % 2).astype(np.int64)
        added = histogram(np.repeat(levels[:, None], len(masks), axis=1), wrong > 0, 1.0 * self.joint[:, 1])
        for column, bits in zip(range(len(self.outcomes), MAX_JOINT_OBSERVABLES), wrong.T, strict=False):
            labels = labels | bits << column
        joint = _merged(np.column_stack([labels * LEVELS + levels, self.joint[:, 1]]))
        return Counts(np.concatenate([self.outcomes, added.astype(np.int64)]), self.events, joint)

    def failure_correlations(self, observables: Sequence[int]) -> Floats | None:
        """Between the failures of these observables; None if that was not counted, or too few were seen."""
        if self.joint is None or max(observables) >= MAX_JOINT_OBSERVABLES:
            return None
        wrong, shots = self.joint[:, :1] // LEVELS >> np.array(observables) & 1, self.joint[:, 1]
        if min((shots @ wrong).min(), (shots @ (1 - wrong)).min()) < _FEW_FAILURES:
            return None
        covariance = np.atleast_2d(np.cov(wrong.T, fweights=shots))
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    def blocks(self, observable: int) -> Binned | None:
        return None if self.by_block is None else _binned(self.by_block, observable)

    def event_bins(self, observable: int) -> tuple[Binned, Floats]:
        """With the number of detection events that each entry stands for."""
        assert self.by_events is not None
        binned = _binned(self.by_events, observable)
        return binned, np.expm1(binned.bins / _BINS_PER_E_FOLD)

    def __add__(self, other: "Counts") -> "Counts":
        pairs = (self.joint, other.joint), (self.by_block, other.by_block), (self.by_events, other.by_events)
        tables = (None if a is None or b is None else _merged(np.vstack([a, b])) for a, b in pairs)
        return Counts(self.outcomes + other.outcomes, self.events + other.events, *tables)


def histogram(levels: Ints, wrong: Bools, weights: NDArray[Any] | None = None) -> NDArray[Any]:
    """The shots, or the sum of their weights, by [observable, level, whether the decoder was wrong]."""
    observables = levels.shape[1]
    cells = 2 * (levels + LEVELS * np.arange(observables)) + wrong
    repeated = None if weights is None else np.repeat(weights, observables)
    sums = np.bincount(cells.ravel(), repeated, 2 * LEVELS * observables)
    return sums.astype(np.int64 if weights is None else float).reshape(-1, LEVELS, 2)


def by_class(counts: NDArray[Any], classes: Ints) -> Floats:
    """Sums counts[level, outcome] over the levels of each class."""
    return np.stack([np.bincount(classes, column) for column in counts.T], axis=1)


def _flat_indices(bins: Ints, levels: Ints, wrong: Bools) -> Ints:
    return ((np.arange(levels.shape[1]) * MAX_BINS + bins[:, None]) * LEVELS + levels) * 2 + wrong


def _binned(rows: Ints, observable: int) -> Binned:
    shape, size = (MAX_BINS, LEVELS, 2), MAX_BINS * LEVELS * 2
    start, stop = np.searchsorted(rows[:, 0], [observable * size, (observable + 1) * size])
    bins, levels, wrong = np.unravel_index(rows[start:stop, 0] % size, shape)
    return Binned(bins, levels, wrong, rows[start:stop, 1])


def _counted(keys: Ints, repeats: Ints | None) -> Ints:
    """Rows (key, count), in the order of the keys. Those in row i of ``keys`` count ``repeats[i]`` times."""
    if repeats is None:
        return np.column_stack(np.unique(keys, return_counts=True))
    return _merged(np.column_stack([keys.ravel(), np.repeat(repeats, math.prod(keys.shape[1:]))]))


def _merged(rows: Ints) -> Ints:
    """Rows (key, count) with each key once."""
    keys, of_row = np.unique(rows[:, 0], return_inverse=True)
    counts = np.zeros(len(keys), dtype=np.int64)
    np.add.at(counts, of_row, rows[:, 1])
    return np.column_stack([keys, counts])
