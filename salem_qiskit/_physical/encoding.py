"""From logical gates to a physical dynamic circuit."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction, Instruction, Qubit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import get_standard_gate_name_mapping

from salem_core import Code, Gate
from salem_core._algebra import QUARTER_TURNS, ROTATIONS
from salem_core._circuits import Gadget, Operation, physical_layers, with_idling, without_resets
from salem_core._mitigation import get_method
from salem_qiskit._physical.conditions import all_of, append_if, table_condition
from salem_qiskit._physical.markers import Marker, register_name
from salem_qiskit._physical.options import Options

_STANDARD = get_standard_gate_name_mapping()
_SHARED_BITS = "with feed-forward, each measurement of {}'s gadgets needs a record bit of its own"


def tracks_recoveries(options: Options, rotates: bool) -> bool:
    """Whether recoveries are left to software. A rotation cannot wait for one, unless the shot is rejected instead."""
    if options.control == "flat":
        return not rotates or get_method(options.method).rejects
    return options.control == "none"


def encode_circuit(
    gates: Sequence[Gate],
    basis: str,
    code: Code,
    *,
    nested: bool,
    tracked: bool,
    idling: bool,
    fenced: bool = True,
    resets: bool = True,
) -> QuantumCircuit:
    """Prepares the blocks, runs the gates with their cycles, and measures each logical qubit in its basis.

    Args:
        nested: Whether an ``if`` may hold others.
        tracked: Leaves the recoveries to software.
        idling: Makes waiting explicit, with ``id`` gates and with cycles on the blocks that wait.
        fenced: Adds the barriers that keep an optimizer from merging or cancelling the gadgets' gates.
        resets: If false, the circuit is written in ``without_resets(code)``.
    """
    if not resets:
        if not tracked:
            raise ValueError(
                "without resets the recoveries must be left to software, which a circuit with rotations allows only "
                'if the method rejects: use method="inv-rej" and control="flat" or "none"'
            )
        code = without_resets(code)
    num_blocks = -(-len(basis) // code.k)
    circuit = QuantumCircuit(QuantumRegister(num_blocks * code.block_size, "q"))
    blocks = [circuit.qubits[block * code.block_size :][: code.block_size] for block in range(num_blocks)]
    writer = _Encoder(circuit, code, nested, idling, fenced, resets)
    # Without this, the optimizer would take the first resets for needless.
    circuit.barrier()
    for moment, group in groupby(physical_layers(gates, basis, code, idling), lambda layer: layer.moment):
        for layer in group:
            qubits = [qubit for block in layer.blocks for qubit in blocks[block]]
            writer.write(circuit, layer.operations, qubits, angles=layer.angles)
            if layer.operations:
                circuit.barrier(qubits)
            for block in layer.blocks:
                writer.gadget(layer.gadget, blocks[block], register_name(moment, block), tracked)
        role = next(name for name in ("cycle", "preparation", "readout") if getattr(code, name) is layer.gadget)
        marker = Marker(num_blocks, code.n, role, moment, tracked, flat=not nested, unreset=not resets)
        marker.append_to(circuit, [qubit for block in blocks for qubit in block[: code.n]])
    return circuit


class _Encoder:
    def __init__(
        self, circuit: QuantumCircuit, code: Code, nested: bool, idling: bool, fenced: bool, resets: bool
    ) -> None:
        self._circuit, self._code = circuit, code
        self._nested, self._idling, self._fenced, self._resets = nested, idling, fenced, resets

    def write(
        self,
        circuit: QuantumCircuit,
        operations: Sequence[Operation],
        qubits: Sequence[Qubit],
        clbits: Sequence[Any] = (),
        angles: Sequence[float] = (),
    ) -> None:
        """Takes a classical bit for each measurement, and an angle for each rotation."""
        next_clbit, next_angle = iter(clbits), iter(angles)
        if not self._resets:
            operations = [operation for operation in operations if operation.name != "reset"]
        if self._idling:
            operations = with_idling(self._code, operations, len(qubits) // self._code.block_size)
        for name, slots, _ in operations:
            targets = tuple(qubits[slot] for slot in slots)
            fence = [CircuitInstruction(_barrier(len(targets)), targets)] if self._fenced else []
            if name in ROTATIONS:
                angle = next(next_angle)
                gate = _STANDARD[name].base_class(getattr(angle, "expression", angle))
                written = [*fence, CircuitInstruction(gate, targets), *fence]
            else:
                bits = (next(next_clbit),) if name == "measure" else ()
                written = [CircuitInstruction(_fixed_gate(name), targets, bits), *fence]
            for instruction in written:
                circuit._append(instruction)

    def gadget(self, gadget: Gadget, qubits: Sequence[Qubit], name: str, tracked: bool) -> None:
        positions = clbit_positions(self._code, gadget)
        register = ClassicalRegister(register_size(self._code, gadget), name)
        self._circuit.add_register(register)
        bits, order = list(register), iter(positions)
        for operations, (mask, value, negated) in gadget.stages:
            targets = [bits[next(order)] for operation in operations if operation.name == "measure"]
            literals = [
                expr.lift(bit) if value >> i & 1 else expr.logic_not(bit) for i, bit in enumerate(bits) if mask >> i & 1
            ]
            if not literals:
                self.write(self._circuit, () if negated else operations, qubits, targets)
                continue
            body = QuantumCircuit(list(qubits), bits)
            self.write(body, operations, qubits, targets)
            append_if(self._circuit, expr.logic_not(all_of(literals)) if negated else all_of(literals), body)
        if not tracked and gadget is not self._code.readout:
            self._recover(gadget, qubits, bits[: gadget.syndrome_bits])

    def _recover(self, gadget: Gadget, qubits: Sequence[Qubit], bits: Sequence[Any]) -> None:
        if not _has_own_bits(gadget):
            raise ValueError(_SHARED_BITS.format(self._code.name))
        tables = _recovery_tables(gadget)
        # Most cycles are quiet, and one test lets them pass all the others by.
        enclosed = self._nested and len(tables) > 4 and not any(table[0] for table in tables.values())
        circuit = QuantumCircuit(list(qubits), list(bits)) if enclosed else self._circuit
        for (letter, position), table in tables.items():
            body = QuantumCircuit([qubits[position]], list(bits))
            body._append(CircuitInstruction(_fixed_gate(letter), body.qubits))
            append_if(circuit, table_condition(table, bits), body)
        if enclosed:
            append_if(self._circuit, expr.logic_not(all_of([expr.logic_not(bit) for bit in bits])), circuit)


def register_size(code: Code, gadget: Gadget) -> int:
    return max(max(clbit_positions(code, gadget), default=0) + 1, gadget.syndrome_bits)


@cache
def clbit_positions(code: Code, gadget: Gadget) -> list[int]:
    """Where each measurement goes in the gadget's register: to its own record bit, or else to the next free."""
    if gadget is not code.readout and _has_own_bits(gadget):
        return [record.bit_length() - 1 for record in _records(gadget)]
    if gadget.is_adaptive:
        raise ValueError(_SHARED_BITS.format(code.name))
    return list(range(len(_records(gadget))))


def _records(gadget: Gadget) -> list[int]:
    return [op.record for stage in gadget.stages for op in stage.operations if op.name == "measure"]


def _has_own_bits(gadget: Gadget) -> bool:
    """Whether its register can hold its record as it is, which a condition needs."""
    records = _records(gadget)
    return all(record.bit_count() == 1 for record in records) and len(set(records)) == len(records)


@cache
def _recovery_tables(gadget: Gadget) -> dict[tuple[str, int], Any]:
    """For X and for Z on each qubit, whether each syndrome's recovery has it."""
    tables: dict[tuple[str, int], Any] = defaultdict(lambda: np.zeros(1 << gadget.syndrome_bits, dtype=bool))
    for syndrome, recovery in gadget.recoveries.items():
        for position, letter in enumerate(recovery):
            for part in {"I": "", "X": "x", "Z": "z", "Y": "xz"}[letter]:
                tables[part, position][syndrome] = True
    return dict(sorted(tables.items()))


@cache
def _fixed_gate(name: str) -> Instruction:
    if name in QUARTER_TURNS:
        rotation, angle = QUARTER_TURNS[name]
        return _STANDARD[rotation].base_class(angle)
    return _STANDARD["id" if name == "idle" else name]


_barrier = cache(Barrier)
