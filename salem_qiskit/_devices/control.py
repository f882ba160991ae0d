"""The three levels of classical control, and whether a circuit keeps to one. Each level includes the next."""

from collections.abc import Iterator, Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

CONTROL_LEVELS = ("full", "flat", "none")

_OPERAND_BITS = 32
_MAX_BROADCASTS = 2400
_LOGIC = ("LOGIC_AND", "LOGIC_OR", "LOGIC_NOT")
_ARITHMETIC = ("ADD", "SUB", "MUL", "DIV", "NEGATE")


def control_of(device: BackendV2 | Target) -> str:
    """The level of control that a backend or a target offers."""
    target = device.target if isinstance(device, BackendV2) else device
    if not isinstance(target, Target):
        raise ValueError(f"expected a BackendV2 or a Target, not {device!r}")
    if "if_else" not in target:
        return "none"
    # Fake backends list loops that no device runs. Only Aer's own target has its noise instruction.
    return "full" if "quantum_channel" in target else "flat"


def check_level(level: str) -> None:
    if level not in CONTROL_LEVELS:
        raise ValueError(f"control must be one of {', '.join(CONTROL_LEVELS)}, not {level!r}")


def check_control(circuit: QuantumCircuit, level: str) -> None:
    """Checks that a circuit keeps to a level of classical control.

    Args:
        circuit: Nested blocks are checked too.
        level: ``"full"`` is what Aer runs correctly. ``"flat"`` adds IBM's documented rules: only un-nested ``if``,
            with no measurement or reset inside, operands of at most 32 bits, and a limited number of broadcasts (IBM
            counts them per job, and this check per circuit). ``"none"`` allows no control flow.

    Raises:
        ValueError: If the level is unknown or is broken. It names the first instruction or variable at fault.

    >>> circuit = QuantumCircuit(1, 1)
    >>> with circuit.if_test((0, 1)):
    ...     _ = circuit.x(0)
    >>> check_control(circuit, "flat")
    >>> check_control(circuit, "none")
    Traceback (most recent call last):
    ValueError: instruction 0 (if_else) breaks 'none' control: no control flow or store
    """
    check_level(level)
    broadcasts = _Broadcasts()
    for path, instruction, _ in walk(circuit, range(circuit.num_qubits)):
        rule = _broken_rule(instruction, level, is_inner=len(path) > 1)
        if level == "flat" and not rule:
            rule = broadcasts.add(instruction)
        if rule:
            raise ValueError(f"{_describe(path, instruction)} breaks {level!r} control: {rule}")
    for variable in circuit.iter_vars():
        raise ValueError(f"variable {variable.name!r} breaks {level!r} control: keep classical data in clbits")


def broadcast_share(circuit: QuantumCircuit) -> float:
    """The part of one IBM job's broadcasts of condition data that the circuit uses up."""
    broadcasts = _Broadcasts()
    for _, instruction, _ in walk(circuit, range(circuit.num_qubits)):
        broadcasts.add(instruction)
    return broadcasts.cost / _MAX_BROADCASTS


def check_isa(circuit: QuantumCircuit, target: Target) -> None:
    """Raises a ``ValueError`` that names the first instruction, at any depth, that the target lacks on its qubits."""
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        raise ValueError(f"the circuit has {circuit.num_qubits} qubits, and the target only {target.num_qubits}")
    supported = set()
    for path, instruction, qubits in walk(circuit, range(circuit.num_qubits)):
        name = instruction.name
        if name in ("barrier", "store") or (name, qubits) in supported:
            continue
        if not target.instruction_supported(name, None if instruction.is_control_flow() else qubits):
            raise ValueError(
                f"{_describe(path, instruction)} on qubits {qubits} is not in the target; transpile the circuit for it"
            )
        supported.add((name, qubits))


def walk(
    circuit: QuantumCircuit, wires: Sequence[int], path: tuple[int, ...] = ()
) -> Iterator[tuple[tuple[int, ...], CircuitInstruction, tuple[int, ...]]]:
    """Every instruction, with its position in each enclosing block and its qubits in the outermost circuit."""
    index = dict(zip(circuit.qubits, wires, strict=True))
    for position, instruction in enumerate(circuit.data):
        qubits = tuple(index[qubit] for qubit in instruction.qubits)
        yield (*path, position), instruction, qubits
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from walk(block, qubits, (*path, position))


def _describe(path: tuple[int, ...], instruction: CircuitInstruction) -> str:
    return f"instruction {'.'.join(map(str, path))} ({instruction.name})"


def _broken_rule(instruction: CircuitInstruction, level: str, *, is_inner: bool) -> str | None:
    name = instruction.name
    if level == "flat" and is_inner and name.startswith(("measure", "reset")):
        return "no measurement or reset inside a conditional"
    if not instruction.is_control_flow() and name != "store":
        return None
    if level == "none":
        return "no control flow or store"
    if name == "box":
        return "no box; inline its body"
    if level == "flat" and name != "if_else":
        return "no switch, loop or store, only if"
    if level == "flat" and is_inner:
        return "no nested conditionals"
    if not instruction.qubits and any("store" in b.count_ops() for b in getattr(instruction.operation, "blocks", ())):
        return "Aer moves a store out of a block that has no qubits; give the block a qubit, for example with noop"
    for node in _nodes(instruction.operation):
        if type(node) is not Clbit and (rule := _broken_by_node(node, level)):
            return rule
    return None


def _nodes(operation: Any) -> Iterator[Any]:
    """The classical values that an operation uses: registers, clbits, and its expressions' nodes but for logic."""
    if operation.name == "store":
        pending = [operation.lvalue, operation.rvalue]
    elif operation.name == "switch_case":
        pending = [operation.target]
    else:
        condition = getattr(operation, "condition", None)
        pending = [condition[0] if isinstance(condition, tuple) else condition]
    while pending:
        node = pending.pop()
        kind = type(node)
        if kind is expr.Binary:
            pending += node.left, node.right
        elif kind is expr.Unary or kind is expr.Cast:
            pending.append(node.operand)
        elif kind is expr.Var and not node.standalone and type(bit := node.var) is Clbit:
            node = bit
        elif kind is expr.Var:
            pending.append(node.var)
        if (kind is not expr.Binary and kind is not expr.Unary) or node.op.name not in _LOGIC:
            yield node


def _broken_by_node(node: Any, level: str) -> str | None:
    if isinstance(node, expr.Var) and node.standalone:
        return f"no variables such as {node.name!r}; keep classical data in clbits"
    if isinstance(node, expr.Index):
        return "no expr.index; name the clbit itself"
    if isinstance(node, expr.Binary | expr.Unary) and node.op.name in (*_ARITHMETIC, "SHIFT_LEFT", "SHIFT_RIGHT"):
        return f"no shifts or arithmetic such as {node.op.name}; use logic on single clbits"
    if isinstance(node, expr.Cast) and node.type.kind is types.Bool and node.operand.type.kind is types.Uint:
        return "Aer inverts a register that is cast to Bool; compare it with 0"
    if isinstance(node, expr.Value) and node.type.kind is types.Uint and node.value >> _OPERAND_BITS:
        return f"the constant {node.value} has more than {_OPERAND_BITS} bits; split the register"
    # Aer misreads a wider register in an expression, though not in a plain (register, value) condition.
    register = node.var if isinstance(node, expr.Var) else node if level == "flat" else None
    if isinstance(register, ClassicalRegister) and register.size > _OPERAND_BITS:
        return f"operands have at most {_OPERAND_BITS} bits, and {register.name!r} has {register.size}; split it"
    return None


class _Broadcasts:
    """Counts transfers of condition data. Testing the same bits again is free until one of them is rewritten.

    IBM states two limits, 2,400 broadcasts of one bit and about 300 of 60 bits; the cost is taken as linear between.
    """

    def __init__(self) -> None:
        self._writes: dict[Clbit, int] = {}
        self._sent: set[frozenset[tuple[Clbit, int]]] = set()
        self.cost = 0.0

    def add(self, instruction: CircuitInstruction) -> str | None:
        if instruction.name != "if_else":
            for bit in instruction.clbits:
                self._writes[bit] = self._writes.get(bit, 0) + 1
            return None
        nodes = list(_nodes(instruction.operation))
        bits = [node for node in nodes if isinstance(node, Clbit)]
        bits += [bit for node in nodes if isinstance(node, ClassicalRegister) for bit in node]
        data = frozenset((bit, self._writes.get(bit, 0)) for bit in bits)
        if data and data not in self._sent:
            self._sent.add(data)
            self.cost += 1 + 7 * (len(data) - 1) / 59
        if self.cost <= _MAX_BROADCASTS + 1e-6:
            return None
        return (
            f"broadcast {len(self._sent)} of condition data is past the limit (2,400 of one bit, or 300 of 60 bits); "
            "use fewer conditions, or control='none'"
        )
