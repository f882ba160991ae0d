"""Qiskit's classical conditions, as AND and XOR of measured bits."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count, zip_longest
from typing import Any

from qiskit.circuit import ClassicalRegister, Clbit
from qiskit.circuit.classical import expr, types

from salem_core._circuits import AND, TRUE, XOR, Classical, Instruction

FALSE = -1

Number = list[int]
"""A bit for each binary digit, the lowest first."""
Lookup = Callable[[Clbit], int]
"""The bit that a clbit holds at present."""


class Logic:
    """Numbers the bits, and appends to ``instructions`` what computes them. Constants are folded."""

    def __init__(self, instructions: list[Instruction]) -> None:
        self._instructions, self._numbers = instructions, count(TRUE + 1)
        self._known: dict[tuple[str, int, int], int] = {}

    def new_bit(self) -> int:
        return next(self._numbers)

    def both(self, first: int, second: int) -> int:
        low, high = sorted((first, second))
        return FALSE if low == FALSE else high if low in (TRUE, high) else self._computed(AND, low, high)

    def differ(self, first: int, second: int) -> int:
        low, high = sorted((first, second))
        if low in (FALSE, high):
            return FALSE if low == high else high
        bit = self._computed(XOR, low, high)
        self._known.setdefault((XOR, low, bit), high)
        return bit

    def negation(self, bit: int) -> int:
        return self.differ(bit, TRUE)

    def either(self, first: int, second: int) -> int:
        return self.negation(self.both(self.negation(first), self.negation(second)))

    def choice(self, condition: int, if_true: int, if_false: int) -> int:
        return (
            if_true
            if condition == TRUE
            else self.differ(if_false, self.both(condition, self.differ(if_true, if_false)))
        )

    def equals(self, target: Any, value: int, lookup: Lookup) -> int:
        """Whether a clbit, a register or an expression has this value."""
        return self._equal(self.number(target, lookup), _constant(int(value)))

    def condition(self, condition: Any, lookup: Lookup) -> int:
        """That of an ``if_test``."""
        if isinstance(condition, expr.Expr):
            return reduce(self.either, self.number(condition, lookup), FALSE)
        return self.equals(condition[0], condition[1], lookup)

    def number(self, node: Any, lookup: Lookup) -> Number:
        if isinstance(node, Clbit | ClassicalRegister):
            return [lookup(node)] if isinstance(node, Clbit) else list(map(lookup, node))
        if not isinstance(node.type, types.Bool | types.Uint) or (isinstance(node, expr.Var) and node.standalone):
            raise ValueError(f"a condition can read only measured bits and registers, not {node}")
        if isinstance(node, expr.Var):
            return self.number(node.var, lookup)
        if isinstance(node, expr.Value):
            digits = _constant(int(node.value))
        elif isinstance(node, expr.Cast):
            digits = self.number(node.operand, lookup)
            digits = [reduce(self.either, digits, FALSE)] if isinstance(node.type, types.Bool) else digits
        elif isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
            digits = list(map(self.negation, self.number(node.operand, lookup)))
        elif isinstance(node, expr.Index) and isinstance(node.index, expr.Value):
            digits = self.number(node.target, lookup)[node.index.value :]
        elif isinstance(node, expr.Binary):
            digits = self._binary(node, self.number(node.left, lookup), self.number(node.right, lookup))
        else:
            raise ValueError(f"cannot evaluate the condition {node}: use bits, logic and comparisons")
        width = getattr(node.type, "width", 1)
        return [*digits, *[FALSE] * width][:width]

    def _binary(self, node: Any, left: Number, right: Number) -> Number:
        name = node.op.name.removeprefix("BIT_").removeprefix("LOGIC_")
        if bitwise := {"AND": self.both, "OR": self.either, "XOR": self.differ}.get(name):
            return [bitwise(a, b) for a, b in zip_longest(left, right, fillvalue=FALSE)]
        if name in ("EQUAL", "NOT_EQUAL"):
            return [self.differ(self._equal(left, right), TRUE if name == "NOT_EQUAL" else FALSE)]
        if name in ("LESS", "GREATER"):
            return [self._less(left, right) if name == "LESS" else self._less(right, left)]
        if name in ("GREATER_EQUAL", "LESS_EQUAL"):
            return [self.negation(self._less(left, right) if name == "GREATER_EQUAL" else self._less(right, left))]
        if name in ("SHIFT_LEFT", "SHIFT_RIGHT") and isinstance(node.right, expr.Value):
            return left[node.right.value :] if name == "SHIFT_RIGHT" else [FALSE] * node.right.value + left
        raise ValueError(f"cannot evaluate {node.op.name} in the condition {node}: use bits, logic and comparisons")

    def _equal(self, left: Sequence[int], right: Sequence[int]) -> int:
        pairs = zip_longest(left, right, fillvalue=FALSE)
        return reduce(self.both, (self.differ(a, self.negation(b)) for a, b in pairs), TRUE)

    def _less(self, left: Sequence[int], right: Sequence[int]) -> int:
        """The highest digit in which they differ decides."""
        less = FALSE
        for a, b in zip_longest(left, right, fillvalue=FALSE):
            less = self.choice(self.differ(a, b), b, less)
        return less

    def _computed(self, name: str, first: int, second: int) -> int:
        if (key := (name, first, second)) not in self._known:
            self._known[key] = self.new_bit()
            self._instructions.append(Classical(name, (), (self._known[key], first, second)))
        return self._known[key]


def _constant(value: int) -> Number:
    return [TRUE if value >> digit & 1 else FALSE for digit in range(value.bit_length())]
