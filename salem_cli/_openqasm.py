"""How large a circuit an OpenQASM file makes, found from its text before Qiskit builds it.

This is no parser. What it does not understand counts as one instruction, and is left for Qiskit to read or refuse.
"""

import ast
import operator
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from salem_qiskit._logical import Size, check_width
from salem_stim._inputs import read_text

MAX_INCLUDES = 100
"""In all, which also ends a file that includes itself."""

_COMMENT = re.compile(r'("[^"\n]*")|//.*|/\*[\s\S]*?(?:\*/|\Z)')
_STATEMENT = re.compile(r"([^;{}]*)([;{}]|\Z)")
_INCLUDE = re.compile(r'include\s*"(.*)"')
_DEFINITION = re.compile(r"gate\s+(\w+)")
_DECLARATIONS = (
    re.compile(r"(?P<kind>qreg|creg)\s+(?P<name>\w+)\s*\[(?P<size>[^\]]*)\]"),
    re.compile(r"(?:output\s+|input\s+)?(?P<kind>qubit|bit)\s*\[(?P<size>[^\]]*)\]\s*(?P<name>\w+)"),
)
_PHYSICAL_QUBIT = re.compile(r"\$(\d{1,30})")
_WITHOUT_INDEX = re.compile(r"\b\w++(?!\s*\[)")
_OPERATORS: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.floordiv,
}
# No width needs more, and Python's parser is safe with so few.
_LONGEST_WIDTH = 100


def without_comments(text: str) -> str:
    return _COMMENT.sub(lambda match: match[1] or " ", text)


def check_openqasm(path: Path, text: str) -> None:
    """Refuses too many bits, and gates that nest or expand too far. Loops cost nothing until the circuit is read."""
    census = _Census(path)
    for statement, end in census.statements(text):
        census.count(statement, end)


class _Census:
    def __init__(self, path: Path) -> None:
        self._path, self._name = path, str(path)
        self._gates: dict[str, Size] = {}
        self._registers: dict[str, int] = {}
        self._widths = {"qubits": 0, "clbits": 0}
        self._includes = self._open_blocks = self._expanded = 0
        # The gate whose definition is open, and the size of its body so far.
        self._defining: str | None = None
        self._body = Size(0)

    def statements(self, text: str) -> Iterator[tuple[str, str]]:
        """Each with the mark that ends it, and with those of an included file in its place."""
        for match in _STATEMENT.finditer(without_comments(text)):
            statement = match[1].strip()
            if (include := _INCLUDE.fullmatch(statement)) and os.path.exists(path := self._path.parent / include[1]):
                self._includes += 1
                if self._includes > MAX_INCLUDES:
                    raise ValueError(
                        f"{self._name} includes files more than {MAX_INCLUDES} times: see if {path} includes itself"
                    )
                yield from self.statements(read_text(path, "file of OpenQASM"))
            else:
                yield statement, match[2]

    def count(self, statement: str, end: str) -> None:
        self._open_blocks += (end == "{") - (end == "}")
        Size(depth=self._open_blocks).checked(self._name)
        for index in _PHYSICAL_QUBIT.findall(statement):
            check_width(self._name, int(index) + 1, "qubits")
        if definition := _DEFINITION.match(statement):
            self._defining, self._body = definition[1], Size(0)
        elif self._defining and end == "}":
            self._gates[self._defining] = Size(max(self._body.instructions, 1), self._body.depth + 1)
            self._gates[self._defining].checked(self._name)
            self._defining = None
        elif declaration := _DECLARATIONS[0].match(statement) or _DECLARATIONS[1].match(statement):
            self._declare(declaration["kind"], declaration["name"], _width(declaration["size"]))
        else:
            self._apply(_WITHOUT_INDEX.findall(statement))

    def _declare(self, keyword: str, name: str, width: int) -> None:
        kind = "qubits" if keyword.startswith("q") else "clbits"
        self._widths[kind] += width
        check_width(self._name, self._widths[kind], kind)
        if kind == "qubits":
            self._registers[name] = width

    def _apply(self, words: list[str]) -> None:
        gate = max((self._gates[word] for word in words if word in self._gates), default=Size())
        if self._defining:
            self._body = Size(self._body.instructions + gate.instructions, max(self._body.depth, gate.depth))
            return
        # A gate on a whole register stands for one on each of its qubits.
        copies = 1 if "barrier" in words else max((self._registers.get(word, 1) for word in words), default=1)
        if gate.depth or copies > 1:
            self._expanded += copies * gate.instructions
            Size(self._expanded).checked(self._name)


def _width(expression: str) -> int:
    """OpenQASM 3 allows arithmetic there. 0 for what Qiskit will refuse."""
    plain = re.sub(r"\b0+(?=\d)", "", "".join(expression.split()))
    try:
        return max(_value(ast.parse(plain[:_LONGEST_WIDTH], mode="eval").body), 0)
    except (SyntaxError, ValueError, KeyError, ZeroDivisionError):
        return 0


def _value(node: ast.expr) -> int:
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_value(node.left), _value(node.right))
    if isinstance(value := ast.literal_eval(node), int):
        return value
    raise ValueError("a width is a whole number")
