"""Bringing a rough error model to the rates at which a run's detectors fire.

An error of probability p has the *hazard* -log|1 - 2p|. Hazards add: a detector's is the sum of those of its errors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import eye_array, hstack, vstack

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding.boundaries import hot_boundaries
from salem_core._decoding.pairs import fit_to_pairs

_SWEEPS, _HOT_SWEEPS = 20, 200
# A detector's observed rate is mixed with the model's, as if that had been seen so many times.
_PRIOR_EVENTS = 10
# The overall scale leaves out this share of the detectors, the ones that fire most beyond the model.
_HOTTEST = 0.1
_SIGMAS = 5
# A detector is dead if it fires this much less than it should, and should have fired at least so many times.
_DEAD_SHARE, _DEAD_EVENTS = 0.03, 30
# It is hot if its hazard is so many times the expected one, and random if it also has this rate and no hot neighbour.
_HOT_EXCESS, _RANDOM_RATE = 1.7, 0.35
# Misfires start from this share of a hot detector's hazard, and so get only what its other errors cannot explain.
_FIRST_MISFIRES, _SMALLEST_EXCESS = 0.001, 0.01
_MAX_HAZARD = 4.0
# Above this rate, shot noise hides the hazard.
_SATURATED_RATE = 0.45


class Rescaled(NamedTuple):
    """
    Attributes:
        probabilities: Of the errors.
        misfires: For each detector, the probability that it fires alone, by an error that the model lacks.
        scale: The typical factor on their hazards.
        inverted: The detectors that the model has the wrong way round.
        broken: Those that say nothing, since they are stuck, or fire at random.
    """

    probabilities: Floats
    misfires: Floats
    scale: float
    inverted: Bools
    broken: Bools


def rescale_errors(
    probabilities: Floats,
    detectors: Any,
    observables: Any,
    totals: Ints,
    shots: int,
    differing: Callable[[Ints], Floats],
) -> Rescaled:
    """A shot's bits are its detectors, and then the flips of its observables.

    Args:
        detectors, observables: Sparse 0/1 matrices, as [error, detector] and [error, observable].
        totals: The number of shots in which each bit is set.
        differing: From pairs of bits to the share of the shots in which just one of the two is set.
    """
    fired = totals[: detectors.shape[1]]
    is_random = probabilities == 0.5
    hazards = hazard(np.where(is_random, 0, probabilities))
    expected = detectors.T @ hazards
    # A detector that the model already takes for random has nothing to be compared with.
    is_compared = detectors.T @ (1.0 * is_random) == 0
    rates = np.where(detectors.T @ (1.0 * (probabilities > 0.5)) % 2 == 1, 1 - fired / shots, fired / shots)
    inverted = is_compared & (rates > 0.5 + _SIGMAS / (2 * np.sqrt(shots)))
    rates = np.where(inverted, 1 - rates, np.minimum(rates, 0.5))
    observed = np.minimum(hazard(rates), _MAX_HAZARD)

    # A dead qubit makes its detectors random, and in a small code those are many.
    is_typical = is_compared & (rates < _SATURATED_RATE)
    is_typical = is_typical if is_typical.any() else is_compared
    scale = _overall_scale(observed[is_typical], expected[is_typical], shots)
    wanted = shots * probability(scale * expected)
    is_dead = (wanted >= _DEAD_EVENTS) & (shots * rates < _DEAD_SHARE * wanted)
    is_hot = (
        is_compared & (observed > _HOT_EXCESS * scale * expected) & (shots * rates > wanted + _SIGMAS * np.sqrt(wanted))
    )
    sizes, in_hot = detectors @ np.ones(len(fired)), detectors @ (1.0 * is_hot)
    is_alone = detectors.T @ (1.0 * ((in_hot == sizes) & (sizes > 1))) == 0
    is_busy = is_hot & is_alone & (rates >= _RANDOM_RATE)
    broken = is_compared & (is_dead | is_busy | ((expected == 0) & (rates > 0)))

    trust = (wanted + shots * rates) / (wanted + shots * rates + 2 * _PRIOR_EVENTS)
    targets = trust * observed + (1 - trust) * scale * expected
    targets = np.where(is_hot, observed, targets)
    used = np.flatnonzero(is_compared & ~broken & (expected > 0))
    hot = np.flatnonzero(is_hot & ~broken)
    start, misfires = scale * hazards, np.zeros(len(fired))
    if len(hot):
        start, misfires[hot] = _with_hot_spots(start, detectors, hot, observed, differing)
    matched = _matched(start, detectors[:, used], (targets - misfires)[used], _SWEEPS)
    is_usable = is_compared & ~broken & (expected > 0) & (misfires < _SMALLEST_EXCESS * observed + 1 / shots)

    def differing_upright(pairs: Ints) -> tuple[Floats, int]:
        shares = differing(pairs)
        return np.minimum(shares, 1 - shares), shots

    matched = np.minimum(fit_to_pairs(matched, detectors, rates, is_usable, differing_upright), _MAX_HAZARD)
    for boundary in hot_boundaries(matched, detectors, observables, is_hot, totals, shots, differing):
        matched, misfires[boundary.detector] = boundary.explained(matched, observed, misfires)
        broken[boundary.detector] = (
            is_busy[boundary.detector] and probability(misfires[boundary.detector]) >= _RANDOM_RATE / 2
        )
    fitted = probability(matched)
    fitted = np.where(is_random, 0.5, np.where(probabilities > 0.5, 1 - fitted, fitted))
    return Rescaled(fitted, probability(misfires * ~broken), scale, inverted, broken)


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


def _with_hot_spots(
    hazards: Floats, detectors: Any, hot: Ints, observed: Floats, differing: Callable[[Ints], Floats]
) -> tuple[Floats, Floats]:
    """The hazards, with the excess of the hot detectors put on the errors that cause it; and their misfires.

    Rates alone cannot tell which errors those are, but pairs can: those that fire both i and j have the hazard
    (H_i + H_j - H_(i xor j)) / 2. What is left goes to an error that fires only that detector, if there is one.
    """
    suspects = np.flatnonzero((detectors[:, hot] @ np.ones(len(hot)) > 0) & (hazards > 0))
    own = detectors[suspects].astype(float)
    row, other = (own[:, hot].T @ own).nonzero()
    pairs = np.unique(np.sort(np.column_stack([hot[row], other])[hot[row] != other]), axis=0)
    shares = differing(pairs)
    is_clear = np.minimum(shares, 1 - shares) < _SATURATED_RATE
    pairs, shared = pairs[is_clear], (observed[pairs].sum(axis=1) - hazard(shares))[is_clear] / 2
    # Where a pair says nothing, a neighbour's own rate still limits what it can share.
    singles = np.concatenate([hot, np.setdiff1d(other, hot)])
    features = hstack([own[:, singles], own[:, pairs[:, 0]] * own[:, pairs[:, 1]]], format="csr")
    expected = features.T @ hazards[suspects]
    excess = np.maximum(np.concatenate([observed[singles], shared]) - expected, _SMALLEST_EXCESS * expected)

    misfires = _FIRST_MISFIRES * (own[:, hot].T @ hazards[suspects])
    candidates = vstack([features, eye_array(len(hot), len(excess))], format="csr")
    added = _matched(np.concatenate([hazards[suspects], misfires]), candidates, excess, _HOT_SWEEPS)
    of_errors, of_misfires = np.split(added, [len(suspects)])
    return hazards + np.bincount(suspects, of_errors, len(hazards)), np.minimum(of_misfires, excess[: len(hot)])


def _matched(hazards: Floats, detectors: Any, targets: Floats, sweeps: int) -> Floats:
    """Iterative scaling: each error takes the geometric mean of the factors that its detectors ask for."""
    sizes = np.maximum(detectors @ np.ones(len(targets)), 1)
    for _ in range(sweeps):
        hazards = hazards * np.exp(detectors @ np.log(targets / (detectors.T @ hazards)) / sizes)
    return np.minimum(hazards, _MAX_HAZARD)
