"""Gadgets that are written as Qiskit circuits."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from qiskit.circuit import Clbit, IfElseOp, Parameter, QuantumCircuit
from qiskit.circuit.classical import expr

from salem_core._algebra import CLIFFORD_GATES
from salem_core._circuits import Condition, Gadget, Operation, Stage
from salem_core._execution import check_count

_ROTATIONS = ("rx", "ry", "rz")


def gadget_from_qiskit(
    circuit: QuantumCircuit, *, recoveries: Mapping[int, str] | None = None, syndrome_bits: int | None = None
) -> Gadget:
    """A gadget for ``code_from_stabilizers``, from a circuit on the data qubits and then the ancillas.

    It may hold Clifford gates, resets, measurements and ``if_test`` on a bit or a register. The gadget of a
    logical rotation holds one ``rx``, ``ry`` or ``rz`` whose angle is a bare ``Parameter``.

    Args:
        circuit: Without noise. Barriers are ignored.
        recoveries: The Pauli for each syndrome, with qubit 0 leftmost, unlike in Qiskit's labels.
        syndrome_bits: Clbit i is bit i of the syndrome, up to this many; later clbits only steer ``if_test``.

    Returns:
        The gadget, in which each branch of an ``if_test`` is a stage with its condition.

    Raises:
        ValueError: If the circuit has any other instruction, or a condition that a stage cannot express.

    >>> circuit = QuantumCircuit(3, 1)
    >>> _ = circuit.reset(2), circuit.cx([0, 1], 2), circuit.measure(2, 0)
    >>> gadget_from_qiskit(circuit, recoveries={1: "XI"}).syndrome_bits
    1
    """
    if not isinstance(circuit, QuantumCircuit):
        raise ValueError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}")
    bits = circuit.num_clbits if syndrome_bits is None else check_count("syndrome_bits", syndrome_bits, 0)
    stages = tuple(_stages(circuit, range(circuit.num_qubits), range(circuit.num_clbits)))
    return Gadget(stages or (Stage(()),), bits, dict(recoveries or {}))


def _stages(circuit: QuantumCircuit, qubits: Sequence[int], clbits: Sequence[int]) -> Iterator[Stage]:
    qubit, clbit = dict(zip(circuit.qubits, qubits, strict=True)), dict(zip(circuit.clbits, clbits, strict=True))
    placed = (
        (item.operation, tuple(qubit[q] for q in item.qubits), [clbit[c] for c in item.clbits])
        for item in circuit.data
        if item.name != "barrier"
    )
    for is_branch, group in groupby(placed, lambda item: isinstance(item[0], IfElseOp)):
        if not is_branch:
            yield Stage(tuple(_operation(*item) for item in group))
            continue
        for operation, inner_qubits, inner_clbits in group:
            test = _condition(operation.condition, clbit)
            branches = [
                Stage(stage.operations, _both(test._replace(negated=test.negated != is_else), stage.condition))
                for is_else, body in enumerate(operation.blocks)
                for stage in _stages(body, inner_qubits, inner_clbits)
            ]
            # Each stage tests its condition anew.
            if any(op.record & test.mask for stage in branches[:-1] for op in stage.operations):
                raise ValueError("an if_test with an else or a nested test writes a bit that it tests: use another bit")
            yield from branches


def _operation(operation: Any, qubits: tuple[int, ...], clbits: Sequence[int]) -> Operation:
    name = operation.name
    if name in _ROTATIONS and not isinstance(operation.params[0], Parameter):
        raise ValueError(f"{name}({operation.params[0]}) in a gadget needs a bare Parameter, or use Clifford gates")
    if name not in (known := (*CLIFFORD_GATES, *_ROTATIONS, "reset", "measure")):
        raise ValueError(f"a gadget cannot contain {name!r}: use if_test, {', '.join(known)}")
    return Operation(name, qubits, sum(1 << bit for bit in clbits))


def _condition(test: Any, clbit: Mapping[Clbit, int]) -> Condition:
    if isinstance(test, tuple):
        bits = [clbit[bit] for bit in ([test[0]] if isinstance(test[0], Clbit) else test[0])]
        if int(test[1]) >> len(bits):
            raise ValueError(f"an if_test compares {len(bits)} bit(s) with {test[1]}, which they cannot hold")
        return Condition(sum(1 << bit for bit in bits), sum((test[1] >> i & 1) << bit for i, bit in enumerate(bits)))
    if isinstance(test, expr.Cast) and test.type.kind.__name__ == "Bool":
        return _condition(test.operand, clbit)
    if isinstance(test, expr.Var) and not test.standalone:
        return _condition((test.var, 0), clbit)._replace(negated=True)
    if isinstance(test, expr.Unary) and test.op is expr.Unary.Op.LOGIC_NOT:
        inner = _condition(test.operand, clbit)
        return inner._replace(negated=not inner.negated)
    if (
        isinstance(test, expr.Binary)
        and test.op in (expr.Binary.Op.EQUAL, expr.Binary.Op.NOT_EQUAL)
        and isinstance(test.left, expr.Var)
        and not test.left.standalone
        and isinstance(test.right, expr.Value)
    ):
        equal = _condition((test.left.var, test.right.value), clbit)
        return equal._replace(negated=test.op is expr.Binary.Op.NOT_EQUAL)
    raise ValueError(f"a gadget cannot test {test}: compare one bit or register with a number")


def _both(outer: Condition, inner: Condition) -> Condition:
    if inner == Condition():
        return outer
    first, second = (
        Condition(test.mask, test.value ^ test.mask) if test.negated and test.mask.bit_count() == 1 else test
        for test in (outer, inner)
    )
    if first.negated or second.negated or (first.value ^ second.value) & first.mask & second.mask:
        raise ValueError("nested if_tests must ask for compatible values, and not for a register to differ")
    return Condition(first.mask | second.mask, first.value | second.value)
