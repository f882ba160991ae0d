"""A run cut into blocks of consecutive shots, whose scatter shows drift and correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from salem_core._algebra import Floats
from salem_core._characterization import MAX_BINS, Binned
from salem_core._shots.decoded.postprocessor import Postprocessor

_MIN_BLOCK_SHOTS, _MIN_BLOCKS = 4, 16
# Blocks times observables, which bounds the memory.
_MAX_TABLES = 1 << 14
# Correlations that outlast a block show between so many groups of blocks, and a drift between so many.
_GROUPS, _DRIFT_GROUPS = 16, 4


def count_blocks(shots: int, observables: int) -> int:
    return max(1, min(shots // _MIN_BLOCK_SHOTS, MAX_BINS, max(_MAX_TABLES // observables, _MIN_BLOCKS)))


@dataclass(frozen=True, eq=False)
class Blocks:
    """For each block, its part of the error of ``value`` = sum(y) / sum(w).

    Attributes:
        shares: The block's sum of w over the run's.
        residuals: Its sum of y - value w, in the same unit.
        variance: That of ``value``, if the shots are independent.
    """

    value: float
    shares: Floats
    residuals: Floats
    variance: float

    @classmethod
    def of(cls, processor: Postprocessor, binned: Binned | None) -> "Blocks | None":
        """None if the blocks were not counted, or no shot is accepted."""
        if binned is None:
            return None
        classes = processor.classes[binned.levels]
        w = np.exp(processor.log_weights)[classes]
        y = w * processor.multipliers[classes] * (1 - 2 * binned.wrong)
        if not (total := binned.shots @ w):
            return None
        value = float(binned.shots @ y / total)
        errors = (y - value * w) / total
        # As in the tally, two shots of the opposite outcome are counted in.
        unseen = 8 * (binned.shots @ (y / total) ** 2) / (binned.shots @ (w > 0))
        shares, residuals = np.array([np.bincount(binned.bins, binned.shots * each) for each in (w / total, errors)])
        return cls(value, shares, residuals, float(binned.shots @ errors**2 + unseen))

    def scatter(self, false_alarms: float) -> float:
        """The variance that drift and correlations add to that of independent shots.

        Few groups measure it so roughly that a test would make the error bar jump as shots are added. So their scatter
        takes the place of the shots' variance as soon as it is the larger, and the sum never grows.
        """
        (of_blocks, chance), (of_groups, _) = self._excess(len(self.shares)), self._excess(_GROUPS)
        # In units of the shots' variance, a ratio r shows the further scatter r - 1. For the blocks that is added, to
        # the total r. For the groups it replaces the shots' own 1, which adds r - 2.
        by_blocks = of_blocks - 1 if chance < false_alarms / 2 else 0
        by_groups = of_groups - 2
        return self.variance * max(by_blocks, by_groups, 0)

    def are_correlated(self, false_alarms: float) -> bool:
        return min(self._excess(groups)[1] for groups in (len(self.shares), _GROUPS)) < false_alarms / 2

    def drift(self, false_alarms: float) -> Floats | None:
        """The value in each quarter of the run, if those differ by more than neighbouring blocks do."""
        if len(self.shares) < _MIN_BLOCKS or not self.variance:
            return None
        differences = np.diff(self.residuals)
        variance = max(self.variance, differences @ differences / 2 * len(self.shares) / len(differences))
        shares, residuals = self._grouped(_DRIFT_GROUPS)
        if not shares.all() or chdtrc(_DRIFT_GROUPS - 1, (residuals**2 / shares).sum() / variance) > false_alarms:
            return None
        return self.value + residuals / shares

    def _excess(self, groups: int) -> tuple[float, float]:
        """The variance between so many groups over that of independent shots, and the chance of so large a ratio."""
        shares, residuals = self._grouped(groups)
        freedom = int(np.count_nonzero(shares)) - 1
        if freedom < 1 or not self.variance:
            return 1.0, 1.0
        ratio = float(residuals @ residuals / (1 - shares @ shares) / self.variance)
        # Where few shots carry the weight, groups of unequal weight have fewer degrees of freedom.
        freedom = min(freedom, max(round(1 / float(shares @ shares)) - 1, 1))
        return ratio, float(chdtrc(freedom, ratio * freedom))

    def _grouped(self, groups: int) -> tuple[Floats, Floats]:
        group = np.arange(len(self.shares)) * groups // len(self.shares)
        return np.bincount(group, self.shares).astype(float), np.bincount(group, self.residuals).astype(float)


def shot_correlations(blocks: Sequence[Blocks]) -> Floats | None:
    """Between the shot noise of several observables of one run; None if there are too few blocks to tell."""
    residuals = np.array([each.residuals for each in blocks])
    if residuals.shape[1] < _MIN_BLOCKS:
        return None
    norms = np.linalg.norm(residuals, axis=1, keepdims=True)
    directions = np.divide(residuals, norms, out=np.zeros_like(residuals), where=norms > 0)
    correlations = directions @ directions.T
    np.fill_diagonal(correlations, 1)
    return correlations
