"""Weighted samples of one circuit, by the level of its least confident observable and by its label."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._characterization.sampled.counts import DISCARDED, LEVELS
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.sampled.rates import UNSEEN_FAILURES
from salem_core._execution import storable

# A correlated decoder now and then fails on fewer faults than a chain suggests. A small pool that has met no such
# path would understate its own error. One weighs about ten typical failures, and at most about 1,500 error rates.
_RARE_OVER_TYPICAL, _RARE_OVER_RATE = 10, 1500
_TINY = np.finfo(float).tiny
# A path's effect on a value changes slowly with its level, so the noise of this many levels is taken as one.
_LEVELS_PER_BIN = 8


@storable
@dataclass(frozen=True, eq=False)
class Pool:
    """
    Attributes:
        sums, squares: Of the weights, as [level, label].
        heaviest: The largest weight of a failure.
        lightest: The smallest weight of any path.
    """

    paths: int
    sums: Floats
    squares: Floats
    heaviest: float
    lightest: float

    @classmethod
    def of(cls, levels: Ints, wrong: Bools, weights: Floats) -> Self:
        """From what ``Experiment.judge`` gives. Observable i is bit i of the label."""
        labels, size = wrong @ (1 << np.arange(wrong.shape[1])), 1 << wrong.shape[1]
        cells = levels.min(axis=1) * size + labels
        by_power = [np.bincount(cells, weights**power, LEVELS * size) for power in (1, 2)]
        sums, squares = np.array(by_power, dtype=float).reshape(2, LEVELS, size)
        return cls(len(weights), sums, squares, float(weights[labels > 0].max(initial=0)), float(weights.min()))

    @classmethod
    def faultless(cls, labels: int) -> Self:
        """Of a circuit in which no detector can fire."""
        sums = np.zeros((LEVELS, labels))
        sums[-1, 0] = 1
        return cls(1, sums, np.zeros_like(sums), 0.0, 0.0)

    def __add__(self, other: "Pool") -> "Pool":
        sums = self.paths + other.paths, self.sums + other.sums, self.squares + other.squares
        return Pool(*sums, max(self.heaviest, other.heaviest), min(self.lightest, other.lightest))

    @property
    def failed(self) -> int:
        """A mask of the observables that some path has got wrong."""
        return int(np.bitwise_or.reduce(np.flatnonzero(self.sums.any(axis=0))))

    def outcomes(self, label_map: Floats, possible: int = -1) -> "PoolOutcomes":
        """Among the shots that post-selection keeps, with each label replaced as ``label_map[old, new]`` says.

        ``possible`` is a mask of the observables that can be wrong at all.
        """
        values, variances, kept = self._kept()
        labels = np.arange(len(label_map))
        failures = ~np.isclose(label_map, label_map[0]).all(axis=1) & (labels & possible == labels)
        typical, missed = self._failure_weights(failures)
        # What the map makes of label 0 is exact, so only the errors beyond that carry the noise of either mass.
        is_wrong = label_map[:, 1:].sum(axis=1)
        sampled = (values @ np.abs(is_wrong - is_wrong[0]) / np.maximum(values @ is_wrong, _TINY)).clip(max=1)
        variances = variances @ np.column_stack([label_map[:, 0], is_wrong - is_wrong[0]]) ** 2
        variances[:, 0] *= sampled**2 if is_wrong[0] else 1
        units = np.column_stack([self.squares[:, 0] / np.maximum(self.sums[:, 0], _TINY), np.full(LEVELS, typical)])
        per_weight = 1 / (self.paths * kept)
        unseen = UNSEEN_FAILURES * (per_weight * missed) ** 2
        return PoolOutcomes(values @ label_map / kept, variances / kept**2, units * per_weight, unseen)

    def loadings(self, slopes: Floats) -> Floats:
        """How the pool's noise moves some quantities, as [independent source of unit variance, quantity].

        ``slopes[level, label, quantity]`` are their derivatives by the probabilities among the shots that are kept. The
        sum of the weights in a cell has the variance ``squares``.
        """
        values, _, kept = self._kept()
        by_sum = (slopes - np.tensordot(values, slopes, 2) / kept) / (kept * self.paths)
        by_sum[DISCARDED] = 0
        # As in ``_normalized``, what one cell gains is taken from all, in proportion to their variances.
        by_sum -= np.tensordot(self.squares, by_sum, 2) / max(self.squares.sum(), _TINY)
        bins = LEVELS // _LEVELS_PER_BIN, _LEVELS_PER_BIN, -1
        deviations = np.sqrt(self.squares.reshape(bins).sum(axis=1)).reshape(-1, 1)
        covariances = (self.squares[:, :, None] * by_sum).reshape(bins).sum(axis=1).reshape(len(deviations), -1)
        return covariances / np.where(deviations > 0, deviations, 1)

    def further_failures(self, possible: int) -> tuple[Floats, Floats]:
        """For each label, the deviation of its probability from one more typical failure, and from missed ones.

        Both are shared out among the labels like the failures that were seen. ``possible`` is as in ``outcomes``.
        """
        sums, squares = self.sums.sum(axis=0), self.squares.sum(axis=0)
        counts = np.append(0, sums[1:] ** 2 / np.maximum(squares[1:], _TINY))
        shares = counts / max(counts.sum(), _TINY)
        observables = len(sums).bit_length() - 1
        shares[[1 << bit for bit in range(observables) if (possible & ~self.failed) >> bit & 1]] = 1 / observables
        weights = np.transpose([self._failure_weights(only) for only in np.eye(len(sums), dtype=bool)])
        typical, missed = weights * np.sqrt(shares) / (self.paths * self._kept()[2])
        return typical, missed * np.sqrt(UNSEEN_FAILURES)

    def _failure_weights(self, failures: Bools) -> tuple[float, float]:
        """That of a typical failure with one of these labels, and that of one which was missed.

        If none was seen, other failures stand in for them, or else the paths that came closest to one.
        """
        if not failures.any():
            return 0.0, 0.0
        if not self.heaviest:
            closest = np.flatnonzero(self.sums[DISCARDED + 1 :, 0])[0] + DISCARDED + 1
            return self.lightest, float(self.squares[closest, 0] / self.sums[closest, 0])
        labels = failures if self.sums[:, failures].any() else np.arange(len(failures)) > 0
        total, squares = float(self.sums[:, labels].sum()), self.squares[:, labels]
        typical, heaviest = float(squares.sum() / total), min(self.heaviest, float(np.sqrt(squares.max())))
        return typical, max(heaviest, min(_RARE_OVER_TYPICAL * typical, _RARE_OVER_RATE * total / self.paths, 1))

    def _kept(self) -> tuple[Floats, Floats, float]:
        """The masses and their variances without the shots that post-selection discards, and their sum."""
        values, variances = self._normalized()
        values[DISCARDED] = variances[DISCARDED] = 0
        if not (kept := float(values.sum())):
            raise ValueError("post-selection kept no shot of an injection: lower the noise, or give magic_error")
        return values, variances, kept

    def _normalized(self) -> tuple[Floats, Floats]:
        """The masses add up to 1, so the weights' excess is noise. Regression gives each cell its share of that.

        Dividing by the sum instead would pass the noise of the common cells on to the rare ones.
        """
        shares = self.squares / max(self.squares.sum(), _TINY)
        values = np.maximum(self.sums - (self.sums.sum() - self.paths) * shares, 0)
        return values / self.paths, self.squares * (1 - shares) / self.paths**2


class PoolOutcomes(NamedTuple):
    """The distribution of a layer's level and label.

    Attributes:
        values: [level, label].
        variances, units, unseen: As in ``Masses``, by [level, whether the label is an error].
    """

    values: Floats
    variances: Floats
    units: Floats
    unseen: float

    @classmethod
    def mixed(cls, parts: list[tuple[float, "PoolOutcomes"]]) -> Self:
        """Of independent samples, each of which stands for a share of the shots."""
        return cls(
            np.sum([share * each.values for share, each in parts], axis=0),
            np.sum([share**2 * each.variances for share, each in parts], axis=0),
            np.max([share * each.units for share, each in parts], axis=0),
            sum(share**2 * each.unseen for share, each in parts),
        )

    @property
    def errors(self) -> Floats:
        return self.values[:, 1:]

    @property
    def error_rate(self) -> float:
        return float(self.errors.sum())

    @property
    def error_rate_variance(self) -> float:
        return float(self.variances[:, 1].sum() + self.unseen)

    @property
    def masses(self) -> Masses:
        values = np.column_stack([self.values[:, 0], self.errors.sum(axis=1)])
        return Masses(values, self.variances, np.zeros((0, LEVELS, 2)), self.units, np.array(self.unseen))
