"""The noise that a Target's calibration data implies, by the recipe of Aer's ``NoiseModel.from_backend``."""

from math import exp, inf

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.transpiler import InstructionProperties, Target

from salem_core._circuits import Faults
from salem_core._doubts import Doubt, remark
from salem_qiskit._devices.control import walk
from salem_qiskit._devices.health import coherence_times, properties_of
from salem_qiskit._devices.instructions import plain_name
from salem_qiskit._devices.model import DeviceNoise, Duration, seconds
from salem_qiskit._devices.twirl import TWIRLED, faults_of

# Decoupling cancels the drift towards |0> to first order in a delay's share of T1. Past this share, the rest shows.
_LONG_WAIT = 0.05


class TargetNoise(DeviceNoise):
    """Relaxation for the length of each instruction, and as much depolarizing as its reported error leaves over."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._target = target
        self.relaxes = any(coherence_times(target, qubit)[1] < inf for qubit in range(target.num_qubits or 0))

    def readout_flip(self, qubit: int, name: str = "measure") -> float:
        properties = self._properties(name, (qubit,))
        if hasattr(properties, "prob_meas1_prep0") and hasattr(properties, "prob_meas0_prep1"):
            return self._symmetrized(properties.prob_meas1_prep0, properties.prob_meas0_prep1)
        return self._error(name, properties)

    def _known_name(self, name: str) -> str:
        return name

    def _faults(self, name: str, qubits: tuple[int, ...], label: str | None, duration: Duration | None) -> Faults:
        properties = self._properties(name, qubits)
        if plain_name(name) == "measure":
            return ()
        if name == "delay":
            return faults_of(self._relaxation(qubits[0], seconds(duration, self._target.dt)))
        if plain_name(name) == "reset":
            return ((1, error),) if (error := self._reset_error(qubits[0], properties)) else ()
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

    def _reset_error(self, qubit: int, properties: InstructionProperties) -> float:
        if properties.error is not None:
            return float(properties.error)
        # A reset measures the qubit and flips it if it reads 1, so it fails where that measurement does.
        self._note(
            remark(
                "assumption", "the target gives no error rate for reset, so that of the qubit's measurement was taken"
            )
        )
        return self.readout_flip(qubit)

    def _properties(self, name: str, qubits: tuple[int, ...]) -> InstructionProperties:
        if not self._target.instruction_supported(name, qubits):
            raise ValueError(f"the target has no {name} on qubits {qubits}; transpile the circuit for it")
        return properties_of(self._target, name, qubits)

    def _error(self, name: str, properties: InstructionProperties) -> float:
        if properties.error is None:
            self._note(
                remark(
                    "assumption",
                    f"the target lacks an error rate for {name}, which is taken as 0; to set one, pass noise=",
                )
            )
        return float(properties.error or 0)

    def _relaxation(self, qubit: int, time: float) -> NDArray[np.float64]:
        """The fidelities of I, X, Y and Z after waiting."""
        t1, t2 = coherence_times(self._target, qubit)
        if time and t1 < inf:
            self._note(TWIRLED)
        elif time and t2 == inf:
            self._note(remark("assumption", "the target lacks T1 and T2 for some qubits, whose relaxation is left out"))
        coherence = exp(-time / t2)
        return np.array([1, coherence, coherence, exp(-time / t1)])


def long_wait_doubts(circuit: QuantumCircuit, target: Target) -> list[Doubt]:
    """Says so if a qubit of a scheduled circuit relaxes too far in one delay for the Pauli twirl to describe it."""
    shares = [
        (seconds((each.params[0], each.operation.unit), target.dt) / coherence_times(target, wires[0])[0], wires[0])
        for _, each, wires in walk(circuit, range(circuit.num_qubits))
        if each.name == "delay" and wires[0] < target.num_qubits
    ]
    share, qubit = max(shares, default=(0, 0))
    if share <= _LONG_WAIT:
        return []
    message = (
        f"qubit {qubit} waits for {share:.0%} of its T1 at a stretch. Such relaxation is far from Pauli noise, and can "
        "bias the value by a few hundredths, which is not in the error bar: choose qubits or a device that last longer"
    )
    # Relaxation shifts a qubit's Z by that share, and its twirl has no shift.
    return [Doubt("approximation", message, size=share)]
