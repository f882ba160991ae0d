"""What a method does in every class of every layer."""

import math
from functools import cached_property

import numpy as np

from salem_core._channels.inversion import Inversion, no_inversion
from salem_core._p2lc.characterization import Characterization
from salem_core._plans.methods import get_method
from salem_core._plans.overhead import log_acceptance, log_mean_weight, time_fraction
from salem_core._statistics.estimate import exp_or_inf

_MAX_LOG_OVERHEAD = 600


class Plan:
    """The quasi-probabilities and weights that a characterization leads to, and their predicted cost.

    Attributes:
        acceptance: The predicted fraction of shots that no layer rejects.
    """

    def __init__(self, characterization: Characterization) -> None:
        self.characterization = characterization
        self._method = get_method(characterization.method)
        layers = [context.layer for context in characterization._contexts]
        self._inversions: list[Inversion] = [
            layer.inversion if self._method.inverts else no_inversion(layer.channels, layer.rejected)
            for layer in layers
        ]
        of_layer = characterization._context_of_layer
        self._log_acceptances = np.array([log_acceptance(layer) for layer in layers])[of_layer]
        self.acceptance = math.exp(self._log_acceptances.sum())
        log_weights = np.array(list(map(log_mean_weight, layers, self._inversions)))
        self._log_shot_overhead = max(0.0, -float(log_weights[of_layer].sum()))

    @property
    def method(self) -> str:
        return self.characterization.method

    @property
    def shot_overhead(self) -> float:
        """Gamma = 1 / E[weight]. With N shots, an outcome of size 1 has a variance of at most Gamma / N."""
        return exp_or_inf(self._log_shot_overhead)

    @property
    def overhead(self) -> float:
        """The shot overhead or, for ``inv-msrej``, the overhead in QPU time."""
        return exp_or_inf(self._log_overhead)

    @property
    def blowup_rate(self) -> float:
        """log(overhead) / (volume x logical error rate), or 0 without logical errors."""
        errors = self.characterization.volume * self.characterization.logical_error_rate
        return self._log_overhead / errors if errors else 0.0

    @cached_property
    def _log_overhead(self) -> float:
        if not self._method.mid_shot:
            return self._log_shot_overhead
        fraction = time_fraction(self._log_acceptances, self.characterization._moment_of_layer)
        return self._log_shot_overhead + math.log(fraction)

    def _check_feasible(self) -> None:
        if self._log_shot_overhead == math.inf:
            raise ValueError("the noise is so strong that a logical channel is singular: nothing can be recovered")
        if self._log_shot_overhead > _MAX_LOG_OVERHEAD:
            raise ValueError(
                f"the shot overhead of {self.method} is e^{self._log_shot_overhead:.0f}, so no number of shots "
                "gives an estimate: lower the noise or the volume"
            )

    def __repr__(self) -> str:
        return f"<Plan for {self.method}: overhead {self.overhead:.4g}>"
