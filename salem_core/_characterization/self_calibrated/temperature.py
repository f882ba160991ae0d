"""Fitting mean outcomes to v tanh(L / 2T), for one way to reckon the confidence L.

The fit is by weighted least squares. Unlike maximum likelihood it lets |v| exceed 1, so it has no bias at that edge.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from salem_core._algebra import Floats

PRIOR_WIDTH = np.log(2)
"""Before the outcomes are seen, log T has this standard deviation about 0."""

_LOG_TEMPERATURES = np.linspace(-5, 5, 21)
# The interval of T is that of two standard errors.
_SIGMAS = 2
_SMALLEST_SCALE, _TINY = 1e-3, 1e-300


class CurveFit(NamedTuple):
    """
    Attributes:
        cost: Minus twice the logarithm of the likelihood and the prior, up to a constant.
        fidelities: For each entry, at the best temperature.
        deviation: Their change by one standard error.
        width: The standard error of log T.
    """

    cost: float
    fidelities: Floats
    deviation: Floats
    width: float


@dataclass(frozen=True, eq=False)
class Curve:
    """Entries of so many ``shots``, each with one confidence and the sum of its outcomes.

    Attributes:
        variances: Of one outcome in each.
    """

    confidences: Floats
    shots: Floats
    sums: Floats
    variances: Floats

    def fit(self) -> CurveFit:
        """The error comes from the cost's profile, since its curvature says nothing where tanh is flat."""
        best, fidelities = self._best, self._fidelities(self._best)
        ends = [self._end_towards(limit) for limit in _LOG_TEMPERATURES[[0, -1]]]
        weights = self._weights(fidelities)
        # Fidelities that are s times smaller make the value 1 / s times larger. Over s, a change is linear in that.
        changes = [
            (other - fidelities) / max(float(weights @ other), _SMALLEST_SCALE) for other in map(self._fidelities, ends)
        ]
        larger = max(changes, key=lambda change: abs(float(weights @ change)))
        return CurveFit(self._cost(best), fidelities, larger / _SIGMAS, (ends[1] - ends[0]) / (2 * _SIGMAS))

    def means(self) -> tuple[float, Floats]:
        """The best v, within [-1, 1], and the fidelities that go with it."""
        f = self._fidelities(self._best)
        value = (self.sums / self.variances) @ f / ((self.shots / self.variances) @ f**2 + _TINY)
        return float(np.clip(value, -1, 1)), f

    @cached_property
    def _best(self) -> float:
        start, step = min(_LOG_TEMPERATURES, key=self._cost), _LOG_TEMPERATURES[1] - _LOG_TEMPERATURES[0]
        return minimize_scalar(self._cost, bounds=(start - step, start + step), method="bounded").x

    def _end_towards(self, limit: float) -> float:
        """Where the interval of log T ends on that side."""
        ceiling = self._cost(self._best) + _SIGMAS**2
        if self._cost(limit) <= ceiling:
            return limit
        return brentq(lambda at: self._cost(at) - ceiling, self._best, limit, xtol=1e-5)

    def _weights(self, fidelities: Floats) -> Floats:
        """Those with which the entries' mean outcomes add up to the mitigated value."""
        return self.shots * fidelities / (self.shots @ fidelities**2 + _TINY)

    def _fidelities(self, log_temperature: float) -> Floats:
        return np.tanh(self.confidences * (np.exp(-log_temperature) / 2))

    def _cost(self, log_temperature: float) -> float:
        """With weighted sums, the best v is sum(f x) / sum(f^2), and lowers the squares by sum(f x)^2 / sum(f^2)."""
        f = self._fidelities(log_temperature)
        explained = ((self.sums / self.variances) @ f) ** 2 / ((self.shots / self.variances) @ f**2 + _TINY)
        return float((log_temperature / PRIOR_WIDTH) ** 2 - explained)
