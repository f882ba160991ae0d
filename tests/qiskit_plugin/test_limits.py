"""Oversized Qiskit circuits are refused before they are expanded."""

import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate
from qiskit.circuit.library import HGate

from salem_core import CircuitNoise
from salem_qiskit import SalemEstimator, count_gates
from salem_qiskit._logical.size import MAX_DEPTH


def nested(depth, calls):
    """Each gate is the one before it, so many times."""
    circuit = QuantumCircuit(1)
    circuit.h(0)
    for _ in range(depth):
        gate = Gate("same_name", 1, [])
        gate.definition, circuit = circuit, QuantumCircuit(1)
        for _ in range(calls):
            circuit.append(gate, [0], copy=False)
    return circuit


def nested_openqasm(depth, calls):
    gates = "".join(f"gate g{level + 1} a {{ {f'g{level} a; ' * calls}}}\n" for level in range(depth))
    return f'include "qelib1.inc";\ngate g0 a {{ h a; }}\n{gates}qreg q[1];\ng{depth} q[0];\n'


def loops(passes):
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(passes)), circuit.for_loop(range(passes)):
        pass
    return circuit


def power(exponent):
    circuit = QuantumCircuit(1)
    circuit.append(HGate().power(exponent, annotated=True), [0])
    circuit.append(nested(1, 2).to_gate().power(exponent, annotated=True), [0])
    return circuit


OVERSIZED = {
    "doubling": (lambda: nested(40, 2), "expand past the limit"),
    "doubling in OpenQASM": (lambda: qasm2.loads(nested_openqasm(40, 2)), "expand past the limit"),
    "deep": (lambda: nested(500, 1), "more than 100 deep"),
    "deep in OpenQASM": (lambda: qasm2.loads(nested_openqasm(500, 1)), "more than 100 deep"),
    "empty loops": (lambda: loops(10**6), "expand past the limit"),
    "power": (lambda: power(10**9), "expand past the limit"),
}
ESTIMATOR = SalemEstimator(code="repetition-3", noise=CircuitNoise(two_qubit=1e-3), workers=1)


@pytest.mark.parametrize("name", OVERSIZED)
def test_an_oversized_circuit_is_refused(name):
    build, cause = OVERSIZED[name]
    for read in (count_gates, lambda circuit: ESTIMATOR.plan([(circuit, "Z")])):
        with pytest.raises(ValueError, match=cause):
            read(build())


def test_a_circuit_within_the_limits_is_read_whole():
    assert count_gates(nested(5, 3)).h == count_gates(qasm2.loads(nested_openqasm(5, 3))).h == 3**5
    (forecast,) = ESTIMATOR.plan([(nested(MAX_DEPTH, 1), "X")])
    assert forecast.overhead >= 1


def test_a_large_gate_does_not_count_for_the_small_ones_of_its_name(monkeypatch):
    monkeypatch.setattr("salem_qiskit._logical.size.MAX_EXPANDED", 100)
    circuit = nested(2, 8).compose(nested(1, 20))
    assert count_gates(circuit).h == 84
    with pytest.raises(ValueError, match="limit of 100 "):
        count_gates(circuit.compose(nested(1, 20)))
