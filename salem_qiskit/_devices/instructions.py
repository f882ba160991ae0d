"""A device's own names for measurements and resets."""

import re

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from salem_qiskit._devices.health import is_dead

_VARIANT = re.compile(r"(measure|reset)_(?!reset)\w+")
_MID_CIRCUIT = {"measure": "measure_2", "reset": "reset_2"}


def plain_name(name: str) -> str:
    """``measure`` for IBM's ``measure_2`` and its like, ``reset`` for ``reset_2``, and any other name as it is."""
    match = _VARIANT.fullmatch(name)
    return match[1] if match else name


def with_mid_circuit_variants(circuit: QuantumCircuit, target: Target, readout: int) -> QuantumCircuit:
    """Uses the faster variants where they work, up to the instruction with which the ``readout`` begins."""
    if not any(name in target for name in _MID_CIRCUIT.values()):
        return circuit
    out = circuit.copy_empty_like()
    for place, instruction in enumerate(circuit.data):
        name = _MID_CIRCUIT.get(instruction.name, "")
        if name in target and place < readout:
            qubits = (circuit.find_bit(instruction.qubits[0]).index,)
            if not is_dead(target, name, qubits):
                instruction = instruction.replace(operation=target.operation_from_name(name))
        out._append(instruction)
    return out
