"""What counts of Qiskit's objects in a key. Their copies also hold serial numbers, random ids and caches."""

import sys
from typing import Any

from qiskit.circuit import Gate, Instruction, ParameterExpression, QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.basepasses import BasePass

from salem_core._execution import describes
from salem_qiskit._devices.kinds import is_ibm_device, is_ibm_fake, is_instance, is_simulated

# We set these options for each job, or they only say how the work is spread over cores.
_IDLE_OPTIONS = {"shots", "memory", "seed_simulator", "runtime_parameter_bind_enable", "executor", "fusion_verbose"}
_IDLE_PREFIXES = ("max_parallel_", "max_memory_")
_FRACTIONAL_GATES = {"rx", "rzz"}


@describes(BackendV2)
def _backend(backend: BackendV2) -> Any:
    """A simulator is all that it simulates. A device is the same one after it has been calibrated again."""
    options = {
        name: value
        for name, value in backend.options.items()
        if name not in _IDLE_OPTIONS and not name.startswith(_IDLE_PREFIXES)
    }
    if is_ibm_device(backend):
        # IBM's sampler reads none of the backend's options.
        return "ibm", backend.name, backend.calibration_id, _FRACTIONAL_GATES & set(backend.target.operation_names)
    if is_ibm_fake(backend):
        # It is simulated from its target. It fills in its own model only when a user runs something on it.
        return "fake", backend.name, backend.target, options | {"noise_model": None}
    own_models = [each for each in vars(backend).values() if _is_noise_model(each)]
    identity = type(backend).__qualname__, backend.name, own_models
    if is_simulated(backend):
        return "simulator", identity, backend.target, options
    settings = {name: value for name, value in options.items() if _is_setting(value)}
    return "device", identity, getattr(backend, "calibration_id", None), set(backend.target.operation_names), settings


def _is_setting(value: object) -> bool:
    """As against a provider's client or session, which is another one in each process."""
    if isinstance(value, list | tuple | dict):
        return all(map(_is_setting, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float) or _is_noise_model(value)


def _is_noise_model(value: object) -> bool:
    return is_instance(value, "qiskit_aer.noise", "NoiseModel")


@describes(Target)
def _target(target: Target) -> Any:
    errors = {name: {at: each and each.error for at, each in target[name].items()} for name in target.operation_names}
    coherence = [each and (each.t1, each.t2, each.frequency) for each in target.qubit_properties or ()]
    return target_without_noise(target), errors, coherence


def target_without_noise(target: Target) -> Any:
    """Its instructions, where they can run, and how long they take."""
    instructions = {
        name: (target.operation_from_name(name), {at: each and each.duration for at, each in target[name].items()})
        for name in target.operation_names
    }
    timing = target.dt, target.granularity, target.min_length, target.pulse_alignment, target.acquire_alignment
    return target.num_qubits, instructions, timing


@describes(QuantumCircuit)
def _circuit(circuit: QuantumCircuit) -> Any:
    return circuit.num_qubits, [
        (each.operation, [circuit.find_bit(bit).index for bit in (*each.qubits, *each.clbits)]) for each in circuit.data
    ]


@describes(Instruction)
def _instruction(instruction: Instruction) -> Any:
    definition = instruction.definition if type(instruction) in (Gate, Instruction) else None
    return instruction.name, instruction.num_qubits, list(instruction.params), instruction.label, definition


describes(ParameterExpression)(str)
describes(CouplingMap)(lambda coupling: (coupling.size(), set(coupling.get_edges())))
describes(BasePass)(lambda each: _attributes(each, but={"_hash", "property_set"}))


def describe_aer() -> None:
    """Aer is optional, so its types are registered only once somebody has imported it."""
    if errors := sys.modules.get("qiskit_aer.noise.errors.base_quantum_error"):
        describes(errors.BaseQuantumError)(lambda error: _attributes(error, but={"_id"}))


def _attributes(value: object, but: set[str]) -> Any:
    return type(value), {name: each for name, each in vars(value).items() if name not in but}
