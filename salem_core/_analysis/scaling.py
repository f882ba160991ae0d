"""One method's figures for a layer, and what follows from them at any volume."""

import math
from dataclasses import dataclass

from salem_core._execution import check_count, check_positive
from salem_core._mitigation import exp_or_inf, repeated_time_fraction

_UNBOUNDED = 1 << 100


@dataclass(frozen=True, kw_only=True)
class Scaling:
    """How a method's cost and error grow with the volume, for an observable whose outcomes have size 1.

    A volume is a number of layers, and need not be whole. The methods raise ``ValueError`` for a volume, a budget, a
    precision or an accuracy that is not positive and finite.

    Attributes:
        method: One of ``METHODS``, or ``"bare"`` or ``"em"`` for unencoded qubits.
        error_rate: Of a layer, before mitigation.
        growth: The logarithm of a layer's factor in the shot overhead.
        decay: Minus the logarithm of the factor by which a layer shrinks the estimate; 0 if it is unbiased.
        bias_is_bound: The observable is unknown, so ``decay`` counts every error that is left, and each one
            may change the outcome by 2.
        weight_growth: A layer's term in log(shots / effective shots).
        stop_rate: Minus the logarithm of a layer's acceptance, if a rejection stops the shot; otherwise 0.
        width: The number of layers that run side by side.
        step_fraction: The fraction of those layers' time that a shot runs for, if it can stop among them.
        shot_cost: The space-time cost of a shot, in error-corrected shots.
        channel_error: The relative standard error that a sampled characterization adds for each layer.
        threshold: That of a binary method, where it is known.

    >>> extlem = Scaling(method="extlem", error_rate=1e-4, growth=4e-4)
    >>> round(extlem.overhead(10_000), 1), extlem.largest_volume(accuracy=0.01, budget=1e6)
    (54.6, 11512)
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
        """The logarithm of ``overhead``.

        Args:
            volume: The number of layers.

        Returns:
            A number that stays finite where the overhead itself only overflows.
        """
        steps = check_positive("volume", volume) / self.width
        fraction = self.step_fraction * float(repeated_time_fraction(-self.stop_rate * self.width, steps))
        return volume * self.growth + math.log(min(fraction, 1.0))

    def overhead(self, volume: float) -> float:
        """The factor by which the method multiplies the cost of a given precision.

        Args:
            volume: The number of layers.

        Returns:
            The factor in shots, or in QPU time for ``inv-msrej``. It may be infinite.
        """
        return exp_or_inf(self.log_overhead(volume))

    def blowup_rate(self, volume: float) -> float:
        """The overhead's exponent for each expected logical error: the paper's lambda.

        Args:
            volume: The number of layers. It matters only if shots stop early.

        Returns:
            log(overhead) / (volume x error rate), or 0 without errors.
        """
        return self.log_overhead(volume) / (volume * self.error_rate) if self.error_rate else 0.0

    def bias(self, volume: float) -> float:
        """The error that no number of shots removes.

        Args:
            volume: The number of layers.

        Returns:
            What the estimate loses if the ideal value is 1 or, with ``bias_is_bound``, a bound for any observable.
        """
        return (2 if self.bias_is_bound else 1) * abs(math.expm1(-check_positive("volume", volume) * self.decay))

    def variance(self, volume: float, value: float = 0.0) -> float:
        """The variance for each shot, rejected ones included.

        Args:
            volume: The number of layers.
            value: The observable's ideal value.

        Returns:
            Shots times the squared standard error. At the value 0 it is largest: the shot overhead.

        Raises:
            ValueError: If ``value`` is outside [-1, 1].
        """
        if not abs(value) <= 1:
            raise ValueError(f"value must lie between -1 and 1, not {value!r}")
        bound = exp_or_inf(check_positive("volume", volume) * self.growth)
        if bound == math.inf:
            return bound
        mean = value * max(1 - self.bias(volume), 0)
        return bound * max(1 - mean**2 * math.exp(volume * (self.weight_growth - self.growth)), 0)

    def shots(self, volume: float, precision: float) -> float:
        """The shots that a precision takes, whatever the observable's value.

        Args:
            volume: The number of layers.
            precision: The standard error to reach. The bias is not counted.

        Returns:
            Their number, rejected ones included. From 2^53 on it is a float, and may be infinite.
        """
        needed = self.variance(volume) / check_positive("precision", precision) / precision
        return math.ceil(needed) if needed < 2**53 else needed

    def statistical_error(self, volume: float, budget: float) -> float:
        """The precision that a budget buys, whatever the observable's value.

        Args:
            volume: The number of layers.
            budget: The space and time to spend, in full error-corrected shots.

        Returns:
            The bound on the standard error. It leaves out ``channel_error``.
        """
        shots = check_positive("budget", budget) / self.shot_cost
        return exp_or_inf((self.log_overhead(volume) - math.log(shots)) / 2)

    def total_error(self, volume: float, budget: float) -> float:
        """The figure by which methods are compared.

        Args:
            volume, budget: As in ``statistical_error``.

        Returns:
            The bias plus the statistical error.
        """
        return self.bias(volume) + self.statistical_error(volume, budget)

    def largest_volume(self, accuracy: float, budget: float) -> float:
        """How far the method reaches.

        Args:
            accuracy: The total error that is allowed.
            budget: The space and time to spend, in full error-corrected shots.

        Returns:
            The most layers whose total error is within ``accuracy``: a whole number, possibly 0, or infinity.
        """
        accuracy = check_positive("accuracy", accuracy)
        low, high = 0, _UNBOUNDED
        if self.total_error(high, budget) <= accuracy:
            return math.inf
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.total_error(middle, budget) <= accuracy else (low, middle)
        return low

    def per_round(self, rounds: int) -> "Scaling":
        """Changes the unit of volume, as from a memory experiment to one of its rounds.

        Args:
            rounds: The number of layers in a row that each present layer is to count as.

        Returns:
            A copy whose rates are divided by ``rounds``.

        Raises:
            ValueError: If ``rounds`` is not a positive integer.
        """
        rates = ("error_rate", "growth", "decay", "weight_growth", "stop_rate", "channel_error")
        rounds = check_count("rounds", rounds)
        return Scaling(**vars(self) | {name: getattr(self, name) / rounds for name in rates})
