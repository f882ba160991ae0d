"""Syndrome-aware inversion with every draw made before the syndrome is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra.arrays import Bools, Floats
from salem_core._algebra.inversion import Branches, Drawn, DrawTable, ListedInversion, choose, invert, rescaled_weights

_ITERATIONS = 200
_SMALLEST_PROPOSAL = 1e-15


@dataclass(frozen=True, eq=False)
class AheadInversion(ListedInversion):
    """A label c is drawn from ``proposal``, whatever the cell, and the outcome is multiplied by q(c) / proposal(c).

    That inverts each cell's channel, with the variance sum_c q(c)^2 / proposal(c), whose inverse is its weight.
    """

    quasi: Floats
    weights: Floats
    proposal: Floats

    @cached_property
    def branches(self) -> Branches:
        factors = self.quasi.reshape(len(self.weights), -1) / self.proposal
        return Branches(np.zeros(len(self.weights), dtype=np.int64), 1, factors, self.proposal[None])

    def draw_ahead(self, count: int, rng: np.random.Generator) -> Drawn:
        labels = choose(self.proposal, count, rng)
        return Drawn(codes=[labels], labels=[labels])

    def draw_table(self) -> DrawTable:
        raise ValueError("this plan was made for a backend: characterize the program for the built-in simulator")

    def with_quasi(self, quasi: Floats, probabilities: Floats) -> "AheadInversion":
        squares = quasi.reshape(len(quasi), -1) ** 2
        proposal = np.sqrt((probabilities * self.weights**2) @ squares) + _SMALLEST_PROPOSAL
        proposal /= proposal.sum()
        return AheadInversion(quasi, rescaled_weights(self.weights, probabilities, squares @ (1 / proposal)), proposal)


def ahead_inversion(probabilities: Floats, channels: Floats, rejected: Bools) -> AheadInversion:
    """Inverts ``channels[cell, flips, Pauli]``, with the proposal of least overhead."""
    quasi, singular = invert(channels.reshape(len(channels), -1))
    kept = ~(singular | rejected)
    squares, masses = quasi[kept] ** 2, probabilities[kept] + 1e-300
    proposal, weights = np.full(quasi.shape[1], 1 / quasi.shape[1]), np.zeros(len(quasi))
    for _ in range(_ITERATIONS if kept.any() else 0):
        # The condition for the mean weight to be stationary, iterated.
        proposal = np.sqrt(masses / (squares @ (1 / proposal)) ** 2 @ squares)
        proposal = np.maximum(proposal / proposal.sum(), _SMALLEST_PROPOSAL)
    weights[kept] = 1 / (squares @ (1 / proposal))
    return AheadInversion(quasi.reshape(channels.shape), weights, proposal)
