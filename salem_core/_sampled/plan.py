"""What a method does in each sampled class of one observable, and how well that is known."""

import math
from dataclasses import dataclass, replace

import numpy as np

from salem_core._arrays import Floats, Ints
from salem_core._plans.cost import Cost
from salem_core._plans.methods import check_classes, check_protocol, check_threshold, get_method
from salem_core._plans.overhead import repeated_time_fraction
from salem_core._sampled.counts import LEVELS, by_class
from salem_core._sampled.partition import (
    classes_for_rejection,
    classes_for_threshold,
    optimal_classes,
)
from salem_core._sampled.rates import Histogram, class_rates, logical_error_rate, pooled
from salem_core._statistics.estimate import Estimate, NoEstimateError
from salem_core._statistics.protocols import MitigationProtocol
from salem_core._statistics.tally import Tally

# Past this relative error, the reciprocal of a calibrated fidelity is too skewed for an error bar.
_MAX_CALIBRATION_ERROR = 0.2
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class ClassPlan:
    """The inverse of a bit flip with probability e divides the outcome by the fidelity f = 1 - 2e.

    Attributes:
        classes: The class of each level.
        flip_rates: For each class, the probability e of the flip that is inverted.
        log_weights: For each class, log f^2; minus infinity for a rejected one.
        log_factors: For each class, log 1/|f|.
        calibration_error: The relative standard error that the calibration causes in one copy.
        cost: For all the copies that a shot chains.
    """

    classes: Ints
    flip_rates: Floats
    log_weights: Floats
    log_factors: Floats
    calibration_error: float
    cost: Cost

    @property
    def signs(self) -> Floats:
        return np.where(self.flip_rates > 0.5, -1.0, 1.0)

    def tally(self, counts: Ints) -> Tally:
        """For shots of one copy, from counts[level, whether the decoder was wrong]."""
        outcomes = np.outer(self.signs, [1, -1]).reshape(-1, 1)
        logs = np.repeat(self.log_weights, 2), np.repeat(self.log_factors, 2)
        return Tally.from_shots(*logs, outcomes, bounds=np.ones(1), counts=by_class(counts, self.classes).ravel())

    def check_recoverable(self) -> None:
        if self.calibration_error > _MAX_CALIBRATION_ERROR:
            raise NoEstimateError(
                "nothing can be recovered: in every accepted class the decoder does no better than a coin, as far "
                f"as the calibration shots can tell (logical error rate {self.cost.logical_error_rate:.3g}). The "
                "noise is too strong for this code and decoder, or the calibration has too few shots"
            )

    def estimate(self, tally: Tally) -> Estimate:
        """The tally's estimate, with the error of the calibration in its error bar."""
        self.check_recoverable()
        (estimate,) = tally.estimates()
        relative, warnings = self.cost.volume * self.calibration_error, estimate.warnings
        if relative > _MAX_CALIBRATION_ERROR:
            warnings += (f"the calibration alone is uncertain by {relative:.0%}: calibrate with more shots",)
        return replace(estimate, stderr=math.hypot(estimate.stderr, relative * estimate.value), warnings=warnings)


def plan_classes(
    training: Histogram,
    calibration: Histogram,
    name: str,
    threshold: float | None,
    repeat: int,
    max_classes: int | None = None,
    protocol: MitigationProtocol | None = None,
) -> ClassPlan:
    """Chooses the classes from one set of counts[level, outcome] or masses, and calibrates them on another."""
    method, threshold = get_method(name), check_threshold(threshold)
    most = check_classes(name, max_classes, threshold)
    check_protocol(name, protocol)
    both = pooled(training, calibration)
    classes: Ints
    if method.classes == "one":
        classes, calibration = np.zeros(LEVELS, dtype=np.int64), both
    elif method.classes == "fine":
        classes = optimal_classes(training)
    elif threshold is not None:
        classes = classes_for_threshold(training, threshold)
    elif method.rejects:
        classes = classes_for_rejection(training, repeat if method.mid_shot else 1)
    else:
        classes = optimal_classes(training, most)

    rejected = int(method.rejects and classes.any())
    if method.rejects and most > 2:
        classes = optimal_classes(training, most - 1, lowest=int(classes.sum()))

    measured = class_rates(calibration, classes)
    probabilities, count = measured.probabilities, len(measured.rates)
    accepted = np.arange(count) < count - rejected
    rates: Floats
    rates, weights, factors, error = np.zeros(count), 1.0 * accepted, np.ones(count), 0.0
    losses = 1 - weights
    if method.inverts:
        rates, variances = measured.rates, 4 * measured.variances
        fidelities = np.abs(1 - 2 * rates)
        # Noise adds its variance to the square of a fidelity. Left in, that would be a bias for each class.
        weights = accepted * np.maximum(fidelities**2 - variances, 0)
        losses = np.where(weights > 0, 4 * rates * (1 - rates) + variances, 1)
        factors = np.divide(fidelities, weights, out=factors, where=weights > 0)
        shares = probabilities * (weights > 0)
        slopes = 2 * shares * (1 - 2 * rates)
        if protocol is not None and shares.any():
            signed = np.where(weights > 0, 1 - 2 * rates, 1)
            low, gains, high = (_gains(protocol, signed * scale) for scale in (1 - _STEP, 1, 1 + _STEP))
            left = (shares * signed) @ gains / (probabilities @ weights)
            slopes = 2 * shares * (2 * signed - (high - low) / (2 * _STEP * left))
        spread = slopes @ measured.covariance @ slopes + 2 * ((shares * variances) ** 2).sum()
        spread += 4 * weights.max() * measured.unseen
        error = math.sqrt(spread) / (probabilities @ weights) if weights.any() else math.inf

        if protocol is not None and shares.any():
            rates, factors = (1 - signed**2 / gains) / 2, np.abs(gains) / np.where(weights > 0, weights, 1)
            # One common factor on the weights makes their mean the inverse of the overhead again.
            weights = weights * (probabilities @ weights) / (shares @ gains**2)
            losses = 1 - weights

    with np.errstate(divide="ignore"):
        # The weights' distances from 1 keep their digits at error rates where the weights themselves do not.
        loss = min(float(probabilities @ losses), 1.0) if probabilities @ weights > 0 else 1.0
        log_overhead = max(0.0, -repeat * float(np.log1p(-loss)))
        log_acceptance = np.log1p(-min(float(probabilities @ ~accepted), 1.0))
        fraction = repeated_time_fraction(log_acceptance, repeat if method.mid_shot else 1)
        cost = Cost(name, repeat, logical_error_rate(both)[0], log_overhead, float(fraction))
        return ClassPlan(classes, rates, np.log(weights), np.log(factors), error, cost)


def _gains(protocol: MitigationProtocol, fidelities: Floats) -> Floats:
    """For each class, f^2 times the factor by which the protocol multiplies its outcomes.

    A flip of the outcome can be made afterwards, so each run is the same shots scaled, and each class is
    combined on its own.
    """
    runs = np.array(protocol.targets(fidelities)) / fidelities
    return fidelities**2 * np.array([protocol.combine(values) for values in runs.T])
