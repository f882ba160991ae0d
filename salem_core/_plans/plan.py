"""What a method does in every class of every layer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from salem_core._p2lc.characterization import Characterization
from salem_core._p2lc.layer import LayerChannels
from salem_core._plans.cost import Cost
from salem_core._plans.methods import check_protocol, get_method
from salem_core._plans.overhead import AnyInversion, log_acceptance, log_mean_weight, time_fraction
from salem_core._plans.retarget import retargeted
from salem_core._statistics.protocols import GlobalInversion, MitigationProtocol, OneRun, gradient


class Plan:
    """The quasi-probabilities and weights that a characterization leads to, and their predicted cost.

    Args:
        protocol: What to do in the accepted classes in place of inverting them in the circuit. The cost of
            ``GlobalInversion`` depends on the observable; the one given here is an upper bound.

    Attributes:
        acceptance: The predicted fraction of shots that no layer rejects.
        sampling_error: That of the characterization if the method inverts it, and 0 otherwise.
    """

    _cost: Cost
    _runs: list["Plan"]

    def __init__(self, characterization: Characterization, protocol: MitigationProtocol | None = None) -> None:
        runs = check_protocol(characterization.method, protocol)
        layers = [context.layer for context in characterization._contexts]
        dense = [layer for layer in layers if isinstance(layer, LayerChannels)]
        if protocol is not None and not dense:
            raise ValueError(
                "the blocks of this circuit are too wide for a protocol: their channels can only be inverted"
            )
        if protocol is None or runs > 1 or isinstance(protocol, GlobalInversion):
            inverts = get_method(characterization.method).inverts
            self._assemble(characterization, [layer.inversion if inverts else layer.no_inversion for layer in layers])
        else:
            self._assemble(characterization, [retargeted(layer, protocol) for layer in dense])
        self.protocol = protocol
        if protocol is not None and runs > 1:
            self._runs = [Plan(characterization, OneRun(protocol, index)) for index in range(runs)]
            self._cost = replace(self._cost, log_shot_overhead=self._log_combined_overhead(protocol, dense))

    @classmethod
    def _from_inversions(cls, characterization: Characterization, inversions: Sequence[AnyInversion]) -> "Plan":
        plan = cls.__new__(cls)
        plan._assemble(characterization, inversions)
        plan.protocol = None
        return plan

    def _assemble(self, characterization: Characterization, inversions: Sequence[AnyInversion]) -> None:
        self.characterization, self._inversions = characterization, inversions
        self._runs = []
        method, of_layer = get_method(characterization.method), characterization._context_of_layer
        layers = [context.layer for context in characterization._contexts]
        log_acceptances = np.array([log_acceptance(layer) for layer in layers])[of_layer]
        log_weights = np.array(list(map(log_mean_weight, layers, inversions)))[of_layer]
        self.acceptance = math.exp(log_acceptances.sum())
        self.sampling_error = characterization.sampling_error if method.inverts else 0.0
        self._cost = Cost(
            characterization.method,
            characterization.volume,
            characterization.logical_error_rate,
            max(0.0, -float(log_weights.sum())),
            time_fraction(log_acceptances, characterization._moment_of_layer) if method.mid_shot else 1.0,
        )

    def _log_combined_overhead(self, protocol: MitigationProtocol, layers: Sequence[LayerChannels]) -> float:
        """The runs share the shots equally. Their values are taken to be those of the most fragile observable."""
        kept = [layer.probabilities.ravel() * layer.inversion.weights for layer in layers]
        rates = [
            np.average(1 - layer.channels[:, 0, 0], weights=mass + 1e-300)
            for layer, mass in zip(layers, kept, strict=True)
        ]
        counts = np.bincount(self.characterization._context_of_layer)
        values = np.array([np.prod(target**counts) for target in protocol.targets(1 - 2 * np.array(rates))])
        if not (np.abs(values) > 1e-100).all():
            return math.inf
        overhead = len(values) * gradient(protocol, values) ** 2 @ [run.shot_overhead for run in self._runs]
        return math.log(max(float(overhead), 1))

    @property
    def method(self) -> str:
        return self.characterization.method

    @property
    def shot_overhead(self) -> float:
        """Gamma = 1 / E[weight]. With N shots, an outcome of size 1 has a variance of at most Gamma / N."""
        return self._cost.shot_overhead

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
