"""Circuits that ``cirq.to_json`` has written.

Cirq's own reader builds any class that it knows, and sympy evaluates the text that some of those hand it. So only the
parts of a circuit are built here, and no text reaches sympy but the name of a measurement key.
"""

import json
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import cirq
import stimcirq
import sympy

_PARTS = re.compile(
    r"Circuit|FrozenCircuit|Moment|MeasurementKey|Duration|VirtualTag|complex|CliffordTableau|R[xyz]|_Pauli[XYZ]"
    r"|(Line|Grid|Named)Qu?(bit|id)|KeyCondition|ProductOfSums|SumOfProducts|(Dense)?PauliString(Phasor)?"
    r"|(cirq\.)?\w+(Gate|Channel|Operation)"
)
# It parses its formulas with sympy.
_EVALUATING = "BooleanHamiltonianGate"
# The converter walks the body of a loop twice, and a body may be referred to any number of times.
_MAX_OBJECTS = 5_000_000


def parse_json(text: str, name: str) -> cirq.AbstractCircuit:
    try:
        if _size(json.loads(text), {}) > _MAX_OBJECTS:
            raise ValueError(f"with its subcircuits it has over {_MAX_OBJECTS:,} parts: use fewer, or nest them less")
        circuit = cirq.read_json(json_text=text, resolvers=[_resolve])
    # Each class checks its own arguments, with whichever exception it likes.
    except Exception as error:
        raise ValueError(f"{name} cannot be read as a Cirq circuit: {str(error)[:200]}") from error
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"{name} is JSON but no Cirq circuit: write one with cirq.to_json(circuit, path)")
    return circuit


def _size(node: Any, shared: dict[int, int]) -> int:
    if isinstance(node, list):
        return sum(_size(each, shared) for each in node)
    if not isinstance(node, dict):
        return 0
    kind, size = node.get("cirq_type"), 1 + _size(list(node.values()), shared)
    if str(kind).startswith(("_Serialized", "_Contextual")):
        raise ValueError("it is in the format of an old Cirq: read it there, and write it again")
    if kind == "VAL":
        shared[node["key"]] = size
    return shared[node["key"]] if kind == "REF" else 2 * size if kind == "CircuitOperation" else size


def _resolve(kind: str) -> Callable[..., Any]:
    found = _OWN_BUILDERS.get(kind) or stimcirq.JSON_RESOLVER(kind)
    if found is None and _PARTS.fullmatch(kind) and kind != _EVALUATING:
        found = cirq.DEFAULT_RESOLVERS[0](kind)
    if found is None:
        raise ValueError(f"{kind} is not read from a file: resolve any parameters, or pass the circuit in Python")
    return found


class _Symbols(NamedTuple):
    """Stands for a symbol or a parity of symbols, so that a gate that is given one gets nothing of sympy's."""

    names: tuple[str, ...]


def _parity(args: list[_Symbols]) -> _Symbols:
    return _Symbols(tuple(name for each in args for name in each.names))


def _condition(expr: _Symbols) -> cirq.SympyCondition:
    return cirq.SympyCondition(sympy.Xor(*map(sympy.Symbol, expr.names)))


def _no_parameters(param_dict: list[Any]) -> cirq.ParamResolver:
    if param_dict:
        raise ValueError("a subcircuit has parameters: resolve them in its body, or pass the circuit in Python")
    return cirq.ParamResolver()


_OWN_BUILDERS: dict[str, Callable[..., Any]] = {
    "sympy.Symbol": lambda name: _Symbols((name,)),
    "sympy.Xor": _parity,
    "SympyCondition": _condition,
    "ParamResolver": _no_parameters,
}
