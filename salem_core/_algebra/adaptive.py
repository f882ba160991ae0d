"""Inversion in which the Pauli is drawn once the syndrome is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from salem_core._algebra.arrays import Bools, Floats
from salem_core._algebra.inversion import Branches, Drawn, DrawTable, ListedInversion, choose, invert, rescaled_weights

_SMALLEST_FLIP_RATE = 1e-12
_LARGEST_FLIP_RATE = 0.5


@dataclass(frozen=True, eq=False)
class AdaptiveInversion(ListedInversion):
    """Angles are negated before the layer, and the Pauli is drawn after it.

    Each rotation has its sign flipped with probability ``flip_rate``: call the pattern c and its probability pi(c).
    Once the cell is known, a Pauli P is drawn in proportion to ``|quasi[cell, c, P]|``, and the outcome is multiplied
    by its sign and by W(c) / pi(c), where W(c) = sum_P |quasi[cell, c, P]|. The variance is sum_c W(c)^2 / pi(c).

    Attributes:
        exact_losses: 1 - weights, if it is known to more digits than the weights hold.
    """

    quasi: Floats
    weights: Floats
    flip_rate: float
    exact_losses: Floats | None = None

    @property
    def losses(self) -> Floats:
        return super().losses if self.exact_losses is None else self.exact_losses

    @property
    def flip_probabilities(self) -> Floats:
        return flip_probabilities(self.flip_rate, self.quasi.shape[1])

    @cached_property
    def branches(self) -> Branches:
        kept, norms = self.weights > 0, np.abs(self.quasi).sum(axis=2, keepdims=True)
        sizes = np.divide(norms, self.flip_probabilities[:, None], out=np.zeros_like(norms), where=norms > 0)
        factors = (np.sign(self.quasi) * sizes).reshape(len(kept), -1)
        proposal = np.divide(self.quasi.reshape(len(kept), -1), factors, out=np.zeros_like(factors), where=factors != 0)
        # Cells that are all left as they are need no branches to tell them apart.
        inserts = factors[kept, 1:].any()
        of_cell = np.where(kept & inserts, np.cumsum(kept) - 1, 0)
        return Branches(of_cell, int(of_cell.max()) + 1, factors, proposal)

    def draw_ahead(self, count: int, rng: np.random.Generator) -> Drawn:
        patterns, drawn = choose(self.flip_probabilities, count, rng), []
        for sizes in np.abs(self.quasi[self.weights > 0][: self.branches.size]):
            labels = choose(sizes[0], count, rng)
            for pattern in range(1, len(sizes)):
                chosen = np.flatnonzero(patterns == pattern)
                labels[chosen] = pattern * sizes.shape[1] + choose(sizes[pattern], len(chosen), rng)
            drawn.append(labels)
        return Drawn(codes=drawn, labels=drawn)

    def draw_table(self) -> DrawTable:
        quiet = self.quasi[0, 0]
        norm = np.abs(quiet).sum()
        factor = norm / self.flip_probabilities[0] * (-1 if quiet[0] < 0 else 1)
        return DrawTable(self.quasi.ravel(), None, self.flip_rate, np.abs(quiet[1:]).sum() / norm, factor)

    def with_quasi(self, quasi: Floats, probabilities: Floats) -> "AdaptiveInversion":
        squared_norms = np.abs(quasi).sum(axis=2) ** 2
        rate = _matching_flip_rate(np.sqrt((probabilities * self.weights**2) @ squared_norms))
        variances = squared_norms @ (1 / flip_probabilities(rate, quasi.shape[1]))
        return AdaptiveInversion(quasi, rescaled_weights(self.weights, probabilities, variances), rate)


def adaptive_inversion(probabilities: Floats, channels: Floats, rejected: Bools) -> AdaptiveInversion:
    """Inverts ``channels[cell, flips, Pauli]``, with the flip rate of least overhead."""
    quasi, singular = invert(channels.reshape(len(channels), -1))
    quasi = quasi.reshape(channels.shape)
    kept = ~(singular | rejected)
    squared_norms = np.abs(quasi[kept]).sum(axis=2) ** 2
    kept_probabilities = probabilities[kept]

    def kept_weights(rate: float) -> Floats:
        return 1 / (squared_norms @ (1 / flip_probabilities(rate, channels.shape[1])))

    rate = 0.0
    if channels.shape[1] > 1:
        best = minimize_scalar(
            lambda log_rate: -(kept_probabilities @ kept_weights(np.exp(log_rate))),
            bounds=np.log([_SMALLEST_FLIP_RATE, _LARGEST_FLIP_RATE]),
            method="bounded",
            options={"xatol": 1e-3},
        )
        rate = float(np.exp(best.x))
    weights = np.zeros(len(channels))
    weights[kept] = kept_weights(rate)
    return AdaptiveInversion(quasi, weights, rate)


def no_inversion(channels: Floats, rejected: Bools) -> AdaptiveInversion:
    """Leaves every accepted cell as it is."""
    quasi = np.zeros_like(channels)
    quasi[:, 0, 0] = 1
    return AdaptiveInversion(quasi, 1.0 - rejected, 0.0)


def flip_probabilities(rate: float, patterns: int) -> Floats:
    """The probability of each pattern of negated angles, if each is negated independently."""
    flipped = np.bitwise_count(np.arange(patterns)).astype(np.int64)
    return rate**flipped * (1 - rate) ** (patterns.bit_length() - 1 - flipped)


def _matching_flip_rate(sizes: Floats) -> float:
    """Draws the patterns in proportion to their sizes: exactly for one rotation, and for several at their mean rate."""
    rotations = len(sizes).bit_length() - 1
    if not rotations:
        return 0.0
    mean_flips = float(sizes @ np.bitwise_count(np.arange(len(sizes))) / sizes.sum())
    return min(max(mean_flips / rotations, _SMALLEST_FLIP_RATE), _LARGEST_FLIP_RATE)
