"""Builds the Aer noise model of a ``CircuitNoise``, or of part of a device."""

from collections.abc import Set
from functools import cache
from typing import TYPE_CHECKING, Any

from qiskit.circuit import Delay
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from salem_core._algebra import LETTERS
from salem_core._circuits import CircuitNoise, Faults
from salem_qiskit._devices.health import coherence_times
from salem_qiskit._devices.noise import device_noise

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

# Aer discards an ideal error, and would then apply the all-qubit one where an override asks for none.
_NEVER: Faults = ((1, 1e-30),)


def aer_noise_model(noise: CircuitNoise) -> "NoiseModel":
    """Translates a ``CircuitNoise`` for Aer, so that Aer simulates the noise that was characterized.

    Args:
        noise: The qubits of its ``overrides`` are those of the circuit that Aer runs.

    Returns:
        A model with noise on reset, measure, delay and every standard gate of one or two qubits. ``id`` and ``delay``
        each count as one idle step. Aer looks a labelled gate up by its label, so such a gate stays noiseless.

    Raises:
        ImportError: Without the ``aer`` extra.
        ValueError: If ``noise`` is not a ``CircuitNoise``.

    >>> noisy = aer_noise_model(CircuitNoise(two_qubit=1e-3)).noise_instructions
    >>> "cx" in noisy, "h" in noisy
    (True, False)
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


def aer_of_target(target: Target, qubits: Set[int]) -> BackendV2:
    """A simulator of these qubits of a device: Aer's own model of it, with the errors of its resets added."""
    try:
        from qiskit_aer import AerSimulator, noise
    except ImportError as error:
        raise ImportError("simulating a fake device needs qiskit-aer: pip install '.[aer]'") from error
    part = Target(num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties)
    for name in sorted(target.operation_names & get_standard_gate_name_mapping().keys() - {"reset", "delay"}):
        if entries := {at: each for at, each in target[name].items() if at and each and qubits >= set(at)}:
            part.add_instruction(target.operation_from_name(name), entries)
    model, stated = noise.NoiseModel(), device_noise(target)
    for at, misread in noise.device.basic_device_readout_errors(target=part):
        model.add_readout_error(misread, at)
    for name, at, channel in noise.device.basic_device_gate_errors(target=part):
        model.add_quantum_error(channel, name, at)
    for qubit in (qubit for qubit in qubits if target.instruction_supported("reset", (qubit,))):
        for _, flip in stated.faults("reset", (qubit,)):
            model.add_quantum_error(noise.pauli_error([("X", flip), ("I", 1 - flip)]), "reset", (qubit,))
    t1s, t2s = zip(*(coherence_times(target, qubit) for qubit in range(target.num_qubits)), strict=True)
    model._custom_noise_passes.append(noise.RelaxationNoisePass(t1s, t2s, target.dt, op_types=Delay))
    return AerSimulator(noise_model=model)
