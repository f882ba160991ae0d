"""What a device states of its jobs: how much one may hold, and how much QPU time it takes."""

import math
from dataclasses import dataclass, field

import numpy as np
from qiskit.transpiler import Target

from salem_core._algebra import Floats
from salem_qiskit._physical.scheduling import seconds_of
from salem_qiskit._physical.template import Template


@dataclass(frozen=True)
class Terms:
    """A job takes ``job_seconds + executions * (repetition_seconds + the circuit's duration)`` of QPU time.

    Attributes:
        target: None unless it states durations.
        repetition_seconds: The pause between two executions.
        has_ibm_limits: Whether those on executions, control instructions and broadcasts apply.
        max_circuits, max_seconds: Of one job. Each binding counts as a circuit.
        max_shots: Of one binding.
    """

    target: Target | None = None
    job_seconds: float = 0.0
    repetition_seconds: float = 0.0
    has_ibm_limits: bool = False
    max_circuits: float = math.inf
    max_shots: float = math.inf
    max_seconds: float = math.inf
    _durations: dict[Template, float] = field(default_factory=dict, init=False, repr=False)

    @property
    def states_durations(self) -> bool:
        return self.target is not None

    def execution_seconds(self, template: Template) -> float:
        if template not in self._durations:
            self._durations[template] = 0.0 if self.target is None else seconds_of(template.circuit, self.target)
        return self.repetition_seconds + self._durations[template]

    def load(self, template: Template, bindings: int, shots: int) -> Floats:
        """The part that a pub takes of each limit of a job."""
        seconds = bindings * shots * self.execution_seconds(template)
        of_ibm = template.load.of_pub(bindings, shots) * self.has_ibm_limits
        return np.append(of_ibm, [bindings / self.max_circuits, seconds / self.max_seconds])


def timed(target: Target) -> Target | None:
    """The target, if it states durations."""
    properties = (each for name in target.operation_names for each in target[name].values())
    return target if any(each and each.duration for each in properties) else None
