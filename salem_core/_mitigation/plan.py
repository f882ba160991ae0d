"""What a method does in every cell of every layer."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from salem_core._algebra import Inversion
from salem_core._channels import Characterization, Targets, noiseless
from salem_core._mitigation.cost import Cost
from salem_core._mitigation.methods import check_protocol, get_method
from salem_core._mitigation.overhead import log_acceptance, log_mean_weight, repeated_time_fraction, time_fraction
from salem_core._mitigation.protocols import GlobalInversion, MitigationProtocol, OneRun, gradient, targets_of
from salem_core._mitigation.retarget import retargeted, targets_in
from salem_core._mitigation.tally import ChannelErrors

# A run whose value is predicted to be smaller than this cannot be extrapolated from.
_SMALLEST_VALUE = 1e-100


class Plan:
    """The quasi-probabilities and weights that a characterization leads to, and their predicted cost.

    Args:
        characterization: From ``characterize``. It names the method.
        protocol: What to do in the accepted classes in place of inverting them in the circuit. The cost of
            ``GlobalInversion`` depends on the observable; the one given here is an upper bound.

    Attributes:
        acceptance: The predicted fraction of shots that no layer rejects.
        sampling_error: That of the characterization if the method inverts it, and 0 otherwise.

    Raises:
        ValueError: If a protocol is given for a method that mitigates nothing, or for blocks that are too wide.

    >>> from salem_core import CircuitNoise, characterize, memory_program
    >>> program = memory_program(1000, noise=CircuitNoise(two_qubit=1e-3))
    >>> Plan(characterize(program, "fine")).overhead < Plan(characterize(program, "extlem")).overhead
    True
    """

    _cost: Cost
    _inversions: Sequence[Inversion]

    def __init__(self, characterization: Characterization, protocol: MitigationProtocol | None = None) -> None:
        runs = check_protocol(characterization.method, protocol)
        inverts = get_method(characterization.method).inverts
        layers = [context.layer for context in characterization._contexts]
        listed = [] if protocol is None else [layer.listed() for layer in layers]
        self.protocol = protocol
        # For a protocol with several runs, the plans that are run in this one's place.
        self._runs: list[Plan] = []
        if protocol is None or runs > 1 or isinstance(protocol, GlobalInversion):
            self._assemble(characterization, [layer.inversion if inverts else layer.no_inversion for layer in layers])
            self.sampling_error = characterization._sampling_error(noiseless) if inverts else 0.0
        else:
            self._assemble(characterization, [retargeted(layer, protocol) for layer in listed])
            self.sampling_error = characterization._sampling_error(lambda values: targets_of(protocol, values)[0])
        if protocol is not None and runs > 1:
            self._runs = [Plan(characterization, OneRun(protocol, index)) for index in range(runs)]
            self._cost = replace(self._cost, log_shot_overhead=self._log_combined_overhead(protocol))

    def _with_inversions(self, characterization: Characterization, inversions: Sequence[Inversion]) -> Self:
        """Another way to mitigate the same channels, whose contexts may have been numbered anew."""
        plan = copy(self)
        plan.protocol = None
        plan._assemble(characterization, inversions)
        return plan

    def _assemble(self, characterization: Characterization, inversions: Sequence[Inversion]) -> None:
        self.characterization, self._inversions = characterization, inversions
        layers = [context.layer for context in characterization._contexts]
        log_acceptances = np.array([log_acceptance(layer) for layer in layers])
        self.acceptance = math.exp(characterization._total(log_acceptances))
        log_overhead = -characterization._total(list(map(log_mean_weight, layers, inversions)))
        fraction = 1.0
        if get_method(self.method).mid_shot:
            by_layer = log_acceptances[characterization._context_of_layer]
            fraction = time_fraction(by_layer, characterization._moment_of_layer)
            fraction *= float(repeated_time_fraction(float(by_layer.sum()), characterization._repeats))
        self._cost = Cost(
            self.method, characterization.volume, characterization.logical_error_rate, max(0.0, log_overhead), fraction
        )

    def _log_combined_overhead(self, protocol: MitigationProtocol) -> float:
        """The runs share the shots equally. Their values are taken to be those of the most fragile observable."""
        rates = []
        for layer in (context.layer.listed() for context in self.characterization._contexts):
            masses = layer.probabilities.ravel() * layer.inversion.weights
            rates.append(np.average(layer.error_rates, weights=masses + np.finfo(float).tiny))
        counts = np.bincount(self.characterization._context_of_layer) * self.characterization._repeats
        values = np.array([np.prod(target**counts) for target in targets_of(protocol, 1 - 2 * np.array(rates))])
        if not (np.abs(values) > _SMALLEST_VALUE).all():
            return math.inf
        overhead = len(values) * gradient(protocol, values) ** 2 @ [run.shot_overhead for run in self._runs]
        return math.log(max(float(overhead), 1))

    def _targets_in(self, context: int) -> Targets:
        """What a plan with one run leaves in place of the channels that it inverts."""
        layer = self.characterization._contexts[context].layer
        return noiseless if self.protocol is None else targets_in(layer.listed(), self.protocol)

    @property
    def _channel_errors(self) -> ChannelErrors:
        """What every tally of this plan's shots carries."""
        found = self.characterization
        return ChannelErrors(self.sampling_error, found.block_bias, history_bias=found._history_bias)

    @property
    def method(self) -> str:
        """The name of the characterization's method."""
        return self.characterization.method

    @property
    def shot_overhead(self) -> float:
        """Gamma = 1 / E[weight], the paper's Eq. (1): N shots of size 1 have a variance of at most Gamma / N."""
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
