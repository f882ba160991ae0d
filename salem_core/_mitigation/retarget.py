"""Quasi-probabilities that leave another channel than the identity, or that are folded into a factor."""

import numpy as np

from salem_core._algebra import AdaptiveInversion, Floats, ListedInversion, rescaled_weights, walsh
from salem_core._channels import ListedChannels, Targets
from salem_core._mitigation.protocols import MitigationProtocol, OneRun, targets_of

# Among several cells, one whose fidelities are further from 1 would bend the decay that is extrapolated.
_EXTRAPOLATED_DISTANCE = 0.02


def targets_in(layer: ListedChannels, protocol: MitigationProtocol) -> Targets:
    """Those of a protocol with one run, for the fidelities of this layer as [cell, character]."""
    follows = layer.inversion.weights > 0
    if isinstance(protocol, OneRun) and follows.sum() > 1:
        follows &= np.abs(layer.fidelities - 1).max(axis=1) < _EXTRAPOLATED_DISTANCE

    def targets(fidelities: Floats) -> Floats:
        found = np.ones_like(fidelities)
        if follows.any():
            (found[follows],) = targets_of(protocol, fidelities[follows])
        return found

    return targets


def retargeted(layer: ListedChannels, protocol: MitigationProtocol) -> ListedInversion:
    """For a protocol with one run: each fidelity f is multiplied by target(f) / f."""
    inversion = layer.inversion
    kept = inversion.weights > 0
    targets = targets_in(layer, protocol)(layer.fidelities)[kept]
    if not np.isfinite(targets).all():
        raise ValueError("the protocol's targets must be finite")
    quasi = np.zeros_like(inversion.quasi)
    quasi[kept] = (walsh(targets / layer.divisors[kept]) / targets.shape[1]).reshape(-1, *quasi.shape[1:])
    return inversion.with_quasi(quasi, layer.probabilities.ravel()) if kept.any() else inversion


def folded(layer: ListedChannels, inversion: ListedInversion, character: int) -> AdaptiveInversion:
    """Always draws the identity, with the inversion's whole effect on one Pauli observable in its factor."""
    factors = inversion.multipliers[:, character]
    quasi = np.zeros_like(layer.channels)
    quasi[:, 0, 0] = factors
    return AdaptiveInversion(quasi, rescaled_weights(inversion.weights, layer.probabilities.ravel(), factors**2), 0.0)
