"""Quasi-probabilities that leave another channel than the identity, or that are folded into a factor."""

import numpy as np

from salem_core._algebra import AdaptiveInversion, ListedInversion, rescaled_weights, walsh
from salem_core._channels import ListedChannels
from salem_core._mitigation.protocols import MitigationProtocol, OneRun

# Among several cells, one whose fidelities are further from 1 would bend the decay that is extrapolated.
_EXTRAPOLATED_DISTANCE = 0.02


def retargeted(layer: ListedChannels, protocol: MitigationProtocol) -> ListedInversion:
    """For a protocol with one run: each fidelity f is multiplied by target(f) / f."""
    inversion = layer.inversion
    kept = inversion.weights > 0
    fidelities = layer.fidelities[kept]
    (targets,) = protocol.targets(fidelities)
    if isinstance(protocol, OneRun) and kept.sum() > 1:
        targets = np.where(np.abs(fidelities - 1).max(axis=1, keepdims=True) < _EXTRAPOLATED_DISTANCE, targets, 1)
    if not np.isfinite(targets).all():
        raise ValueError("the protocol's targets must be finite")
    quasi = np.zeros_like(inversion.quasi)
    quasi[kept] = (walsh(targets / layer.divisors[kept]) / fidelities.shape[1]).reshape(-1, *quasi.shape[1:])
    return inversion.with_quasi(quasi, layer.probabilities.ravel()) if kept.any() else inversion


def folded(layer: ListedChannels, inversion: ListedInversion, character: int) -> AdaptiveInversion:
    """Always draws the identity, with the inversion's whole effect on one Pauli observable in its factor."""
    factors = inversion.multipliers[:, character]
    quasi = np.zeros_like(layer.channels)
    quasi[:, 0, 0] = factors
    return AdaptiveInversion(quasi, rescaled_weights(inversion.weights, layer.probabilities.ravel(), factors**2), 0.0)
