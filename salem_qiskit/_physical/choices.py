"""Which body of an ``if`` or a ``switch`` runs, as a value that equal conditions on other bits share."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import CASE_DEFAULT, Clbit, IfElseOp, SwitchCaseOp
from qiskit.circuit.classical import expr

from salem_core._algebra import Bools
from salem_core._circuits import UnmodelledError

_Tree = tuple[Any, ...]
"""A name and its operands. Classical bits are numbered."""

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


class BodyChoice(NamedTuple):
    """``labels`` has the values that select each body, or None for all that are left."""

    selector: _Tree
    labels: tuple[tuple[int, ...] | None, ...]

    def runs(self, values: Sequence[Bools], cases: int) -> list[Bools]:
        """For each body, the cases in which it runs, from the value of each classical bit in every case."""
        chosen = np.broadcast_to(_evaluate(self.selector, values), cases)
        left, found = np.ones(cases, dtype=bool), []
        for labels in self.labels:
            found.append(left if labels is None else left & np.isin(chosen, labels))
            left = left & ~found[-1]
        return found


def choice_of(operation: IfElseOp | SwitchCaseOp) -> tuple[BodyChoice, list[Clbit]]:
    """The choice between ``operation.blocks``, and the classical bits that it reads."""
    bits: dict[Clbit, int] = {}
    if isinstance(operation, SwitchCaseOp):
        labels = tuple(None if CASE_DEFAULT in each else tuple(each) for each, _ in operation.cases_specifier())
        return BodyChoice(_tree(expr.lift(operation.target), bits), labels), list(bits)
    condition = operation.condition
    selector = condition if isinstance(condition, expr.Expr) else expr.lift_legacy_condition(condition)
    return BodyChoice(_tree(selector, bits), ((1,), None)[: len(operation.blocks)]), list(bits)


def _tree(node: expr.Expr, bits: dict[Clbit, int]) -> _Tree:
    if isinstance(node, expr.Binary) and (name := node.op.name) in _BINARY:
        return name, _tree(node.left, bits), _tree(node.right, bits)
    if isinstance(node, expr.Var):
        if node.standalone:
            raise UnmodelledError(f"reads the classical variable {node.name!r}")
        if isinstance(held := node.var, Clbit):
            return "bit", bits.setdefault(held, len(bits))
        return "register", *(bits.setdefault(bit, len(bits)) for bit in held)
    if isinstance(node, expr.Value):
        return "value", node.value
    width = getattr(node.type, "width", 0)
    if isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        return "BIT_XOR", _tree(node.operand, bits), ("value", (1 << width) - 1 if width else True)
    if isinstance(node, expr.Cast):
        return "BIT_AND" if width else "NOT_EQUAL", _tree(node.operand, bits), ("value", (1 << width) - 1)
    if isinstance(node, expr.Index):
        return "BIT_AND", ("SHIFT_RIGHT", _tree(node.target, bits), _tree(node.index, bits)), ("value", 1)
    raise UnmodelledError(f"has a condition with {getattr(node, 'op', node)}, which is not supported")


def _evaluate(tree: _Tree, values: Sequence[Bools]) -> Any:
    name, *operands = tree
    if name == "value":
        return operands[0]
    if name == "bit":
        return values[operands[0]]
    if name == "register":
        kind = object if len(operands) > 62 else np.int64
        return sum(values[bit].astype(np.int64).astype(kind) << i for i, bit in enumerate(operands))
    return _BINARY[name](*(_evaluate(operand, values) for operand in operands))
