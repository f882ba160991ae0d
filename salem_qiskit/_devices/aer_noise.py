"""Reads an Aer ``NoiseModel`` by Aer's own rules. Aer has no public accessor for a model's errors."""

from typing import Any

from qiskit.circuit import Delay, QuantumCircuit
from qiskit.quantum_info import SuperOp

from salem_core._circuits import Faults
from salem_qiskit._devices.model import DeviceNoise, Duration, seconds
from salem_qiskit._devices.twirl import twirl

_WIDEST_ERROR = 4


class AerNoise(DeviceNoise):
    """The twirl of each error in a ``NoiseModel``."""

    def __init__(self, model: Any) -> None:
        super().__init__()
        self._model = model
        self.relaxes = any(type(each).__name__ == "RelaxationNoisePass" for each in model._custom_noise_passes)
        self._twirls: dict[tuple[str, bool], Faults] = {}
        measured = model._local_quantum_errors.get("measure", {})
        for qubits in (*model._local_readout_errors, *measured):
            if len(qubits) > 1:
                raise ValueError(f"cannot model the correlated readout error on qubits {qubits}; give one per qubit")
        for noise_pass in model._custom_noise_passes:
            # Aer runs these passes only on circuits with a delay, so their other noise depends on the circuit.
            if getattr(noise_pass, "_ops", None) != (Delay,) or noise_pass._method == "replace":
                raise ValueError(
                    f"cannot model the noise pass {type(noise_pass).__name__}, which does more than add noise to "
                    "delays; use add_quantum_error"
                )

    def readout_flip(self, qubit: int, name: str = "measure") -> float:
        error = self._model._local_readout_errors.get((qubit,), self._model._default_readout_error)
        return 0.0 if error is None else self._symmetrized(error.probabilities[0][1], error.probabilities[1][0])

    def _faults(self, name: str, qubits: tuple[int, ...], label: str | None, duration: Duration | None) -> Faults:
        key = label if label and name not in ("measure", "reset") else name
        local = self._model._local_quantum_errors.get(key, {})
        error = local.get(qubits, self._model._default_quantum_errors.get(key))
        # An error on fewer qubits than its gate acts on the first ones, which are the low bits of a Pauli.
        if error is not None and error.num_qubits > (most := min(len(qubits), _WIDEST_ERROR)):
            raise ValueError(f"cannot model the {error.num_qubits}-qubit error of {key!r}; the limit here is {most}")
        if name == "delay" and self._model._custom_noise_passes:
            return self._twirled(self._delay_channel(qubits[0], duration, error))
        if error is None:
            return ()
        use = error.id, name == "reset"
        if use not in self._twirls:
            self._twirls[use] = self._twirled(error.to_quantumchannel(), after_reset=name == "reset")
        return self._twirls[use]

    def _twirled(self, channel: SuperOp, *, after_reset: bool = False) -> Faults:
        faults, doubt = twirl(channel, after_reset=after_reset)
        if doubt:
            self._note(doubt)
        return faults

    def _delay_channel(self, qubit: int, duration: Duration | None, error: Any) -> SuperOp:
        """The delay's own error, with whatever the model's passes put around it."""
        seconds(duration, dt=1)
        circuit = QuantumCircuit(qubit + 1)
        circuit.append(Delay(*duration or ()), [qubit])
        channel = SuperOp(QuantumCircuit(1))
        for instruction in self._model._pass_manager().run(circuit).data:
            if instruction.name != "delay":
                operation = instruction.operation
                inner = getattr(operation, "_quantum_error", None)
                channel = channel.compose(SuperOp(operation) if inner is None else inner.to_quantumchannel())
            elif error is not None:
                channel = channel.compose(error.to_quantumchannel())
        return channel
