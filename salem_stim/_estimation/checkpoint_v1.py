"""The name under which version 1 of the checkpoint format stored the simulated shots of ``estimate``.

It was a digest of every number in that release's plans, so finding those shots again takes the same numbers to the
last bit. Nothing here is used to mitigate, and none of it may change.
"""

import math
from dataclasses import dataclass

import numpy as np

from salem_core import MitigationProtocol
from salem_core._algebra import Floats, Ints
from salem_core._characterization import Samples, class_rates
from salem_core._mitigation import Cost, get_method, repeated_time_fraction
from salem_core._shots import Postprocessor

_STEP = 1e-4


@dataclass(frozen=True)
class PlanKey:
    classes: Ints
    flip_rates: Floats
    log_weights: Floats
    log_factors: Floats
    calibration_error: float
    cost: Cost


def plan_key(samples: Samples, processor: Postprocessor, protocol: MitigationProtocol | None) -> PlanKey:
    """For the processor that these samples gave."""
    cost, classes = processor.cost, processor.classes
    method, repeat = get_method(cost.method), cost.volume
    measured = class_rates((samples.pooled() if method.partition == "one" else samples).calibration, classes)
    probabilities, count = measured.probabilities, len(measured.rates)
    accepted = ~processor.plan.characterization._contexts[0].layer.rejected
    rates: Floats
    rates, weights, factors, error = np.zeros(count), 1.0 * accepted, np.ones(count), 0.0
    losses = 1 - weights
    if method.inverts:
        rates, variances = measured.rates, 4 * measured.variances
        fidelities = np.abs(1 - 2 * rates)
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
            weights = weights * (probabilities @ weights) / (shares @ gains**2)
            losses = 1 - weights

    with np.errstate(divide="ignore"):
        loss = min(float(probabilities @ losses), 1.0) if probabilities @ weights > 0 else 1.0
        log_overhead = max(0.0, -repeat * float(np.log1p(-loss)))
        log_acceptance = np.log1p(-min(float(probabilities @ ~accepted), 1.0))
        fraction = repeated_time_fraction(log_acceptance, repeat if method.mid_shot else 1)
        cost = Cost(cost.method, repeat, cost.logical_error_rate, log_overhead, float(fraction))
        return PlanKey(classes, rates, np.log(weights), np.log(factors), error, cost)


def _gains(protocol: MitigationProtocol, fidelities: Floats) -> Floats:
    runs = np.array(protocol.targets(fidelities)) / fidelities
    return fidelities**2 * np.array([protocol.combine(values) for values in runs.T])
