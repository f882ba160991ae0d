"""Writing conditions and conditionals."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from qiskit.circuit import CircuitInstruction, Clbit, IfElseOp, QuantumCircuit
from qiskit.circuit.classical import expr, types

from salem_core._algebra import Bools

_AND, _OR, _BOOL = expr.Binary.Op.LOGIC_AND, expr.Binary.Op.LOGIC_OR, types.Bool()


def table_condition(table: Bools, bits: Sequence[Clbit]) -> expr.Expr | bool:
    """An expression that is ``table[i]`` where ``bits``, lowest first, spell i.

    It reads single bits only, which every target gets right whatever the width of their registers.
    """
    root, joins = _formula(np.asarray(table, dtype=np.uint8).tobytes())
    if isinstance(root, bool):
        return root
    nodes = [literal for bit in map(expr.lift, bits) for literal in (expr.logic_not(bit), bit)]
    for operator, left, right in joins:
        nodes.append(expr.Binary(operator, nodes[left], nodes[right], _BOOL))
    return nodes[root]


@lru_cache(maxsize=256)
def _formula(table: bytes) -> tuple[int | bool, list[tuple[expr.Binary.Op, int, int]]]:
    """A constant or a node, and how nodes are joined. Each bit's negation and the bit itself are the first nodes."""
    joins: list[tuple[expr.Binary.Op, int, int]] = []

    def join(operator: expr.Binary.Op, left: int | bool, right: int | bool) -> int | bool:
        for constant, other in ((left, right), (right, left)):
            if isinstance(constant, bool):
                return other if constant == (operator == _AND) else constant
        joins.append((operator, left, right))
        return 2 * (len(table).bit_length() - 1) + len(joins) - 1

    @cache
    def build(part: bytes) -> int | bool:
        if 0 not in part or 1 not in part:
            return bool(part[0])
        half = len(part) // 2
        low, high, unset = build(part[:half]), build(part[half:]), 2 * (half.bit_length() - 1)
        if part[:half] == part[half:]:
            return low
        return join(
            _OR, low if high is True else join(_AND, unset, low), high if low is True else join(_AND, unset + 1, high)
        )

    return build(table), joins


def all_of(conditions: Sequence[expr.Expr | bool]) -> expr.Expr | bool:
    result: expr.Expr | bool = True
    for condition in conditions:
        if condition is False:
            return False
        if condition is not True:
            result = condition if result is True else expr.logic_and(result, condition)
    return result


def append_if(circuit: QuantumCircuit, condition: expr.Expr | bool, body: QuantumCircuit) -> None:
    """The body is on the circuit's own bits, and has those that the condition reads."""
    if condition is True:
        for instruction in body.data:
            circuit._append(instruction)
    elif condition is not False:
        circuit._append(CircuitInstruction(IfElseOp(condition, body), body.qubits, body.clbits))
