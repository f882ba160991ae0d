"""Undoing what two-qubit resynthesis does to Clifford gates.

From optimization level 2, a routing swap and the gate after it are rewritten with arbitrary angles. The whole is
still Clifford, but a fault in its middle is no longer a Pauli. Such blocks are written again with Clifford gates.
"""

from collections.abc import Sequence
from functools import cache

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator

from salem_qiskit._physical.translation import is_rotation


def with_clifford_blocks(circuit: QuantumCircuit) -> QuantumCircuit:
    data = list(circuit.data)
    replacements: dict[int, Sequence[CircuitInstruction]] = {}
    for index, instruction in enumerate(data):
        if instruction.is_control_flow():
            blocks = instruction.operation.blocks
            rewritten = list(map(with_clifford_blocks, blocks))
            if any(new is not old for new, old in zip(rewritten, blocks, strict=True)):
                replacements[index] = [instruction.replace(operation=instruction.operation.replace_blocks(rewritten))]
    for members in _blocks(data) if any(is_rotation(each) and not each.is_parameterized() for each in data) else ():
        gates = [data[index] for index in members]
        if any(map(is_rotation, gates)) and (clifford := _as_clifford(gates)) is not None:
            first = next(index for index in members if len(data[index].qubits) == 2)
            replacements |= dict.fromkeys(members, ()) | {first: clifford}
    if not replacements:
        return circuit
    out = circuit.copy_empty_like()
    for index, instruction in enumerate(data):
        for each in replacements.get(index, [instruction]):
            out._append(each)
    return out


def _blocks(data: Sequence[CircuitInstruction]) -> list[list[int]]:
    """Unbroken runs on two qubits. A one-qubit gate between two runs belongs to the later."""
    blocks = []
    current: dict[Qubit, list[int]] = {}
    for index, instruction in reversed(list(enumerate(data))):
        qubits = instruction.qubits
        if not instruction.is_standard_gate() or instruction.is_parameterized() or len(qubits) not in (1, 2):
            current |= {qubit: [] for qubit in qubits}
            continue
        runs = [current.setdefault(qubit, []) for qubit in qubits]
        if len(qubits) == 2 and runs[0] is not runs[1]:
            loose = [i for run in runs if all(len(data[i].qubits) == 1 for i in run) for i in run]
            blocks.append(loose)
            current |= dict.fromkeys(qubits, loose)
        current[qubits[0]].append(index)
    return [sorted(block) for block in blocks]


def _as_clifford(gates: Sequence[CircuitInstruction]) -> list[CircuitInstruction] | None:
    entangler = next(gate for gate in gates if len(gate.qubits) == 2)
    block = QuantumCircuit(list(entangler.qubits))
    for gate in gates:
        block._append(gate)
    try:
        clifford = Clifford.from_matrix(Operator(block).data.round(9))
    except QiskitError:
        return None
    names = frozenset({"rz", "sx", entangler.name})
    written = _synthesized(tuple(clifford.to_labels(mode="B")), names)
    return [
        each.replace(qubits=[entangler.qubits[written.find_bit(q).index] for q in each.qubits]) for each in written.data
    ]


@cache
def _synthesized(labels: tuple[str, ...], names: frozenset[str]) -> QuantumCircuit:
    """With the entangling gate in the one direction that the device is known to have."""
    circuit = Clifford.from_dict({"destabilizer": labels[:2], "stabilizer": labels[2:]}).to_circuit()
    return transpile(
        circuit, basis_gates=sorted(names), coupling_map=[[0, 1]], initial_layout=[0, 1], optimization_level=1
    )
