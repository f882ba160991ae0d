"""What a fitted curve fails to explain, and the value that does not lean on it.

With many shots every form of the curve is rejected. So the shots are cut into groups by the model's confidence, and the
loss of group k is taken to miss the curve F by a random share of itself:

    m_k = v (F_k + spread s_k z_k) + shot noise,      s_k = (1 - F_k^2) / 2,      z_k ~ N(0, 1)

``spread`` is the least that explains the means m_k. At 0 all shots count as in the plain fit. The larger it is, the
more the value rests on the surest groups, which have little loss to be wrong about.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc

from salem_core._algebra import Floats, Ints
from salem_core._characterization.sampled.rates import sign_variances
from salem_core._characterization.self_calibrated.entries import Entries

MAX_SPREAD = 3.0
MIN_VARIANCE = 0.05
"""No outcome is weighted as more certain than this, or a fit would rest on the few failures of the surest shots."""

# A group ends at this share of the shots, or this far below its first ratio, once it has enough for a Gaussian mean.
_GROUP_SHARE, _GROUP_RATIOS, _MIN_SHOTS = 0.1, 0.75, 30
# Beyond this ratio all shots are as good as sure.
_SURE_RATIO = 12.0
# The curve is taken as it is unless chance would give such residuals less often than this.
_FALSE_ALARMS = 0.02
# The value and the temperature.
_FITTED = 2
# A group's mean shows the value to be at least its own size, less so many standard errors.
_SIGMAS = 2.5
_TINY = 1e-300
# The size of the value is divided by, and its square must stay far above _TINY.
_LEAST_SIZE = _TINY**0.25


def confidence_groups(entries: Entries, ratios: Floats) -> Ints:
    """The group of each entry, the surest first. They go by the model alone, so no fit can merge what disagrees."""
    distinct, of_entry = np.unique(-np.minimum(ratios, _SURE_RATIO), return_inverse=True)
    shots, groups = np.bincount(of_entry, entries.shots), np.zeros(len(distinct), dtype=np.int64)
    left, filled, start = shots.sum(), 0.0, distinct[0]
    for index in range(1, len(distinct)):
        filled, left = filled + shots[index - 1], left - shots[index - 1]
        is_full = filled >= _GROUP_SHARE * shots.sum() or distinct[index] - start > _GROUP_RATIOS
        ends = is_full and min(filled, left) >= _MIN_SHOTS
        groups[index] = groups[index - 1] + ends
        if ends:
            filled, start = 0.0, distinct[index]
    return groups[of_entry]


@dataclass(frozen=True, eq=False)
class Misfit:
    """Of one curve, whose ``fidelities`` are by entry. The properties are by group."""

    entries: Entries
    groups: Ints
    fidelities: Floats
    spread: float = 0.0

    @classmethod
    def of(cls, entries: Entries, groups: Ints, fidelities: Floats, was_found: bool = False) -> Self:
        """``was_found`` says that an earlier curve has shown a misfit, which then needs no further proof."""

        def excess(spread: float) -> float:
            return cls(entries, groups, fidelities, spread).squares - plain.freedom

        plain = cls(entries, groups, fidelities)
        if excess(0) <= 0 or not (was_found or plain.p_value < _FALSE_ALARMS):
            return plain
        spread = MAX_SPREAD if excess(MAX_SPREAD) > 0 else brentq(excess, 0, MAX_SPREAD, xtol=1e-4)
        return cls(entries, groups, fidelities, spread)

    @property
    def freedom(self) -> int:
        return max(len(self.shots) - _FITTED, 1)

    @property
    def squares(self) -> float:
        """Chi-squared, of the groups' residuals."""
        variances = self._shot_variances + self._misfit_variances
        value = (self._curve * self.means / variances).sum() / ((self._curve**2 / variances).sum() + _TINY)
        return float(((self.means - value * self._curve) ** 2 / variances).sum())

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.freedom, self.squares))

    @property
    def outcome_variances(self) -> Floats:
        """For each entry: what the misfit adds to the variance of one outcome, as all of a group share it."""
        return (self.shots * self._misfit_variances)[self.groups]

    def corrected(self) -> Floats:
        """The entries' fidelities, each moved towards what its group shows by the share that is not shot noise."""
        if not self.spread:
            return self.fidelities
        shown = self.means / (self._weights @ self.means or _TINY)
        return np.clip(self.fidelities + (self._shown_share * (shown - self._curve))[self.groups], -1, 1)

    def carried(self, change: Floats) -> Floats:
        """What a change of the curve does to ``corrected``. A group that speaks for itself moves with the value."""
        by_group = self._grouped(change)
        through_value = self._curve * (self._weights @ by_group)
        return change + (self._shown_share * (through_value - by_group))[self.groups]

    @property
    def relative_error(self) -> float:
        """What the value's error gains over that of the plain fit, by the misfit and by leaning on fewer shots."""
        if not self.spread:
            return 0.0
        plain = self.shots * self._curve / (self.shots @ self._curve**2 + _TINY)
        own = self._weights**2 @ (self._shot_variances + self._misfit_variances)
        return float(np.sqrt(np.maximum(own - plain**2 @ self._shot_variances, 0)) / self._size)

    @cached_property
    def shots(self) -> Floats:
        return np.bincount(self.groups, self.entries.shots).astype(float)

    @cached_property
    def means(self) -> Floats:
        return np.bincount(self.groups, self.entries.sums) / self.shots

    @cached_property
    def _curve(self) -> Floats:
        return self._grouped(self.fidelities)

    @cached_property
    def _size(self) -> float:
        """That of the value: by the plain fit, or by the group that proves more."""
        fitted = abs((self.shots * self._curve) @ self.means) / (self.shots @ self._curve**2 + _TINY)
        proven = np.abs(self.means) - _SIGMAS * np.sqrt(sign_variances(self.means, self.shots))
        return float(np.clip(max(fitted, proven.max()), _LEAST_SIZE, 1))

    @cached_property
    def _shot_variances(self) -> Floats:
        """A rare outcome that is more frequent than expected also scatters more."""
        return sign_variances(np.minimum(np.abs(self.means), self._size * np.abs(self._curve)), self.shots)

    @cached_property
    def _misfit_variances(self) -> Floats:
        """A group's loss is the larger of the curve's and of that which it shows."""
        sign = np.sign((self.shots * self._curve) @ self.means)
        lower = np.clip(np.minimum(self._curve, sign * self.means / self._size), 0, 1)
        return (self._size * self.spread * (1 - lower**2) / 2) ** 2

    @cached_property
    def _weighting_variances(self) -> Floats:
        return np.maximum(self._shot_variances, MIN_VARIANCE / self.shots) + self._misfit_variances

    @cached_property
    def _weights(self) -> Floats:
        """Those with which the groups' means add up to the value."""
        weights = self._curve / self._weighting_variances
        return weights / (weights @ self._curve + _TINY)

    @cached_property
    def _shown_share(self) -> Floats:
        return self._misfit_variances / self._weighting_variances

    def _grouped(self, values: Floats) -> Floats:
        return np.bincount(self.groups, self.entries.shots * values) / self.shots
