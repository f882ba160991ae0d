"""What a method does in each sampled class of one observable, and how well that is known."""

import math
from dataclasses import dataclass, replace

import numpy as np

from salem_core._arrays import Floats, Ints
from salem_core._plans.cost import Cost
from salem_core._plans.methods import check_threshold, get_method
from salem_core._sampled.counts import LEVELS, by_class
from salem_core._sampled.partition import (
    classes_for_rejection,
    classes_for_threshold,
    optimal_classes,
    repeated_time_fraction,
)
from salem_core._sampled.rates import Histogram, class_rates, logical_error_rate, pooled
from salem_core._statistics.estimate import Estimate, NoEstimateError
from salem_core._statistics.tally import Tally

# Past this relative error, the reciprocal of a calibrated fidelity is too skewed for an error bar.
_MAX_CALIBRATION_ERROR = 0.2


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
    training: Histogram, calibration: Histogram, name: str, threshold: float | None, repeat: int
) -> ClassPlan:
    """Chooses the classes from one set of counts[level, outcome] or masses, and calibrates them on another."""
    method, threshold = get_method(name), check_threshold(threshold)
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
        classes = optimal_classes(training, 2)

    measured = class_rates(calibration, classes)
    probabilities, count = measured.probabilities, len(measured.rates)
    accepted = np.arange(count) < (1 if method.rejects else count)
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
        spread = slopes @ measured.covariance @ slopes + 2 * ((shares * variances) ** 2).sum()
        spread += 4 * weights.max() * measured.unseen
        error = math.sqrt(spread) / (probabilities @ weights) if weights.any() else math.inf

    with np.errstate(divide="ignore"):
        # The weights' distances from 1 keep their digits at error rates where the weights themselves do not.
        loss = min(float(probabilities @ losses), 1.0) if probabilities @ weights > 0 else 1.0
        log_overhead = max(0.0, -repeat * float(np.log1p(-loss)))
        fraction = repeated_time_fraction(np.array(probabilities @ accepted), repeat if method.mid_shot else 1)
        cost = Cost(name, repeat, logical_error_rate(both)[0], log_overhead, float(fraction))
        return ClassPlan(classes, rates, np.log(weights), np.log(factors), error, cost)
