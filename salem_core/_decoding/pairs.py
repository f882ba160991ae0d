"""Correcting an error model by how often pairs of detectors fire together.

The rates of single detectors cannot tell a qubit that idles badly from one that is read badly, and pairs can. With the
hazards H of ``rescaling``, the errors that fire both i and j have the hazard (H_i + H_j - H_(i xor j)) / 2. The errors'
hazards h are fitted to all of these by least squares, with a normal prior on log h about the model's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array, hstack, triu

from salem_core._algebra import Bools, Floats, Ints

Differing = Callable[[Ints], tuple[Floats, int]]
"""From pairs of detectors to the share of the shots in which just one of the two fired, and the number of shots."""

# Beyond this many pairs of an error and two of its detectors, the model is left as it is.
_MAX_SIZE = 3_000_000
# A hazard is taken as uncertain by this share in any case, since drift and bursts correlate all detectors.
_SYSTEMATIC = 0.03
# The prior's width is estimated from the residuals, up to this.
_MAX_WIDTH = 1.0
# Pairs are used only between detectors that fire less often than this.
_MAX_RATE = 0.4
_MAX_ITERATIONS, _MAX_LOG_FACTOR = 200, 6.0


class _Measured(NamedTuple):
    """Sums of hazards. ``members`` is a sparse 0/1 matrix, as [error, sum]."""

    members: Any
    hazards: Floats
    variances: Floats


def fit_to_pairs(hazards: Floats, detectors: Any, rates: Floats, usable: Bools, differing: Differing) -> Floats:
    """
    Args:
        detectors: A sparse 0/1 matrix, as [error, detector].
        rates: The share of the shots in which each detector fired.
        usable: The detectors that the model explains the right way round.
    """
    # An error of a busy detector has been fitted already, and stays as it is.
    calm = np.flatnonzero(usable & (rates < _MAX_RATE))
    own = csr_array(detectors[:, calm].astype(float))
    is_free = (hazards > 0) & (detectors @ (1.0 * (usable & (rates >= _MAX_RATE))) == 0)
    if not len(calm) or not is_free.any() or (np.diff(own.indptr) ** 2).sum() > 2 * _MAX_SIZE:
        return hazards
    pairs = np.column_stack(triu(own[hazards > 0].T @ own[hazards > 0], k=1).nonzero())
    if not len(pairs):
        return hazards
    measured = _measure(own, hazards, rates[calm], pairs, *differing(calm[pairs]))
    if not (width := _prior_width(measured, hazards)):
        return hazards
    members, free = csr_array(measured.members[is_free].T), hazards[is_free]
    targets = measured.hazards - measured.members[~is_free].T @ hazards[~is_free]
    # In these units the cost curves about equally in every direction, which the search needs.
    units = 1 / np.sqrt(free**2 * (members.T @ (1 / measured.variances)) + 1 / width**2)

    def cost(steps: Floats) -> tuple[float, Floats]:
        logs = steps * units
        fitted = free * np.exp(logs)
        residuals = members @ fitted - targets
        pulls = residuals / measured.variances
        gradient = fitted * (members.T @ pulls) + logs / width**2
        return float(residuals @ pulls + logs @ logs / width**2) / 2, gradient * units

    limits = np.column_stack([-_MAX_LOG_FACTOR / units, _MAX_LOG_FACTOR / units])
    options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-6}
    steps = minimize(cost, 0 * free, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
    fitted = hazards.copy()
    fitted[is_free] *= np.exp(steps * units)
    return fitted


def _measure(detectors: Any, hazards: Floats, rates: Floats, pairs: Ints, differing: Floats, shots: int) -> _Measured:
    """The hazard of each detector, and that which each pair shares."""
    by_column = detectors.tocsc()
    members = hstack([by_column, by_column[:, pairs[:, 0]] * by_column[:, pairs[:, 1]]], format="csr")
    signs, products = 1 - 2 * rates, np.maximum(1 - 2 * differing, 1 / shots)
    first, second = signs[pairs.T]
    found = np.concatenate([-np.log(signs), np.log(products / (first * second)) / 2])
    # The noise is that of the larger of what was seen and what was expected, so that a count of 0 is not exact.
    larger = np.maximum(found, members.T @ hazards)
    singles, shared = np.split(larger, [len(rates)])
    # Each pair has the noise of the errors that it shares, and that of the chance coincidences of the others.
    alone = np.expm1(2 * np.maximum(singles[pairs.T] - shared, 0))
    of_pairs = np.expm1(2 * shared) * (1 + alone).prod(axis=0) + alone.prod(axis=0) / 4
    variances = np.concatenate([np.expm1(2 * singles), of_pairs]) / shots + (2 / shots) ** 2
    return _Measured(members, found, variances + (_SYSTEMATIC * larger) ** 2)


def _prior_width(measured: _Measured, hazards: Floats) -> float:
    """By how much the logarithms of the hazards must scatter to explain the residuals; 0 if noise explains them."""
    expected = measured.members.T @ hazards
    squares = (measured.hazards - expected) ** 2 / measured.variances
    per_width = (measured.members.T @ hazards**2) / measured.variances
    excess = squares.sum() - len(squares) - 2 * np.sqrt(2 * len(squares))
    return float(min(np.sqrt(max(excess, 0) / per_width.sum()), _MAX_WIDTH))
