"""Mitigating the joint distribution of several observables of decoded shots.

A class's channel P turns the ideal distribution p into the XOR convolution P * p. So a shot that shows the outcome l
counts q(s ^ l) towards each outcome s, where q is the class's inverse channel.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from salem_core._algebra import Floats, Ints, walsh
from salem_core._channels import Characterization
from salem_core._characterization import by_class
from salem_core._mitigation import Cost, Estimate, MitigationProtocol, Plan, SameShots, Tally, listed_context
from salem_core._shots.decoded.postprocessor import check_recoverable

# So many numbers are tallied at a time.
_CHUNK = 1 << 20


class DistributionProcessor:
    """Applies the plan for one layer, whose labels have a bit for each observable."""

    def __init__(self, characterization: Characterization, protocol: MitigationProtocol | None = None) -> None:
        self._plan = Plan(characterization, None if protocol is None else SameShots(protocol))
        self._classes = characterization._contexts[0].classes[0]
        self._layer, inversion = listed_context(self._plan, 0)
        self._weights, self._multipliers = inversion.weights, inversion.multipliers

    @property
    def cost(self) -> Cost:
        return self._plan._cost

    def estimates(self, counts: Ints) -> list[Estimate]:
        """The probability of each outcome, from counts[level, outcome]. Raises ``NoEstimateError`` if there is none."""
        check_recoverable(self._plan)
        estimates = self._tally(by_class(counts, self._classes)).estimates()
        if not self._plan.sampling_error:
            return estimates
        values = np.array([each.value for each in estimates])
        errors = self._layer.distribution_errors(values, self._weights, self._multipliers)
        return [replace(e, stderr=float(np.hypot(e.stderr, more))) for e, more in zip(estimates, errors, strict=True)]

    def _tally(self, counts: Floats) -> Tally:
        size = counts.shape[1]
        quasi, (classes, outcomes) = walsh(self._multipliers) / size, np.nonzero(counts)
        with np.errstate(divide="ignore"):
            log_weights = np.log(self._weights)
        largest = np.maximum(np.abs(quasi).max(axis=1), np.finfo(float).tiny)

        def tally(rows: Ints) -> Tally:
            own, shown = classes[rows], outcomes[rows]
            terms = (quasi / largest[:, None])[own[:, None], shown[:, None] ^ np.arange(size)]
            logs = log_weights[own], np.log(largest[own])
            return Tally.from_shots(*logs, terms, bounds=np.ones(size), counts=counts[own, shown])

        return reduce(add, map(tally, np.array_split(np.arange(len(classes)), len(classes) * size // _CHUNK + 1)))
