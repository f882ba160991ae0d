"""Moving instructions onto other classical bits, with their conditions and their bodies.

Aer looks the bits of a nested condition up in the outermost circuit, while Qiskit matches a body's bits by position
and ``compose`` renames a nested condition but not its body. They agree where each body is on the outermost bits.
"""

from collections.abc import Mapping
from typing import Any

from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, IfElseOp, QuantumCircuit, SwitchCaseOp
from qiskit.circuit.classical import expr


class Renamer:
    """Renames the bits in ``fresh``, and adds to ``circuit`` the registers that conditions then need."""

    def __init__(self, circuit: QuantumCircuit, fresh: Mapping[Clbit, Clbit]) -> None:
        self._circuit, self._fresh = circuit, fresh
        self._registers: dict[tuple[Clbit, ...], ClassicalRegister] = {}

    def moved(self, instruction: CircuitInstruction) -> CircuitInstruction:
        return self._moved(instruction, self._fresh) if self._fresh or _has_own_bits(instruction) else instruction

    def _moved(self, instruction: CircuitInstruction, names: Mapping[Clbit, Clbit]) -> CircuitInstruction:
        clbits = [names.get(bit, bit) for bit in instruction.clbits]
        if not instruction.is_control_flow():
            return instruction.replace(clbits=clbits)
        operation, bodies = instruction.operation, []
        for block in operation.blocks:
            inner = {**self._fresh, **dict(zip(block.clbits, clbits, strict=True))}
            bodies.append(body := QuantumCircuit(block.qubits, clbits, global_phase=block.global_phase))
            for each in block.data:
                body._append(self._moved(each, inner))
            for register in self._registers.values():
                if set(register) <= set(clbits):
                    body.add_register(register)
        if isinstance(operation, SwitchCaseOp):
            cases = zip((labels for labels, _ in operation.cases_specifier()), bodies, strict=True)
            operation = SwitchCaseOp(self._value(operation.target, names), cases, label=operation.label)
        else:
            operation = IfElseOp(self._value(operation.condition, names), *bodies, label=operation.label)
        return CircuitInstruction(operation, instruction.qubits, clbits)

    def _value(self, node: Any, names: Mapping[Clbit, Clbit]) -> Any:
        if isinstance(node, Clbit):
            return names.get(node, node)
        if isinstance(node, ClassicalRegister):
            return self._register(node, tuple(names.get(bit, bit) for bit in node))
        if isinstance(node, tuple):
            return self._value(node[0], names), node[1]
        if isinstance(node, expr.Var):
            return expr.Var(self._value(node.var, names), node.type)
        if isinstance(node, expr.Binary):
            return expr.Binary(node.op, self._value(node.left, names), self._value(node.right, names), node.type)
        if isinstance(node, expr.Unary):
            return expr.Unary(node.op, self._value(node.operand, names), node.type)
        if isinstance(node, expr.Cast):
            return expr.Cast(self._value(node.operand, names), node.type, implicit=node.implicit)
        if isinstance(node, expr.Index):
            return expr.Index(self._value(node.target, names), self._value(node.index, names), node.type)
        return node

    def _register(self, register: ClassicalRegister, bits: tuple[Clbit, ...]) -> ClassicalRegister:
        if bits not in self._registers:
            if bits != tuple(register) or not self._circuit.has_register(register):
                register = ClassicalRegister(name=f"salem_moved_{len(self._circuit.cregs)}", bits=list(bits))
                self._circuit.add_register(register)
            self._registers[bits] = register
        return self._registers[bits]


def _has_own_bits(instruction: CircuitInstruction) -> bool:
    """Whether any body in it has other classical bits than its instruction."""
    return instruction.is_control_flow() and any(
        tuple(block.clbits) != instruction.clbits or any(map(_has_own_bits, block.data))
        for block in instruction.operation.blocks
    )
