"""The noise that a Target's calibration data implies, by the recipe of Aer's ``NoiseModel.from_backend``."""

from math import exp, inf

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties, Target

from salem_core._codes.noise import Faults
from salem_qiskit._devices.model import DeviceNoise, Duration, seconds
from salem_qiskit._devices.twirl import TWIRLED, faults_of


class TargetNoise(DeviceNoise):
    """Relaxation for the length of each instruction, and as much depolarizing as its reported error leaves over."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._target = target

    def readout_flip(self, qubit: int) -> float:
        properties = self._properties("measure", (qubit,))
        if hasattr(properties, "prob_meas1_prep0") and hasattr(properties, "prob_meas0_prep1"):
            return self._symmetrized(properties.prob_meas1_prep0, properties.prob_meas0_prep1)
        return self._error("measure", properties)

    def _faults(self, name: str, qubits: tuple[int, ...], label: str | None, duration: Duration | None) -> Faults:
        properties = self._properties(name, qubits)
        if name == "measure":
            return ()
        if name == "delay":
            return faults_of(self._relaxation(qubits[0], seconds(duration, self._target.dt)))
        if name == "reset":
            if self._error(name, properties):
                self._warn("the target's error rate for reset is left out, as in Aer; to count it, pass noise=")
            return ()
        if not isinstance(self._target.operation_from_name(name), Gate):
            raise ValueError(f"cannot model the noise of {name!r}; use gates, delay, reset and measure")
        fidelities = np.ones(1)
        for qubit in qubits:
            fidelities = np.outer(self._relaxation(qubit, properties.duration or 0), fidelities).ravel()
        dimension = 2 ** len(qubits)
        error = min(self._error(name, properties), dimension / (dimension + 1))
        relaxed = (dimension * fidelities.mean() + 1) / (dimension + 1)
        if error > 1 - relaxed:
            strength = dimension * (error - 1 + relaxed) / (dimension * relaxed - 1)
            fidelities[1:] *= 1 - min(strength, dimension**2 / (dimension**2 - 1))
        return faults_of(fidelities)

    def _properties(self, name: str, qubits: tuple[int, ...]) -> InstructionProperties:
        if not self._target.instruction_supported(name, qubits):
            raise ValueError(f"the target has no {name} on qubits {qubits}; transpile the circuit for it")
        entries = self._target[name]
        return entries.get(qubits, entries.get(None)) or InstructionProperties()

    def _error(self, name: str, properties: InstructionProperties) -> float:
        if properties.error is None:
            self._warn(f"the target lacks an error rate for {name}, which is taken as 0; to set one, pass noise=")
        return float(properties.error or 0)

    def _relaxation(self, qubit: int, time: float) -> NDArray[np.float64]:
        """The fidelities of I, X, Y and Z after waiting."""
        known = self._target.qubit_properties
        t1, t2 = (getattr(known[qubit] if known else None, name, None) or inf for name in ("t1", "t2"))
        if time and t1 < inf:
            self._warn(TWIRLED)
        elif time and t2 == inf:
            self._warn("the target lacks T1 and T2 for some qubits, whose relaxation is left out")
        coherence = exp(-time / min(t2, 2 * t1))
        return np.array([1, coherence, coherence, exp(-time / t1)])
