"""The logical side of layered codes: their gates, and what the errors of a T gate's circuits do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator, SuperOp

from salem_core import Gate
from salem_core._circuits import Sampled, in_layer_gates
from salem_core._circuits.logical.sampled import Variant

X, Z, S, T = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.diag([1, 1j]), np.diag([1, 1j**0.5])
CX = np.eye(4)[[0, 1, 3, 2]]


def pauli(label):
    return np.linalg.matrix_power(X, label & 1) @ np.linalg.matrix_power(Z, label >> 1 & 1)


def teleported(on_magic, on_data, is_misread):
    """The whole gadget, over both outcomes."""
    magic, operators = pauli(on_magic) @ T @ np.ones(2) / 2**0.5, []
    for outcome in (0, 1):
        measured = np.kron(np.eye(2), np.eye(2)[outcome]) @ CX @ np.kron(np.eye(2), magic[:, None])
        operators.append(np.linalg.matrix_power(S, outcome ^ is_misread) @ pauli(on_data) @ measured)
    return SuperOp(Kraus(operators))


@pytest.mark.parametrize(("layer", "labels"), [("inject", 4), ("teleport", 8)])
def test_each_error_of_a_t_gate_is_the_channel_that_its_label_says(layer, labels):
    rows = Sampled(layer, ()).label_map(Variant(1, layer, None))
    assert len(rows) == labels
    for label, row in enumerate(rows):
        true = teleported(label, 0, 0) if layer == "inject" else teleported(0, label & 3, label >> 2)
        assert true == SuperOp(
            Kraus([p**0.5 * pauli(each) @ (T.conj() if each & 4 else T) for each, p in enumerate(row)])
        )
        assert (true == SuperOp(Operator(T))) == (label == 0)


ANGLES = st.sampled_from([0.3, np.pi / 4, np.pi / 2, -np.pi / 2, np.pi])
QUBITS = st.permutations(range(3)).map(tuple)
GATES = st.one_of(
    st.builds(Gate, st.sampled_from(["h", "s", "sdg", "sx", "sxdg", "x", "y", "z"]), QUBITS.map(lambda q: q[:1])),
    st.builds(Gate, st.sampled_from(["cx", "cz", "swap"]), QUBITS.map(lambda q: q[:2])),
    st.builds(Gate, st.sampled_from(["rx", "ry", "rz"]), QUBITS.map(lambda q: q[:1]), ANGLES),
    st.builds(Gate, st.sampled_from(["rxx", "ryy", "rzz"]), QUBITS.map(lambda q: q[:2]), ANGLES),
)


def unitary(gates):
    circuit = QuantumCircuit(3)
    for name, qubits, angle, _ in gates:
        getattr(circuit, name)(*[angle] * name.startswith("r"), *qubits)
    return Operator(circuit)


@given(st.lists(GATES, min_size=4, max_size=12))
def test_a_circuit_in_the_gates_of_a_layered_code_is_the_same_circuit(gates):
    found = in_layer_gates(gates, "ZZZ")
    assert {gate.name for gate in found} <= {"h", "s", "cx", "rz", "x", "y", "z", "id"}
    assert unitary(found).equiv(unitary(gates))
