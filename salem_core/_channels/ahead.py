"""Syndrome-aware inversion with every draw made before the syndrome is known."""

from dataclasses import dataclass

import numpy as np

from salem_core._arrays import Bools, Floats
from salem_core._channels.inversion import invert

_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class AheadInversion:
    """A label c is drawn from ``proposal``, whatever the class, and the outcome is multiplied by q(c) / proposal(c).

    That inverts each class's channel, with the variance sum_c q(c)^2 / proposal(c), whose inverse is its weight.
    """

    quasi: Floats
    weights: Floats
    proposal: Floats


def ahead_inversion(probabilities: Floats, channels: Floats, rejected: Bools) -> AheadInversion:
    """Inverts ``channels[class, flips, Pauli]``, with the proposal of least overhead."""
    quasi, singular = invert(channels.reshape(len(channels), -1))
    kept = ~(singular | rejected)
    squares, masses = quasi[kept] ** 2, probabilities[kept] + 1e-300
    proposal, weights = np.full(quasi.shape[1], 1 / quasi.shape[1]), np.zeros(len(quasi))
    for _ in range(_ITERATIONS if kept.any() else 0):
        # The condition for the mean weight to be stationary, iterated.
        proposal = np.sqrt(masses / (squares @ (1 / proposal)) ** 2 @ squares)
        proposal = np.maximum(proposal / proposal.sum(), 1e-15)
    weights[kept] = 1 / (squares @ (1 / proposal))
    return AheadInversion(quasi.reshape(channels.shape), weights, proposal)
