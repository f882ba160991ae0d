"""Circuits with measurements and feed-forward, and their exact results from Aer."""

import operator

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator

_CLIFFORD = ("h", "s", "sx", "x", "y", "z", "cx", "cz")


def teleportation(angle=0.3):
    circuit = QuantumCircuit(3, 2)
    circuit.ry(angle, 0)
    circuit.h(1)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    return circuit


def iterative_phase_estimation(phase, digits):
    """The lowest digit first, on one ancilla that is reset for each."""
    circuit = QuantumCircuit(2, digits)
    circuit.x(1)
    for digit in range(digits):
        circuit.reset(0)
        circuit.h(0)
        circuit.cp(2 * np.pi * phase * 2 ** (digits - 1 - digit), 0, 1)
        for earlier in range(digit):
            with circuit.if_test((earlier, 1)):
                circuit.p(-np.pi / 2 ** (digit - earlier), 0)
        circuit.h(0)
        circuit.measure(0, digit)
    return circuit


def random_dynamic(seed, length=14, clifford=False, width=3):
    """In a Clifford one, only Paulis are conditional."""
    rng, register = np.random.default_rng(seed), ClassicalRegister(3, "c")
    circuit = QuantumCircuit(QuantumRegister(width), register)

    def gate(names):
        name, qubits = rng.choice(names), rng.permutation(width).tolist()
        if name in ("measure", "reset"):
            circuit.reset(qubits[0]) if name == "reset" else circuit.measure(qubits[0], int(rng.integers(3)))
        else:
            arity = 2 if name in ("cx", "cz", "rzz") else 1
            getattr(circuit, name)(*[rng.uniform(-3, 3)] * (name[0] == "r"), *qubits[:arity])

    def condition():
        a, b, c = (register[index] for index in rng.permutation(3).tolist())
        value = int(rng.integers(8))
        options = (a, int(rng.integers(2))), (register, value), expr.bit_xor(a, b), expr.less(register, value)
        return (*options, expr.logic_or(expr.logic_not(a), expr.logic_and(b, c)))[rng.integers(5)]

    names = _CLIFFORD if clifford else (*_CLIFFORD, "rx", "ry", "rz", "rzz")
    circuit.h(range(width))
    for kind in rng.choice(["gate", "measure", "reset", "if"], length, p=[0.45, 0.25, 0.05, 0.25]):
        if kind != "if":
            gate(names if kind == "gate" else [kind])
            continue
        inside = ["x", "y", "z"] if clifford else [*names, "measure", "reset"]
        with circuit.if_test(condition()) as otherwise:
            gate(inside)
        if rng.random() < 0.4:
            with otherwise:
                gate(inside)
    return circuit


def on_aer(circuit, observables=(), shots=20_000):
    """Without noise: the mean of each observable's exact value over the shots, and the frequencies of the clbits."""
    saving = circuit.copy()
    for index, observable in enumerate(observables):
        saving.save_expectation_value(observable, range(circuit.num_qubits), label=str(index))
    result = AerSimulator(method="statevector", max_parallel_threads=1).run(saving, shots=shots, seed_simulator=1)
    data = result.result().data()
    counts = {int(key, 16): count / shots for key, count in data.get("counts", {"0x0": shots}).items()}
    return [data[str(index)] for index in range(len(observables))], counts


_OPERATORS = {
    "BIT_XOR": operator.xor,
    "LESS": operator.lt,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
}
_KRAUS = {
    "measure": (np.diag([1, 0]), np.diag([0, 1])),
    "reset": (np.diag([1, 0]), np.array([[0, 1], [0, 0]])),
}


def _value(term, ones):
    """Of a condition of ``random_dynamic`` or a part of it, where the clbits ``ones`` are 1."""
    match term:
        case (target, constant):
            return _value(target, ones) == constant
        case ClassicalRegister():
            return sum(1 << index for index, clbit in enumerate(term) if clbit in ones)
        case expr.Var():
            return _value(term.var, ones)
        case expr.Value():
            return term.value
        case expr.Unary():
            return not _value(term.operand, ones)
        case expr.Binary():
            return _OPERATORS[term.op.name](_value(term.left, ones), _value(term.right, ones))
    return term in ones


def by_branching(circuit, observables):
    """The limit of ``on_aer``'s values for infinitely many shots: a sum over every sequence of outcomes."""

    def total(todo, state, ones):
        if not todo or not state.data.any():
            return np.array([state.expectation_value(observable).real for observable in observables])
        (first, *rest), qubits = todo, [circuit.find_bit(qubit).index for qubit in todo[0].qubits]
        if first.name == "if_else":
            taken = first.operation.params[0 if _value(first.operation.condition, ones) else 1]
            return total([*(taken.data if taken else ()), *rest], state, ones)
        if first.name not in _KRAUS:
            return total(rest, state.evolve(first.operation, qubits), ones)
        zero, one = (state.evolve(Operator(matrix), qubits) for matrix in _KRAUS[first.name])
        return total(rest, zero, ones - set(first.clbits)) + total(rest, one, ones | set(first.clbits))

    return total(list(circuit.data), Statevector.from_label("0" * circuit.num_qubits), frozenset())
