"""What all quasi-probability inverses of a layer's channels have in common."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from salem_core._algebra.arrays import Bools, Floats, Ints, walsh

SINGULAR_FIDELITY = 1e-9
"""A channel with a fidelity this close to zero has no usable inverse."""

_NO_TERMS = np.zeros(0, dtype=np.int64)


def invert(channels: Floats) -> tuple[Floats, Bools]:
    """The inverse of each channel along the last axis, and which are singular (their inverse is zero).

    A channel over XOR labels is diagonal in the Walsh basis, with its fidelities on the diagonal.
    """
    fidelities = walsh(channels)
    singular = np.abs(fidelities).min(axis=-1) < SINGULAR_FIDELITY
    reciprocal = np.divide(1.0, fidelities, out=np.zeros_like(fidelities), where=~singular[..., None])
    return walsh(reciprocal) / channels.shape[-1], singular


class Branches(NamedTuple):
    """How draws that are made before a shot reach it. Each branch gets a draw, and a shot uses that of its cell.

    Attributes:
        of_cell: The branch of each cell.
        factors: [cell, code]: what the outcome is multiplied by, q(code | cell) / proposal(code | cell).
        proposal: [cell, code]: the probability of each draw. For a series, the value of each term instead.
        words: For a series, the label of each term.
    """

    of_cell: Ints
    size: int
    factors: Floats
    proposal: Floats
    words: Ints | None = None


class Drawn(NamedTuple):
    """Independent draws for each branch.

    Attributes:
        codes: For each branch and draw, the column of ``Branches.factors``.
        labels: For each branch and draw, what is inserted.
        owners, terms: Where a draw is a product of a series' terms, the draw and the term of each factor.
    """

    codes: list[Ints]
    labels: list[Ints]
    owners: Ints = _NO_TERMS
    terms: Ints = _NO_TERMS


class DrawTable(NamedTuple):
    """What the built-in simulator needs to draw while a shot runs. A *quiet* layer is in cell 0 and draws nothing.

    Attributes:
        values: The quasi-probabilities, flattened. For a series, the running sum of its terms' sizes, then their signs.
        words: For a series, the label of each term.
        flip_rate: The probability that an angle is negated.
        draw_rate: The probability that a layer in cell 0, with no angle negated, draws more than the identity.
        quiet_factor: What a quiet layer multiplies the outcome by.
    """

    values: Floats
    words: Ints | None
    flip_rate: float
    draw_rate: float
    quiet_factor: float


class Inversion(ABC):
    """How one layer is mitigated in each of its cells: what is drawn, and the factor and the weight that it brings.

    This is one step of the paper's Algorithm 2, with the weights of its Algorithm 3.

    Attributes:
        weights: For each cell, the factor in the shot's weight: the inverse of the variance. Zero rejects the shot.
    """

    weights: Floats

    @property
    def losses(self) -> Floats:
        """1 - weights."""
        return 1 - self.weights

    @property
    @abstractmethod
    def branches(self) -> Branches: ...

    @abstractmethod
    def draw_ahead(self, count: int, rng: np.random.Generator) -> Drawn: ...

    @abstractmethod
    def draw_table(self) -> DrawTable: ...


class ListedInversion(Inversion):
    """An inverse whose quasi-probabilities are all listed, as quasi[cell, negated angles, Pauli]."""

    quasi: Floats

    @property
    def multipliers(self) -> Floats:
        """[cell, character]: the mean factor that the draws of a Clifford layer give to a Pauli observable."""
        return walsh(self.quasi[:, 0])

    @abstractmethod
    def with_quasi(self, quasi: Floats, probabilities: Floats) -> "ListedInversion":
        """Other quasi-probabilities, drawn in the same way, for cells that have these probabilities.

        The cells keep their relative weights, on which the characterization of the next layers depends.
        """


def rescaled_weights(weights: Floats, probabilities: Floats, variances: Floats) -> Floats:
    """Times the one factor that makes E[w] the inverse of the overhead, E[w]^2 / E[w^2 variance], again."""
    spread = probabilities @ (weights**2 * variances)
    return weights * (probabilities @ weights / spread) if spread else weights


def choose(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Independent indices in proportion to the weights. Only the rare ones that are not 0 cost any time."""
    chosen = np.zeros(count, dtype=np.uint16)
    if rest := weights[1:].sum():
        places = rng.choice(count, rng.binomial(count, rest / (rest + weights[0])), replace=False, shuffle=False)
        chosen[places] = 1 + rng.choice(len(weights) - 1, len(places), p=weights[1:] / rest)
    return chosen
