"""The result of a mitigated experiment."""

import math
from dataclasses import dataclass

from salem_core._doubts import Doubted, is_trusted


class NoEstimateError(RuntimeError):
    """No shot was accepted, so there is nothing to average."""


@dataclass(frozen=True, kw_only=True)
class Estimate(Doubted):
    """An expectation value with its error bar.

    Attributes:
        value: The weighted mean of the mitigated outcomes.
        stderr: One standard error of ``value``.
        shots: All shots, rejected ones included.
        accepted: The shots with a non-zero weight.
        effective_shots: (sum of weights)^2 / (sum of squared weights).
        observed_overhead: The time of the shots over the sum of their weights: the measured counterpart of the
            predicted overhead.
        warnings: The messages of its ``doubts``.

    >>> from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate
    >>> program = memory_program(100, noise=CircuitNoise(two_qubit=1e-3))
    >>> (found,) = simulate(program, Plan(characterize(program, threshold=0.2)), 10_000, seed=1).estimates()
    >>> found.effective_shots <= found.accepted < found.shots
    True
    """

    value: float
    stderr: float
    shots: int
    accepted: int
    effective_shots: float
    observed_overhead: float
    warnings: tuple[str, ...] = ()

    @property
    def trusted(self) -> bool:
        """Whether no doubt is larger than the error bar."""
        return is_trusted(self.doubts, self.stderr)


def exp_or_inf(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf
