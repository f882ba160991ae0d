"""Quasi-probabilities that leave another channel than the identity, or that are folded into a factor.

The classes keep their relative weights, on which the characterization of the next layers depends.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from salem_core._arrays import Floats, walsh
from salem_core._channels.ahead import AheadInversion
from salem_core._channels.inversion import Inversion, flip_probabilities
from salem_core._p2lc.layer import LayerChannels
from salem_core._statistics.protocols import MitigationProtocol, OneRun

Dense = TypeVar("Dense", bound=Inversion | AheadInversion)

# Among several classes, one whose fidelities are further from 1 would bend the decay that is extrapolated.
_EXTRAPOLATED_DISTANCE = 0.02


def retargeted(layer: LayerChannels, protocol: MitigationProtocol) -> Inversion | AheadInversion:
    inversion, probabilities = layer.inversion, layer.probabilities.ravel()
    kept = inversion.weights > 0
    fidelities = walsh(layer.channels.reshape(len(kept), -1))[kept]
    (targets,) = protocol.targets(fidelities)
    if isinstance(protocol, OneRun) and kept.sum() > 1:
        targets = np.where(np.abs(fidelities - 1).max(axis=1, keepdims=True) < _EXTRAPOLATED_DISTANCE, targets, 1)
    if not np.isfinite(targets).all():
        raise ValueError("the protocol's targets must be finite")
    quasi = np.zeros_like(inversion.quasi)
    quasi[kept] = (walsh(targets / fidelities) / fidelities.shape[1]).reshape(-1, *quasi.shape[1:])
    masses = probabilities * inversion.weights**2
    if isinstance(inversion, AheadInversion):
        squares = quasi.reshape(len(kept), -1) ** 2
        proposal = np.sqrt(masses @ squares) + 1e-15
        proposal /= proposal.sum()
        return _rescaled(AheadInversion(quasi, inversion.weights, proposal), probabilities, squares @ (1 / proposal))
    squares = np.abs(quasi).sum(axis=2) ** 2
    sizes, patterns = np.sqrt(masses @ squares), np.arange(quasi.shape[1])
    # Exact for one rotation; for several, each gets their mean rate.
    rate = max(float(sizes @ np.bitwise_count(patterns) / sizes.sum()) / max(len(patterns).bit_length() - 1, 1), 1e-12)
    rate = min(rate, 0.5) if len(patterns) > 1 else 0.0
    variances = squares @ (1 / flip_probabilities(rate, len(patterns)))
    return _rescaled(Inversion(quasi, inversion.weights, rate), probabilities, variances)


def inverse_fidelities(layer: LayerChannels) -> Floats:
    """[cell, character]: the factor that undoes a Clifford layer's channel for one Pauli observable."""
    return walsh(layer.inversion.quasi[:, 0])


def folded(layer: LayerChannels, character: int) -> Inversion:
    """A plan that always draws the identity, with the whole inverse in its factor."""
    quasi = np.zeros_like(layer.channels)
    quasi[:, 0, 0] = inverse_fidelities(layer)[:, character]
    return _rescaled(Inversion(quasi, layer.inversion.weights, 0.0), layer.probabilities.ravel(), quasi[:, 0, 0] ** 2)


def _rescaled(inversion: Dense, probabilities: Floats, variances: Floats) -> Dense:
    """One common factor on the weights makes their mean the inverse of the overhead again."""
    weights = inversion.weights
    spread = probabilities @ (weights**2 * variances)
    return replace(inversion, weights=weights * (probabilities @ weights / spread)) if spread else inversion
