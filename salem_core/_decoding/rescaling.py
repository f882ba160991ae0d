"""Bringing a rough error model to the rates at which a run's detectors fire.

An error of probability p has the *hazard* -log|1 - 2p|. Hazards add: a detector's is the sum of those of its errors.
"""

from typing import Any, NamedTuple

import numpy as np

from salem_core._algebra import Bools, Floats, Ints

_SWEEPS = 20
# A detector's observed rate is mixed with the model's, as if that had been seen so many times.
_PRIOR_EVENTS = 10
# The overall scale leaves out this share of the detectors, the ones that fire most beyond the model.
_HOTTEST = 0.1
_SIGMAS = 5
# A detector is dead if it fires this much less than it should, and should have fired at least so many times.
_DEAD_SHARE, _DEAD_EVENTS = 0.03, 30
# It is random if it fires at this rate or more, with a hazard so many times the expected one.
_RANDOM_RATE, _RANDOM_EXCESS = 0.35, 3
_MAX_HAZARD = 4.0


class Rescaled(NamedTuple):
    """
    Attributes:
        probabilities: Of the errors.
        scale: The typical factor on their hazards.
        inverted: The detectors that the model has the wrong way round.
        broken: Those that say nothing, since they are stuck, or fire at random.
    """

    probabilities: Floats
    scale: float
    inverted: Bools
    broken: Bools


def rescale_errors(probabilities: Floats, detectors: Any, fired: Ints, shots: int) -> Rescaled:
    """From a sparse 0/1 matrix ``detectors[error, detector]``, and the number of shots in which each detector fired."""
    is_random = probabilities == 0.5
    hazards = hazard(np.where(is_random, 0, probabilities))
    expected = detectors.T @ hazards
    # A detector that the model already takes for random has nothing to be compared with.
    is_compared = detectors.T @ (1.0 * is_random) == 0
    rates = np.where(detectors.T @ (1.0 * (probabilities > 0.5)) % 2 == 1, 1 - fired / shots, fired / shots)
    inverted = is_compared & (rates > 0.5 + _SIGMAS / (2 * np.sqrt(shots)))
    rates = np.where(inverted, 1 - rates, np.minimum(rates, 0.5))
    observed = np.minimum(hazard(rates), _MAX_HAZARD)

    scale = _overall_scale(observed[is_compared], expected[is_compared], shots)
    wanted = shots * probability(scale * expected)
    is_dead = (wanted >= _DEAD_EVENTS) & (shots * rates < _DEAD_SHARE * wanted)
    is_hot = (rates >= _RANDOM_RATE) & (observed > _RANDOM_EXCESS * scale * expected) & (shots * rates >= _DEAD_EVENTS)
    broken = is_compared & (is_dead | is_hot | ((expected == 0) & (rates > 0)))

    trust = (wanted + shots * rates) / (wanted + shots * rates + 2 * _PRIOR_EVENTS)
    targets = trust * observed + (1 - trust) * scale * expected
    used = np.flatnonzero(is_compared & ~broken & (expected > 0))
    fitted = probability(_matched(scale * hazards, detectors[:, used], targets[used]))
    fitted = np.where(is_random, 0.5, np.where(probabilities > 0.5, 1 - fitted, fitted))
    return Rescaled(fitted, scale, inverted, broken)


def hazard(probabilities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log1p(-2 * np.minimum(probabilities, 1 - probabilities))


def probability(hazards: Floats) -> Floats:
    return -np.expm1(-hazards) / 2


def _overall_scale(observed: Floats, expected: Floats, shots: int) -> float:
    """One event is added, so that a run without any leaves some noise."""
    modelled = np.flatnonzero(expected > 0)
    order = modelled[np.argsort(observed[modelled] / expected[modelled])]
    usual = order[: len(order) - int(_HOTTEST * len(order))]
    return float((observed[usual].sum() + 2 / shots) / expected[usual].sum()) if len(usual) else 1.0


def _matched(hazards: Floats, detectors: Any, targets: Floats) -> Floats:
    """Iterative scaling: each error takes the geometric mean of the factors that its detectors ask for."""
    sizes = np.maximum(detectors @ np.ones(len(targets)), 1)
    for _ in range(_SWEEPS):
        hazards = hazards * np.exp(detectors @ np.log(targets / (detectors.T @ hazards)) / sizes)
    return np.minimum(hazards, _MAX_HAZARD)
