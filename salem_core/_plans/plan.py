"""What a method does in every class of every layer."""

import math

import numpy as np

from salem_core._p2lc.characterization import Characterization
from salem_core._plans.cost import Cost
from salem_core._plans.methods import get_method
from salem_core._plans.overhead import AnyInversion, log_acceptance, log_mean_weight, time_fraction
from salem_core._statistics.estimate import exp_or_inf


class Plan:
    """The quasi-probabilities and weights that a characterization leads to, and their predicted cost.

    Attributes:
        acceptance: The predicted fraction of shots that no layer rejects.
        sampling_error: That of the characterization if the method inverts it, and 0 otherwise.
    """

    def __init__(self, characterization: Characterization) -> None:
        self.characterization = characterization
        method, of_layer = get_method(characterization.method), characterization._context_of_layer
        layers = [context.layer for context in characterization._contexts]
        self._inversions: list[AnyInversion] = [
            layer.inversion if method.inverts else layer.no_inversion for layer in layers
        ]
        log_acceptances = np.array([log_acceptance(layer) for layer in layers])[of_layer]
        log_weights = np.array(list(map(log_mean_weight, layers, self._inversions)))[of_layer]
        self.acceptance = math.exp(log_acceptances.sum())
        self.sampling_error = characterization.sampling_error if method.inverts else 0.0
        self._cost = Cost(
            characterization.method,
            characterization.volume,
            characterization.logical_error_rate,
            max(0.0, -float(log_weights.sum())),
            time_fraction(log_acceptances, characterization._moment_of_layer) if method.mid_shot else 1.0,
        )

    @property
    def method(self) -> str:
        return self.characterization.method

    @property
    def shot_overhead(self) -> float:
        """Gamma = 1 / E[weight]. With N shots, an outcome of size 1 has a variance of at most Gamma / N."""
        return exp_or_inf(self._cost.log_shot_overhead)

    @property
    def overhead(self) -> float:
        """The shot overhead or, for ``inv-msrej``, the overhead in QPU time."""
        return self._cost.overhead

    @property
    def blowup_rate(self) -> float:
        """log(overhead) / (volume x logical error rate), or 0 without logical errors."""
        return self._cost.blowup_rate

    def __repr__(self) -> str:
        return f"<Plan for {self.method}: overhead {self.overhead:.4g}>"
