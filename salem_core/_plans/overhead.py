"""The predicted cost of mitigation."""

import math

import numpy as np

from salem_core._arrays import Floats, Ints
from salem_core._channels.ahead import AheadInversion
from salem_core._channels.inversion import Inversion
from salem_core._channels.series import SeriesInversion
from salem_core._p2lc.layer import LayerChannels
from salem_core._p2lc.sparse_channels import SparseChannels

AnyInversion = Inversion | AheadInversion | SeriesInversion


def log_mean_weight(layer: LayerChannels | SparseChannels, inversion: AnyInversion) -> float:
    """log E[1 / Gamma_class]: minus the logarithm of the layer's factor in the shot overhead."""
    return log_mean(layer, inversion.weights)


def log_acceptance(layer: LayerChannels | SparseChannels) -> float:
    return log_mean(layer, 1.0 - layer.rejected)


def time_fraction(log_acceptances: Floats, moments: Ints) -> float:
    """The mean fraction of its time steps that a shot runs for, if it stops at its first rejection."""
    per_step = np.bincount(moments, log_acceptances)
    return float((1 + np.exp(np.cumsum(per_step[:-1])).sum()) / len(per_step))


def repeated_time_fraction(log_acceptance: Floats | float, steps: float) -> Floats:
    """The same for equal time steps, from the acceptance of one."""
    with np.errstate(invalid="ignore"):
        return np.where(log_acceptance < 0, np.expm1(steps * log_acceptance) / (steps * np.expm1(log_acceptance)), 1)


def log_mean(layer: LayerChannels | SparseChannels, values: Floats) -> float:
    if (values == 1).all():
        return 0.0
    probabilities = layer.probabilities.ravel()
    # Summing the loss keeps its digits where it is far below 1.
    loss = float(probabilities @ (1 - values) / probabilities.sum()) if probabilities.any() else 1.0
    return math.log1p(-loss) if loss < 1 else -math.inf
