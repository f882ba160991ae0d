"""Builds the Aer noise model of a ``CircuitNoise``."""

from functools import cache
from typing import TYPE_CHECKING, Any

from qiskit.circuit.library import get_standard_gate_name_mapping

from salem_core._channels.pauli import LETTERS
from salem_core._codes.noise import CircuitNoise, Faults
from salem_qiskit._devices.noise import device_noise

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

# Aer discards an ideal error, and would then apply the all-qubit one where an override asks for none.
_NEVER: Faults = ((1, 1e-30),)


def aer_noise_model(noise: CircuitNoise) -> "NoiseModel":
    """The Aer model that puts ``noise`` on reset, measure, delay and every standard gate of one or two qubits.

    ``id`` and ``delay`` each count as one idle step. The qubits of ``noise.overrides`` are those of the circuit that
    Aer runs. Aer looks a labelled gate up by its label, so such a gate stays noiseless.
    """
    try:
        from qiskit_aer.noise import NoiseModel, pauli_error
    except ImportError as error:
        raise ImportError("Aer noise models need qiskit-aer: pip install '.[aer]'") from error
    if not isinstance(noise, CircuitNoise):
        raise ValueError(f"noise must be a CircuitNoise, not {noise!r}")

    @cache
    def error_of(faults: Faults, arity: int) -> Any:
        terms = [(0, max(0.0, 1 - sum(p for _, p in faults))), *faults]
        return pauli_error(
            [("".join(LETTERS[pauli >> 2 * i & 3] for i in reversed(range(arity))), p) for pauli, p in terms]
        )

    arities = {name: op.num_qubits for name, op in get_standard_gate_name_mapping().items() if op.num_qubits in (1, 2)}
    places = sorted({key[1] for key in noise.overrides if isinstance(key, tuple) and isinstance(key[1], tuple)})
    unnamed = 1 + max((qubit for place in places for qubit in place), default=0)
    stated = device_noise(noise)
    model = NoiseModel(basis_gates=[name for name in arities if name not in ("measure", "reset", "delay")])
    for name, arity in arities.items():
        usual = stated.faults(name, range(unnamed, unnamed + arity))
        if usual:
            model.add_all_qubit_quantum_error(error_of(usual, arity), name)
        for place in places:
            if len(place) == arity and (faults := stated.faults(name, place)) != usual:
                model.add_quantum_error(error_of(faults or _NEVER, arity), name, place, warnings=False)
    return model
