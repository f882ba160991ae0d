"""The largest Qiskit circuits that are read, checked without expanding their gates and loops."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlFlowOp, ForLoopOp, PowerModifier

MAX_EXPANDED = 4_000_000
"""The instructions that gate definitions and loops stand for. No program has more layers."""
MAX_DEPTH = 100
"""Of definitions and blocks within each other. Qiskit copies them by recursion, with several frames for each."""
MAX_WIDTH = 1_000_000
"""Declared qubits, and clbits. Qiskit makes an object of each, whether it is used or not."""


class Size(NamedTuple):
    """Of one instruction: how many it stands for, and how many levels lie below it."""

    instructions: int = 1
    depth: int = 0

    def checked(self, name: str) -> "Size":
        if self.depth > MAX_DEPTH:
            raise ValueError(f"{name} nests gate definitions and blocks more than {MAX_DEPTH} deep: inline some")
        if self.instructions > MAX_EXPANDED:
            raise ValueError(
                f"the gate definitions and loops of {name} expand past the limit of {MAX_EXPANDED:,} instructions: "
                "use a smaller circuit, or plan from its gate counts, with GateCounts or --counts"
            )
        return self


def check_width(name: str, bits: int, kind: str) -> None:
    if bits > MAX_WIDTH:
        raise ValueError(f"{name} declares {bits:,} {kind} and the limit is {MAX_WIDTH:,}: declare only those it uses")


def check_size(circuit: QuantumCircuit) -> None:
    check_width("the circuit", circuit.num_qubits, "qubits")
    check_width("the circuit", circuit.num_clbits, "clbits")
    sizes, expanded = _Sizes(), 0
    for operation in _composite(circuit):
        if (size := sizes.of(operation, 0)).depth:
            expanded += size.instructions
            Size(expanded, size.depth).checked("the circuit")


class _Sizes:
    """Each definition is visited once, however often it is used."""

    def __init__(self) -> None:
        # With the operation, so that no other is given its id.
        self._known: dict[Hashable, tuple[Size, Any]] = {}

    def of(self, operation: Any, level: int) -> Size:
        Size(depth=level).checked("the circuit")
        # OpenQASM 2 makes a new object for each use of a gate, but there a name has one definition.
        is_named = _is_from(operation, "qiskit.qasm2")
        key = (operation.name, operation.num_qubits) if is_named else id(operation)
        if key not in self._known:
            self._known[key] = self._measure(operation, level + 1).checked("the circuit"), operation
        return self._known[key][0]

    def _measure(self, operation: Any, level: int) -> Size:
        if isinstance(operation, AnnotatedOperation):
            instructions, depth = self.of(operation.base_op, level)
            for power in (each.power for each in operation.modifiers if isinstance(each, PowerModifier)):
                instructions *= max(int(abs(power)), 1)
            return Size(instructions, depth + 1)
        if not (bodies := _bodies(operation)):
            return Size()
        inner = [self.of(each, level) for body in bodies for each in _composite(body)]
        once = sum(len(body.data) for body in bodies) + sum(each.instructions - 1 for each in inner)
        # An empty body still takes a step.
        return Size(max(_passes(operation) * max(once, 1), 1), 1 + max((each.depth for each in inner), default=0))


def _composite(circuit: QuantumCircuit) -> Iterator[Any]:
    return (each.operation for each in circuit.data if not each.is_standard_gate())


def _bodies(operation: Any) -> tuple[QuantumCircuit, ...]:
    """None for a gate of Qiskit's library, since asking for its definition would synthesize it."""
    if isinstance(operation, ControlFlowOp):
        return tuple(operation.blocks)
    if _is_from(operation, "qiskit.circuit.library"):
        return ()
    return () if (definition := getattr(operation, "definition", None)) is None else (definition,)


def _is_from(operation: Any, package: str) -> bool:
    """The class of a singleton gate is in no module, but its base class is."""
    return str(getattr(operation, "base_class", type(operation)).__module__).startswith(package)


def _passes(operation: Any) -> int:
    """Counted no further than the limit, since the length of a range may not fit a machine word."""
    return len(operation.params[0][: MAX_EXPANDED + 1]) if isinstance(operation, ForLoopOp) else 1
