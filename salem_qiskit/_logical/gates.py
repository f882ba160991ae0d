"""From one Qiskit gate to logical gates. Nothing is merged or cancelled: each gate costs its cycle."""

import math
from collections.abc import Iterator

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    CircuitInstruction,
    Delay,
    Operation,
    ParameterExpression,
)
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import TranspilerError

from salem_core import Gate
from salem_core._algebra import CLIFFORD_GATES, QUARTER_TURNS, ROTATIONS
from salem_core._circuits import BARRIER, Angle, Classical, Instruction, native_gates

_NATIVE = [*(name for name in CLIFFORD_GATES if name != "swap"), *ROTATIONS]
_QUARTER = math.pi / 2
_TURNS = {
    "s": ("rz", _QUARTER),
    "sdg": ("rz", -_QUARTER),
    "sx": ("rx", _QUARTER),
    "sxdg": ("rx", -_QUARTER),
    **QUARTER_TURNS,
}


class SymbolicAngle(float):
    """Stands for an expression that has no value yet, as an angle that is not Clifford."""

    expression: ParameterExpression

    def __new__(cls, expression: ParameterExpression) -> "SymbolicAngle":
        angle = super().__new__(cls, 1.0)
        angle.expression = expression
        return angle


def native_gates_of(instruction: CircuitInstruction, qubits: tuple[int, ...]) -> list[Gate] | None:
    """None for an instruction that has to be decomposed, or is no gate."""
    name = instruction.name
    # A user's gate may have the name of a standard one.
    if not instruction.is_standard_gate():
        if isinstance(operation := instruction.operation, Barrier | Delay):
            return [Gate(BARRIER if isinstance(operation, Barrier) else "id", qubits)]
        return None
    if name in _NATIVE:
        return [Gate(name, qubits, _angles(instruction)[0] if name in ROTATIONS else 0.0)]
    if name in ("p", "u1"):
        return [Gate("rz", qubits, _angles(instruction)[0])]
    return _euler_gates(qubits, *_angles(instruction)) if name == "u" else None


def conditional(gate: Gate, bit: int) -> Iterator[Instruction]:
    """The gate where a classical bit is 1, as Paulis and rotations. Both branches then have the same noise."""
    for each in native_gates(gate, max(gate.qubits) + 1) if gate.name in ROTATIONS else [gate]:
        name, qubits = each.name, each.qubits
        if name in (BARRIER, "id"):
            yield each
        elif name in ("x", "y", "z"):
            yield Classical(name, qubits, (bit,))
        elif name == "h":
            yield from (Classical("z", qubits, (bit,)), Gate("ry", qubits, Angle(_QUARTER, bit)))
        elif name in ("cx", "cz"):
            change = [Gate("h", qubits[1:])] * (name == "cx")
            singles = (Gate("rz", (qubit,), Angle(_QUARTER, bit)) for qubit in qubits)
            yield from (*change, *singles, Gate("rzz", qubits, Angle(-_QUARTER, bit)), *change)
        else:
            rotation, angle = _TURNS.get(name, (name, each.angle))
            yield Gate(rotation, qubits, Angle(angle, bit))


def is_trotterized(operation: Operation) -> bool:
    if isinstance(operation, AnnotatedOperation):
        return is_trotterized(operation.base_op)
    if not isinstance(operation, PauliEvolutionGate):
        return False
    parts = operation.operator if isinstance(operation.operator, list) else [operation.operator]
    sums = [part if isinstance(part, SparsePauliOp) else SparsePauliOp.from_sparse_observable(part) for part in parts]
    paulis = SparsePauliOp.sum(sums).paulis
    return len(paulis.commutes_with_all(paulis)) < len(paulis)


def _angles(instruction: CircuitInstruction) -> list[float]:
    try:
        return [
            SymbolicAngle(value) if getattr(value, "parameters", None) else float(value) for value in instruction.params
        ]
    except (TypeError, RuntimeError) as error:
        raise ValueError(f"the angles of {instruction.name} must be real, not {instruction.params}") from error


def _euler_gates(qubits: tuple[int, ...], theta: float, phi: float, lam: float) -> list[Gate]:
    apart = theta or any(isinstance(angle, SymbolicAngle) for angle in (phi, lam))
    turns = [("rz", lam), ("ry", theta), ("rz", phi)] if apart else [("rz", lam + phi)]
    return [Gate(name, qubits, angle) for name, angle in turns if angle] or [Gate("id", qubits)]


def definition_of(instruction: CircuitInstruction) -> QuantumCircuit:
    operation, name = instruction.operation, instruction.name
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    alone = QuantumCircuit(len(instruction.qubits), len(instruction.clbits))
    alone.append(operation, alone.qubits, alone.clbits)
    try:
        synthesized = transpile(alone, basis_gates=_NATIVE, optimization_level=0, qubits_initially_zero=False)
    except TranspilerError as error:
        raise ValueError(f"cannot decompose {name!r} into gates: it is not unitary, or has no definition") from error
    if not all(each.is_standard_gate() for each in synthesized.data):
        raise ValueError(f"cannot decompose {name!r} into gates: it is not unitary, or has no definition")
    return synthesized
