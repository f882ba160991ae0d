"""Between Qiskit's classical expressions and truth tables."""

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit, IfElseOp, QuantumCircuit, SwitchCaseOp
from qiskit.circuit.classical import expr

from salem_core._arrays import Bools
from salem_core._physical.steps import UnmodelledError

BitValues = Callable[[Clbit], Any]
"""The value of a classical bit, as 0 or 1, in each of many cases."""

_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_RIGHT": operator.rshift,
}


def table_condition(table: Bools, bits: Sequence[Clbit]) -> expr.Expr | bool:
    """An expression that is ``table[i]`` where ``bits``, lowest first, spell i.

    It reads single bits only, which every target gets right whatever the width of their registers.
    """
    literals = [(expr.logic_not(bit), expr.lift(bit)) for bit in bits]

    @cache
    def build(part: bytes) -> expr.Expr | bool:
        if 0 not in part or 1 not in part:
            return bool(part[0])
        half = len(part) // 2
        low, high = build(part[:half]), build(part[half:])
        if part[:half] == part[half:]:
            return low
        unset, is_set = literals[half.bit_length() - 1]
        if low is True:
            options = [unset, high]
        else:
            options = [low, is_set] if high is True else [all_of([unset, low]), all_of([is_set, high])]
        kept = [option for option in options if option is not False]
        return kept[0] if len(kept) == 1 else expr.logic_or(*kept)

    return build(np.asarray(table, dtype=np.uint8).tobytes())


def all_of(conditions: Sequence[expr.Expr | bool]) -> expr.Expr | bool:
    result: expr.Expr | bool = True
    for condition in conditions:
        if condition is False:
            return False
        if condition is not True:
            result = condition if result is True else expr.logic_and(result, condition)
    return result


def selector(operation: IfElseOp | SwitchCaseOp) -> expr.Expr:
    """The expression on which the choice of a body depends."""
    if isinstance(operation, SwitchCaseOp):
        return expr.lift(operation.target)
    condition = operation.condition
    return condition if isinstance(condition, expr.Expr) else expr.lift_legacy_condition(condition)


def bits_read(node: expr.Expr) -> Iterator[Clbit]:
    for variable in expr.iter_vars(node):
        if variable.standalone:
            raise UnmodelledError(f"reads the classical variable {variable.name!r}")
        yield from variable.var if isinstance(variable.var, ClassicalRegister) else [variable.var]


def bodies(operation: IfElseOp | SwitchCaseOp, values: BitValues, cases: int) -> list[tuple[Bools, QuantumCircuit]]:
    """Each body, with the cases in which it runs."""
    chosen = np.broadcast_to(_evaluate(selector(operation), values), cases)
    if isinstance(operation, IfElseOp):
        return list(zip([chosen != 0, chosen == 0], operation.blocks, strict=False))
    left, found = np.ones(cases, dtype=bool), []
    for labels, body in operation.cases_specifier():
        runs = left & (True if CASE_DEFAULT in labels else np.isin(chosen, list(labels)))
        found.append((runs, body))
        left = left & ~runs
    return found


def _evaluate(node: expr.Expr, values: BitValues) -> Any:
    if isinstance(node, expr.Value):
        return node.value
    if isinstance(node, expr.Var):
        if isinstance(node.var, Clbit):
            return values(node.var)
        kind = object if len(node.var) > 62 else np.int64
        return sum(np.asarray(values(bit)).astype(np.int64).astype(kind) << i for i, bit in enumerate(node.var))
    mask = (1 << getattr(node.type, "width", 1)) - 1
    if isinstance(node, expr.Cast):
        operand = _evaluate(node.operand, values)
        return operand & mask if hasattr(node.type, "width") else operand != 0
    if isinstance(node, expr.Index):
        return _evaluate(node.target, values) >> _evaluate(node.index, values) & 1
    if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return _evaluate(node.operand, values) ^ (mask if mask > 1 else True)
    if isinstance(node, expr.Binary) and node.op.name in _BINARY:
        return _BINARY[node.op.name](_evaluate(node.left, values), _evaluate(node.right, values))
    raise UnmodelledError(f"has a condition with {getattr(node, 'op', node)}, which is not supported")
