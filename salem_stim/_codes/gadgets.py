"""Gadgets that are written as stim circuits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import stim

from salem_core._circuits import Faults, Gadget, Operation, Stage
from salem_stim._cirq import is_cirq, on_numbered_qubits
from salem_stim._inputs import check_clifford

if TYPE_CHECKING:
    import cirq

STIM_NAMES = {
    **{name: name.upper() for name in ("x", "y", "z", "h", "s", "cx", "cz", "swap")},
    **{f"s{axes}": f"SQRT_{axes.upper()}" for axes in ("x", "xx", "yy", "zz")},
    **{f"s{axes}dg": f"SQRT_{axes.upper()}_DAG" for axes in ("x", "xx", "yy", "zz")},
    **{"id": "I", "sdg": "S_DAG", "reset": "R", "measure": "M"},
}

_STEPS = {
    **{stim_name: (name,) for name, stim_name in STIM_NAMES.items() if name[1:3] not in ("xx", "yy", "zz")},
    "RX": ("reset", "h"),
    "MX": ("h", "measure", "h"),
    "MR": ("measure", "reset"),
    "MRX": ("h", "measure", "reset", "h"),
}
_ANNOTATIONS = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS", "DETECTOR", "OBSERVABLE_INCLUDE")


def gadget_from_stim(
    circuit: "stim.Circuit | cirq.AbstractCircuit", *, recoveries: Mapping[int, str] | None = None
) -> Gadget:
    """Reads a gadget of one stage, without branches, from a stim circuit.

    Args:
        circuit: Noiseless, on the data qubits and then the ancillas. Measurement i is bit i of the syndrome.
            Annotations such as ``DETECTOR`` are ignored. A Cirq circuit on line qubits is converted.
        recoveries: The Pauli to apply for each syndrome.

    Returns:
        The gadget, for ``code_from_stabilizers``.

    Raises:
        ValueError: If the circuit has noise, feedback, an inverted result or an unsupported gate.

    >>> gadget_from_stim(stim.Circuit("R 2 \\n CX 0 2 1 2 \\n M 2"), recoveries={1: "XI"}).syndrome_bits
    1
    """
    if is_cirq(circuit):
        circuit = on_numbered_qubits(circuit)
    if not isinstance(circuit, stim.Circuit):
        raise ValueError(f"circuit must be a stim.Circuit or a cirq.Circuit, not {type(circuit).__name__}")
    check_clifford(circuit, "a gadget", "give only Clifford gates")
    operations, bits = [], 0
    for instruction in circuit.flattened():
        if instruction.name in _ANNOTATIONS:
            continue
        if instruction.name not in _STEPS or instruction.gate_args_copy():
            raise ValueError(f"a gadget cannot contain {instruction}: use {', '.join(_STEPS)}, without noise")
        for targets in instruction.target_groups():
            if not all(target.is_qubit_target and not target.is_inverted_result_target for target in targets):
                raise ValueError(f"{instruction} must act on plain qubits: put corrections into recoveries")
            for name in _STEPS[instruction.name]:
                operations.append(Operation(name, tuple(t.value for t in targets), (name == "measure") << bits))
                bits += name == "measure"
    return Gadget((Stage(tuple(operations)),), bits, dict(recoveries or {}))


def channel_text(faults: Faults, arity: int) -> str | None:
    """The stim instruction, without its targets, that makes these faults."""
    rates = dict(faults)
    if not rates:
        return None
    if arity == 1 and list(rates) == [1]:
        return f"X_ERROR({rates[1]})"
    if len(rates) == 4**arity - 1 and len(set(rates.values())) == 1:
        return f"DEPOLARIZE{arity}({rates[1] * len(rates)})"
    letters = (0, 1, 3, 2)
    paulis = letters if arity == 1 else [first | second << 2 for first in letters for second in letters]
    return f"PAULI_CHANNEL_{arity}({', '.join(str(rates.get(pauli, 0)) for pauli in paulis[1:])})"
