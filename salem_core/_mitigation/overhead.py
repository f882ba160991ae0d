"""The predicted cost of mitigation."""

import math

import numpy as np

from salem_core._algebra import Floats, Ints, Inversion
from salem_core._channels import LayerChannels


def log_mean_weight(layer: LayerChannels, inversion: Inversion) -> float:
    """log E[1 / Gamma_cell]: minus the logarithm of the layer's factor in the shot overhead, by the paper's Eq. (1)."""
    return log_mean(layer, inversion.losses)


def log_acceptance(layer: LayerChannels) -> float:
    return log_mean(layer, 1.0 * layer.rejected)


def log_mean(layer: LayerChannels, losses: Floats) -> float:
    """log E[1 - loss] over the cells. Summing the losses keeps their digits where they are far below 1."""
    if not losses.any():
        return 0.0
    probabilities = layer.probabilities.ravel()
    if not probabilities @ (1 - losses) > 0:
        return -math.inf
    loss = float(probabilities @ losses / probabilities.sum())
    return math.log1p(-loss) if loss < 1 else -math.inf


def time_fraction(log_acceptances: Floats, moments: Ints) -> float:
    """The mean fraction of its time steps that a shot runs for, if it stops at its first rejection (Appendix E)."""
    per_step = np.bincount(moments, log_acceptances)
    return float((1 + np.exp(np.cumsum(per_step[:-1])).sum()) / len(per_step))


def repeated_time_fraction(log_acceptance: Floats | float, steps: float) -> Floats:
    """The same for equal time steps, from the acceptance a of one: (1 - a^steps) / (steps (1 - a))."""
    with np.errstate(invalid="ignore"):
        return np.where(log_acceptance < 0, np.expm1(steps * log_acceptance) / (steps * np.expm1(log_acceptance)), 1)
