"""Small pubs with known values, and what a mitigated result must satisfy."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator


def memory(cycles):
    circuit = QuantumCircuit(1)
    circuit.x([0] * cycles)
    return circuit, "Z"


def bell(angle=None):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    if angle is not None:
        circuit.rz(angle, 0)
    return circuit, "XX"


def rotations():
    circuit = QuantumCircuit(1)
    circuit.ry(1.2, 0)
    circuit.ry(-0.9, 0)
    return circuit, "Z"


def qaoa(qubits=2, steps=2):
    """On a ring."""
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for _ in range(steps):
        for qubit in range(qubits if qubits > 2 else 1):
            circuit.rzz(0.7, qubit, (qubit + 1) % qubits)
        circuit.rx(-0.5, range(qubits))
    return circuit, "I" * (qubits - 2) + "ZZ"


def exact(pub):
    return StatevectorEstimator().run([pub[:3]]).result()[0].data.evs


def assert_mitigated(result, truth, biased=4):
    """The value is right, where error correction alone is off by ``biased`` of its own error bars."""
    assert np.all(abs(result.data.evs - truth) < 3.5 * result.data.stds)
    assert np.all(abs(result.metadata["unmitigated_evs"] - truth) > biased * result.metadata["unmitigated_stds"])
