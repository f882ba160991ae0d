"""What every source of characterization says about one layer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import (
    Bools,
    Floats,
    Inversion,
    ListedInversion,
    Measure,
    adaptive_inversion,
    ahead_inversion,
    no_inversion,
    walsh,
)

Targets = Callable[[Floats], Floats]
"""From Pauli fidelities to those that mitigation is to leave in their place."""


def noiseless(fidelities: Floats) -> Floats:
    """The targets of the inverse."""
    return np.ones_like(fidelities)


class LayerChannels(ABC):
    """A layer's logical channel in each *cell*: (remembered group at each input, class at each port).

    These are the paper's channels Lambda_L|k (Appendix B). A channel is a distribution over labels, which add by XOR.

    Attributes:
        probabilities: [memory 0, memory 1, class 0, class 1], among the weighted shots that reach the layer.
            Cells are numbered in that order.
        rejected: For each cell, whether it ends the shot.
    """

    probabilities: Floats
    rejected: Bools

    @property
    @abstractmethod
    def inversion(self) -> Inversion:
        """The inverse in every accepted cell."""

    @property
    @abstractmethod
    def no_inversion(self) -> Inversion:
        """Leaves every accepted cell as it is."""

    @property
    @abstractmethod
    def accepted_errors(self) -> Measure:
        """The mean channel of the accepted cells, without its identity."""

    @abstractmethod
    def sampling_error(self, targets: Targets = noiseless) -> float:
        """The standard error that the channels' own uncertainty gives a mitigated Pauli observable of size 1."""

    @abstractmethod
    def listed(self) -> "ListedChannels":
        """With every label listed, as a protocol needs them. Raises ``ValueError`` if there are too many."""


@dataclass(frozen=True, eq=False)
class ListedChannels(LayerChannels):
    """Channels in which every label is listed, with its exact probability.

    Attributes:
        channels: [cell, negated angles, Pauli].
        drawn_ahead: Whether the Pauli, too, is drawn before the cell is known.
    """

    probabilities: Floats
    channels: Floats
    rejected: Bools
    drawn_ahead: bool = False

    @property
    def fidelities(self) -> Floats:
        """[cell, character]: sum over labels of (-1)^(character . label) times the label's probability."""
        return walsh(self.channels.reshape(len(self.channels), -1))

    @property
    def divisors(self) -> Floats:
        """What the inverse divides each character by."""
        return self.fidelities

    @property
    def error_rates(self) -> Floats:
        return 1 - self.channels[:, 0, 0]

    @cached_property
    def inversion(self) -> ListedInversion:
        invert = ahead_inversion if self.drawn_ahead else adaptive_inversion
        return invert(self.probabilities.ravel(), self.channels, self.rejected)

    @property
    def no_inversion(self) -> ListedInversion:
        return no_inversion(self.channels, self.rejected)

    @property
    def accepted_errors(self) -> Measure:
        accepted = self.probabilities.ravel() * ~self.rejected
        mean = accepted @ self.channels.reshape(len(accepted), -1) / accepted.sum()
        return Measure(np.arange(1, len(mean)), mean[1:])

    def sampling_error(self, targets: Targets = noiseless) -> float:
        return 0.0

    def distribution_errors(self, distribution: Floats, weights: Floats, multipliers: Floats) -> Floats:
        """The standard error that the channels' uncertainty gives each probability of a mitigated distribution.

        Args:
            distribution: Over outcomes on which the labels act by XOR.
            weights, multipliers: Those of the inversion that gave it.
        """
        return np.zeros(len(distribution))

    def listed(self) -> "ListedChannels":
        return self
