"""A detector that fires far too often by itself: is it a real error at the boundary, or a misfire?

The syndromes cannot tell, and the outcomes x can, whatever their value v. Let the detector d have the hazard H, and let
the errors that fire it and also flip the observable have the hazard S. Up to a common factor,

    |mean of x| = exp(-S)      and      |mean of x (-1)^d| = exp(S - H).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from salem_core._algebra import Bools, Floats, Ints

# The shares of the detector's own hazard that are tried for the errors that flip the observable.
_SHARES = np.linspace(0, 1, 101)
# A preferred share stays unless another lowers chi-squared by this much.
_EVIDENCE = 16.0
# Beside the shot noise, the direction of the two means is uncertain by this angle.
_ANGLE_ERROR = 0.01
# No error of the model becomes impossible.
_SMALLEST_FACTOR = 1e-3


@dataclass(frozen=True, eq=False)
class Boundary:
    """A hot detector that some errors fire alone while they flip an observable.

    Attributes:
        errors: All that fire it.
        flips, is_alone: For each of those, whether it flips the observable, and whether it fires no other detector.
        means: The sizes of the mean of x and of x (-1)^d.
    """

    detector: int
    errors: Ints
    flips: Bools
    is_alone: Bools
    means: Floats
    shots: int

    def explained(self, hazards: Floats, observed: Floats, misfires: Floats) -> tuple[Floats, float]:
        """The errors' hazards and that of the detector's misfires, which together give it the ``observed`` one."""
        own, flipping, harmless = hazards[self.errors], self.flips & self.is_alone, ~self.flips & self.is_alone
        alone = own[self.is_alone].sum() + misfires[self.detector]
        available = max(observed[self.detector] - own[~self.is_alone].sum(), alone)
        # Two shares are preferred to the best fit: that which leaves the flips as they are, and the model's own.
        preferred = own[flipping].sum() / np.array([available, alone])
        shares = np.append(preferred, _SHARES)
        shared = own[self.flips & ~self.is_alone].sum() + shares * available
        angles = np.arctan(np.exp(2 * shared - available - own[~self.is_alone].sum()))
        misses = self.means[0] * np.sin(angles) - self.means[1] * np.cos(angles)
        squares = misses**2 / (1 / self.shots + _ANGLE_ERROR**2 * self.means @ self.means)
        is_allowed = squares[: len(preferred)] - squares.min() <= _EVIDENCE
        share = preferred[is_allowed][0] if is_allowed.any() else shares[squares.argmin()]

        rest = (1 - share) * available
        factors = np.ones(len(own))
        factors[flipping] = max(share * available / own[flipping].sum(), _SMALLEST_FACTOR)
        if harmless.any():
            factors[harmless] = np.clip(rest / own[harmless].sum(), _SMALLEST_FACTOR, 1)
        changed = hazards.copy()
        changed[self.errors] *= factors
        return changed, max(rest - changed[self.errors[harmless]].sum(), 0)


def hot_boundaries(
    hazards: Floats,
    detectors: Any,
    observables: Any,
    is_hot: Bools,
    totals: Ints,
    shots: int,
    differing: Callable[[Ints], Floats],
) -> Iterator[Boundary]:
    """Each with the observable whose outcomes say most. The arguments are as in ``rescale_errors``."""
    count, by_detector = detectors.shape[1], detectors.tocsc()
    is_alone = (detectors @ np.ones(count) == 1) & (hazards > 0)
    hot = np.flatnonzero(is_hot)
    row, column = (detectors[is_alone][:, hot].T.astype(float) @ observables[is_alone]).nonzero()
    if not len(row):
        return
    pairs = np.column_stack([hot[row], count + column])
    means = np.abs(1 - 2 * np.column_stack([totals[pairs[:, 1]] / shots, differing(pairs)]))
    for detector in np.unique(pairs[:, 0]).tolist():
        best = np.where(pairs[:, 0] == detector, np.hypot(*means.T), -1).argmax()
        errors = by_detector[:, [detector]].nonzero()[0]
        flips = observables[errors][:, [column[best]]].toarray().ravel() > 0
        yield Boundary(detector, errors, flips, is_alone[errors], means[best], shots)
