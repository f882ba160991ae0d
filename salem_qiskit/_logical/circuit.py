"""From a Qiskit circuit, with its measurements and control flow, to logical instructions."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, BoxOp, CircuitInstruction, ForLoopOp, IfElseOp, Measure, Reset, SwitchCaseOp

from salem_core import Gate
from salem_core._circuits import BARRIER, MEASURE, RESET_QUBIT, TRUE, Classical, Instruction, check_volume, condition_of
from salem_core._doubts import Doubt, remark
from salem_qiskit._logical.conditions import FALSE, Logic, Lookup
from salem_qiskit._logical.gates import conditional, definition_of, is_trotterized, native_gates_of
from salem_qiskit._logical.size import check_size

_UNROLL = "write out the largest number of passes, each in an if_test"
_REFUSED = {
    "while_loop": _UNROLL,
    "break_loop": _UNROLL,
    "continue_loop": _UNROLL,
    "store": "test the measured bits directly",
}
_TROTTERIZED = remark(
    "substitution",
    "a PauliEvolutionGate has terms that do not commute, so it runs as its product formula, as it would on a device: "
    "the value is that of the decomposed circuit, not of the exact evolution",
)


class Logical(NamedTuple):
    """
    Attributes:
        instructions: Without the final measurements, on which nothing depends.
        final: For the bit of each of those, its qubit.
        clbits: For each clbit, the bit that it holds at the end, or ``FALSE``. Empty if nothing is ever measured.
        width: The number of qubits. A conditional measurement needs one more than the circuit has.
    """

    instructions: list[Instruction]
    final: dict[int, int]
    clbits: list[int]
    width: int


def read_logical(circuit: QuantumCircuit, doubts: list[Doubt]) -> Logical:
    """Adds to ``doubts`` where the instructions differ from the circuit."""
    check_size(circuit)
    reader = _Reader(circuit, doubts)
    reader.read(circuit, range(circuit.num_qubits), range(circuit.num_clbits), TRUE)
    instructions, final = (
        _without_final_measurements(reader.instructions) if reader.measures else (reader.instructions, {})
    )
    return Logical(instructions, final, reader.clbits if reader.measures else [], reader.width)


def logical_gates(circuit: QuantumCircuit, doubts: list[Doubt]) -> list[Gate]:
    """Of a circuit that measures, if at all, only at its end."""
    instructions = read_logical(circuit, doubts).instructions
    if classical := next((each for each in instructions if isinstance(each, Classical)), None):
        raise ValueError(
            f"the logical circuit must be unitary up to its final measurements, but it has a {classical.name} of qubit "
            f"{classical.qubits[0]} before its end: SalemEstimator runs such circuits"
        )
    return [each for each in instructions if isinstance(each, Gate)]


class _Reader:
    def __init__(self, circuit: QuantumCircuit, doubts: list[Doubt]) -> None:
        self.instructions: list[Instruction] = []
        self.clbits, self.width, self.measures = [FALSE] * circuit.num_clbits, circuit.num_qubits, False
        self._logic, self._doubts, self._spare = Logic(self.instructions), doubts, circuit.num_qubits
        self._touched: set[int] = set()

    def read(self, circuit: QuantumCircuit, wires: Sequence[int], clwires: Sequence[int], condition: int) -> None:
        """Appends what the circuit does, on these outermost qubits and clbits, where the bit ``condition`` is 1."""
        wire_of, clwire_of = (
            dict(zip(circuit.qubits, wires, strict=True)),
            dict(zip(circuit.clbits, clwires, strict=True)),
        )
        # A branch that never runs still says that the clbits are what the circuit is about.
        self.measures |= condition == FALSE and MEASURE in circuit.count_ops()
        for instruction in circuit.data if condition != FALSE else ():
            qubits = tuple(wire_of[qubit] for qubit in instruction.qubits)
            if (gates := native_gates_of(instruction, qubits)) is not None:
                self._append(gates, condition)
                continue
            operation, clbits = instruction.operation, [clwire_of[clbit] for clbit in instruction.clbits]
            if _is_measurement(instruction):
                outcome = self._measure(qubits[0], condition)
                self.clbits[clbits[0]] = self._logic.choice(condition, outcome, self.clbits[clbits[0]])
            elif isinstance(operation, Reset):
                self._reset(qubits[0], condition)
            else:
                for body, own in self._bodies(instruction, lambda clbit: self.clbits[clwire_of[clbit]]):
                    self.read(body, qubits, clbits, self._logic.both(condition, own))
                    check_volume(len(self.instructions))

    def _bodies(self, instruction: CircuitInstruction, lookup: Lookup) -> Iterator[tuple[QuantumCircuit, int]]:
        """What an instruction consists of, each part with its condition. Those are all read before any part runs."""
        operation, logic = instruction.operation, self._logic
        if instruction.name in _REFUSED:
            raise ValueError(f"the circuit has a {instruction.name}, which cannot run: {_REFUSED[instruction.name]}")
        if isinstance(operation, IfElseOp):
            holds = logic.condition(operation.condition, lookup)
            conditions = [holds, logic.negation(holds)] if len(operation.blocks) > 1 else [holds]
            yield from zip(operation.blocks, conditions, strict=True)
        elif isinstance(operation, SwitchCaseOp):
            yield from list(self._cases(operation, lookup))
        elif isinstance(operation, ForLoopOp):
            values, variable, body = operation.params
            uses_variable = variable is not None and variable in body.parameters
            yield from ((body.assign_parameters({variable: each}) if uses_variable else body, TRUE) for each in values)
        elif isinstance(operation, BoxOp):
            yield operation.body, TRUE
        elif instruction.qubits or instruction.clbits:
            self._doubts += [_TROTTERIZED] * is_trotterized(operation)
            yield definition_of(instruction), TRUE

    def _cases(self, switch: Any, lookup: Lookup) -> Iterator[tuple[QuantumCircuit, int]]:
        """At most one value matches, so XOR serves as OR."""
        logic, unmatched = self._logic, TRUE
        for values, body in switch.cases_specifier():
            matches = unmatched if CASE_DEFAULT in values else FALSE
            for value in () if CASE_DEFAULT in values else values:
                matches = logic.differ(matches, logic.equals(switch.target, value, lookup))
            unmatched = logic.differ(unmatched, matches)
            yield body, matches

    def _append(self, gates: Sequence[Gate], condition: int) -> None:
        for gate in gates:
            if gate.name not in (BARRIER, "id"):
                self._touched.update(gate.qubits)
            if condition == TRUE:
                self.instructions.append(gate)
            elif gate.qubits:
                self.instructions += conditional(gate, condition)

    def _measure(self, qubit: int, condition: int) -> int:
        """The outcome's bit. Under a condition the qubit is copied to a spare one, and that is always measured."""
        if condition != TRUE:
            self.width = self._spare + 1
            self._reset(self._spare, TRUE)
            self._append([Gate("cx", (qubit, self._spare))], condition)
            qubit = self._spare
        self.measures, bit = True, self._logic.new_bit()
        self.instructions.append(Classical(MEASURE, (qubit,), (bit,)))
        return bit

    def _reset(self, qubit: int, condition: int) -> None:
        # `initialize` starts with resets, which do nothing to fresh qubits.
        if qubit in self._touched and condition == TRUE:
            self.instructions.append(Classical(RESET_QUBIT, (qubit,), (self._logic.new_bit(),)))
        elif qubit in self._touched:
            self._append([Gate("x", (qubit,))], self._measure(qubit, condition))


def _is_measurement(instruction: CircuitInstruction) -> bool:
    """A device's variant, such as ``measure_2``, has no definition. A user's circuit of such a name has one."""
    operation = instruction.operation
    is_variant = instruction.name.startswith("measure_") and getattr(operation, "definition", None) is None
    return isinstance(operation, Measure) or (is_variant and len(instruction.qubits) == len(instruction.clbits) == 1)


def _without_final_measurements(instructions: list[Instruction]) -> tuple[list[Instruction], dict[int, int]]:
    kept, final, used, read = [], {}, set[int](), set[int]()
    for each in reversed(instructions):
        if (
            isinstance(each, Classical)
            and each.name == MEASURE
            and each.qubits[0] not in used
            and each.bits[0] not in read
        ):
            final[each.bits[0]] = each.qubits[0]
            continue
        kept.append(each)
        used.update(each.qubits if each.name not in (BARRIER, "id") else ())
        read.update(each.reads if isinstance(each, Classical) else [condition_of(each)])
    return kept[::-1], final
