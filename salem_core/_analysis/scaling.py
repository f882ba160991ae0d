"""One method's figures for a layer, and what follows from them at any volume."""

import math
from dataclasses import dataclass

from salem_core._execution import check_count, check_positive
from salem_core._mitigation import exp_or_inf, repeated_time_fraction

_UNBOUNDED = 1 << 100


@dataclass(frozen=True, kw_only=True)
class Scaling:
    """How a method's cost and error grow with the volume, for an observable whose outcomes have size 1.

    Attributes:
        error_rate: Of a layer, before mitigation.
        growth: The logarithm of a layer's factor in the shot overhead.
        decay: Minus the logarithm of the factor by which a layer shrinks the estimate; 0 if it is unbiased.
        bias_is_bound: The observable is unknown, so ``decay`` counts every error that is left, and each one
            may change the outcome by 2.
        weight_growth: A layer's term in log(shots / effective shots).
        stop_rate: Minus the logarithm of a layer's acceptance, if a rejection stops the shot; otherwise 0.
        width: The number of layers that run side by side,
        step_fraction: and the fraction of their time that a shot runs for, if it can stop among them.
        shot_cost: The space-time cost of a shot, in error-corrected shots.
        channel_error: The relative standard error that a sampled characterization adds for each layer.
        threshold: That of a binary method, where it is known.
    """

    method: str
    error_rate: float
    growth: float = 0.0
    decay: float = 0.0
    bias_is_bound: bool = False
    weight_growth: float = 0.0
    stop_rate: float = 0.0
    width: int = 1
    step_fraction: float = 1.0
    shot_cost: float = 1.0
    channel_error: float = 0.0
    threshold: float | None = None

    def log_overhead(self, volume: float) -> float:
        steps = check_positive("volume", volume) / self.width
        fraction = self.step_fraction * float(repeated_time_fraction(-self.stop_rate * self.width, steps))
        return volume * self.growth + math.log(min(fraction, 1.0))

    def overhead(self, volume: float) -> float:
        """In shots, or in QPU time for ``inv-msrej``."""
        return exp_or_inf(self.log_overhead(volume))

    def blowup_rate(self, volume: float) -> float:
        """log(overhead) / (volume x error rate), or 0 without errors."""
        return self.log_overhead(volume) / (volume * self.error_rate) if self.error_rate else 0.0

    def bias(self, volume: float) -> float:
        """What the estimate loses if the ideal value is 1."""
        return (2 if self.bias_is_bound else 1) * abs(math.expm1(-check_positive("volume", volume) * self.decay))

    def variance(self, volume: float, value: float = 0.0) -> float:
        """Shots times the squared standard error, for an ideal ``value``. At 0 it is largest: the shot overhead."""
        if not abs(value) <= 1:
            raise ValueError(f"value must lie between -1 and 1, not {value!r}")
        bound = exp_or_inf(check_positive("volume", volume) * self.growth)
        if bound == math.inf:
            return bound
        mean = value * max(1 - self.bias(volume), 0)
        return bound * max(1 - mean**2 * math.exp(volume * (self.weight_growth - self.growth)), 0)

    def shots(self, volume: float, precision: float) -> float:
        """The shots, rejected ones included, that keep the standard error within ``precision`` at any value."""
        needed = self.variance(volume) / check_positive("precision", precision) / precision
        return math.ceil(needed) if needed < 2**53 else needed

    def statistical_error(self, volume: float, budget: float) -> float:
        """The bound on the standard error, for the space and time of ``budget`` full error-corrected shots."""
        shots = check_positive("budget", budget) / self.shot_cost
        return exp_or_inf((self.log_overhead(volume) - math.log(shots)) / 2)

    def total_error(self, volume: float, budget: float) -> float:
        """The bias plus the statistical error."""
        return self.bias(volume) + self.statistical_error(volume, budget)

    def largest_volume(self, accuracy: float, budget: float) -> float:
        """The most layers whose total error is within ``accuracy``: a whole number, or infinity."""
        accuracy = check_positive("accuracy", accuracy)
        low, high = 0, _UNBOUNDED
        if self.total_error(high, budget) <= accuracy:
            return math.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.total_error(middle, budget) <= accuracy else (low, middle)
        return low

    def per_round(self, rounds: int) -> "Scaling":
        """The same, with each layer counted as ``rounds`` layers in a row."""
        rates = ("error_rate", "growth", "decay", "weight_growth", "stop_rate", "channel_error")
        rounds = check_count("rounds", rounds)
        return Scaling(**vars(self) | {name: getattr(self, name) / rounds for name in rates})
