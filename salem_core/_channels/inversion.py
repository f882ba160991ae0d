"""Quasi-probability inverses of channels over XOR labels, and the weights that go with them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from salem_core._arrays import Bools, Floats, walsh

SINGULAR_FIDELITY = 1e-9
"""A channel with a fidelity this close to zero has no usable inverse."""

_SMALLEST_FLIP_RATE = 1e-12


def invert(channels: Floats) -> tuple[Floats, Bools]:
    """The inverse of each channel along the last axis, and which are singular (their inverse is zero)."""
    fidelities = walsh(channels)
    singular = np.abs(fidelities).min(axis=-1) < SINGULAR_FIDELITY
    reciprocal = np.divide(1.0, fidelities, out=np.zeros_like(fidelities), where=~singular[..., None])
    return walsh(reciprocal) / channels.shape[-1], singular


@dataclass(frozen=True, eq=False)
class Inversion:
    """How one layer is mitigated in each of its classes.

    Before the layer, each of its rotations has its sign flipped with probability ``flip_rate``: call the
    pattern c and its probability pi(c). Once the class is known, a Pauli P is drawn in proportion to
    ``|quasi[class, c, P]|``, and the outcome is multiplied by its sign and by W(c) / pi(c), where
    W(c) = sum_P |quasi[class, c, P]|. The shot's weight is multiplied by
    ``weights[class]`` = 1 / sum_c (W(c)^2 / pi(c)), the inverse variance; zero rejects the shot.
    """

    quasi: Floats
    weights: Floats
    flip_rate: float

    @property
    def flip_probabilities(self) -> Floats:
        return flip_probabilities(self.flip_rate, self.quasi.shape[1])


def optimal_inversion(probabilities: Floats, channels: Floats, rejected: Bools) -> Inversion:
    """Inverts ``channels[class, flips, Pauli]``, with the flip rate of least overhead."""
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
            bounds=np.log([_SMALLEST_FLIP_RATE, 0.5]),
            method="bounded",
            options={"xatol": 1e-3},
        )
        rate = float(np.exp(best.x))
    weights = np.zeros(len(channels))
    weights[kept] = kept_weights(rate)
    return Inversion(quasi, weights, rate)


def no_inversion(channels: Floats, rejected: Bools) -> Inversion:
    """Leaves every accepted class as it is."""
    quasi = np.zeros_like(channels)
    quasi[:, 0, 0] = 1
    return Inversion(quasi, 1.0 - rejected, 0.0)


def flip_probabilities(rate: float, patterns: int) -> Floats:
    flipped = np.bitwise_count(np.arange(patterns)).astype(np.int64)
    return rate**flipped * (1 - rate) ** (patterns.bit_length() - 1 - flipped)
