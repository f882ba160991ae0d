"""From a Qiskit circuit to logical gates. Nothing is merged or cancelled: each gate costs its cycle."""

from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    CircuitInstruction,
    ControlFlowOp,
    Delay,
    Operation,
    ParameterExpression,
    Reset,
)
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import TranspilerError

from salem_core import Gate
from salem_core._algebra import CLIFFORD_GATES, ROTATIONS
from salem_core._circuits import BARRIER

_NATIVE = [*(name for name in CLIFFORD_GATES if name != "swap"), *ROTATIONS]


class SymbolicAngle(float):
    """Stands for an expression that has no value yet, as an angle that is not Clifford."""

    expression: ParameterExpression

    def __new__(cls, expression: ParameterExpression) -> "SymbolicAngle":
        angle = super().__new__(cls, 1.0)
        angle.expression = expression
        return angle


def logical_gates(circuit: QuantumCircuit, warnings: list[str]) -> list[Gate]:
    """The gates of a unitary circuit. Adds to ``warnings`` where they differ from it."""
    gates = []
    touched: set[int] = set()
    for gate in _expand(circuit, range(circuit.num_qubits), warnings):
        if gate.name == "reset":
            # `initialize` starts with resets, which do nothing to fresh qubits.
            if gate.qubits[0] in touched:
                raise ValueError(
                    f"the logical circuit must be unitary, but it has a reset of qubit {gate.qubits[0]} after a gate"
                )
            continue
        if gate.name not in (BARRIER, "id"):
            touched.update(gate.qubits)
        gates.append(gate)
    return gates


def _expand(circuit: QuantumCircuit, wires: Sequence[int], warnings: list[str]) -> Iterator[Gate]:
    wire_of = dict(zip(circuit.qubits, wires, strict=True))
    for instruction in circuit.data:
        qubits = tuple(wire_of[qubit] for qubit in instruction.qubits)
        name = instruction.name
        # A user's gate may have the name of a standard one.
        standard = instruction.is_standard_gate()
        if standard and name in _NATIVE:
            yield Gate(name, qubits, _angles(instruction)[0] if name in ROTATIONS else 0.0)
        elif standard and name in ("p", "u1"):
            yield Gate("rz", qubits, _angles(instruction)[0])
        elif standard and name == "u":
            yield from _euler_gates(qubits, *_angles(instruction))
        elif isinstance(operation := instruction.operation, Barrier):
            yield Gate(BARRIER, qubits)
        elif isinstance(operation, Delay):
            yield Gate("id", qubits)
        elif isinstance(operation, Reset):
            yield Gate("reset", qubits)
        elif qubits or instruction.clbits or isinstance(operation, ControlFlowOp):
            if _is_trotterized(operation):
                warnings.append(
                    "a PauliEvolutionGate has terms that do not commute, so it runs as its product formula, as it "
                    "would on a device: the value is that of the decomposed circuit, not of the exact evolution"
                )
            yield from _expand(_definition(instruction), qubits, warnings)


def _is_trotterized(operation: Operation) -> bool:
    if isinstance(operation, AnnotatedOperation):
        return _is_trotterized(operation.base_op)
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


def _definition(instruction: CircuitInstruction) -> QuantumCircuit:
    operation, name = instruction.operation, instruction.name
    if isinstance(operation, BoxOp):
        return operation.body
    if isinstance(operation, ControlFlowOp):
        raise ValueError(f"the logical circuit must be unitary, but it has the control flow {name!r}")
    if name == "measure":
        raise ValueError(
            "the logical circuit has a measurement, but an Estimator measures the observables itself: "
            "remove it, for example with circuit.remove_final_measurements()"
        )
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
