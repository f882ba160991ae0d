"""The behaviour of Qiskit and Aer that the library relies on or works around."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import XGate

aer = pytest.importorskip("qiskit_aer")

WIDE = ClassicalRegister(40, "wide")


def prepared(bit):
    """A circuit in which one bit of the wide register is 1."""
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1), WIDE)
    circuit.x(0)
    circuit.measure(0, WIDE[bit])
    return circuit


def flipped(circuit, **options):
    circuit.measure(1, 0)
    return aer.AerSimulator(**options).run(circuit, shots=1, memory=True).result().get_memory()[0][-1] == "1"


def holds(condition, bit=0, label=None, **options):
    circuit = prepared(bit)
    with circuit.if_test(condition):
        circuit.append(XGate(label=label), [1])
    return flipped(circuit, **options)


def test_aer_inverts_a_register_cast_to_bool():
    assert not holds(expr.cast(WIDE, types.Bool()))
    assert holds(expr.not_equal(WIDE, 0))


def test_aer_misreads_registers_of_over_32_bits_in_expressions():
    assert holds(expr.equal(WIDE, 2**30), bit=30)
    assert holds(expr.equal(WIDE, 8), bit=35)
    assert not holds(expr.equal(WIDE, 2**31), bit=31)
    assert not holds(expr.equal(WIDE, 2**32), bit=32)
    assert holds((WIDE, 2**32), bit=32)


@pytest.mark.parametrize("condition", [expr.index(WIDE, 0), expr.equal(expr.shift_left(WIDE, 1), 2)])
def test_aer_refuses_indices_and_shifts(condition):
    with pytest.raises(aer.AerError):
        holds(condition)


def test_aer_runs_nested_control_flow_and_stores():
    circuit = prepared(0)
    circuit.store(WIDE[1], WIDE[0])
    with circuit.switch(WIDE) as case, case(3), circuit.for_loop(range(3)), circuit.if_test((WIDE[1], 1)):
        circuit.x(1)
    assert flipped(circuit)


@pytest.mark.parametrize("has_qubit", [False, True])
def test_a_conditional_store_stays_in_place_only_in_a_block_with_a_qubit(has_qubit):
    circuit = prepared(0)
    with circuit.if_test((WIDE[0], 1)):
        if has_qubit:
            circuit.noop(0)
        circuit.store(WIDE[1], True)
    with circuit.if_test((WIDE[1], 1)):
        circuit.x(1)
    assert flipped(circuit) == has_qubit


def test_the_stabilizer_method_refuses_rx():
    circuit = prepared(0)
    circuit.rx(np.pi, 1)
    with pytest.raises(Exception, match="stabilizer"):
        flipped(circuit, method="stabilizer")


def test_noise_hits_a_conditional_pauli_unless_it_has_a_label():
    model = aer.noise.NoiseModel()
    model.add_quantum_error(aer.noise.pauli_error([("X", 1)]), "x", [1])
    assert not holds((WIDE[0], 1), noise_model=model)
    assert holds((WIDE[0], 1), label="inserted", noise_model=model)


def test_a_readout_error_reaches_conditions():
    model = aer.noise.NoiseModel()
    model.add_readout_error([[0, 1], [1, 0]], [0])
    assert holds((WIDE[0], 0), noise_model=model)


def test_two_qubit_depolarizing_includes_the_identity():
    assert 1 - max(aer.noise.depolarizing_error(0.16, 2).probabilities) == pytest.approx(0.15)


def test_neighbouring_seeds_share_shots_and_bindings_are_2113_seeds_apart():
    angle, circuit = Parameter("angle"), QuantumCircuit(1, 30)
    circuit.rz(angle, 0)
    for bit in range(30):
        circuit.h(0)
        circuit.measure(0, bit)

    def memory(seed):
        job = aer.AerSimulator().run(circuit, [{angle: [0, 0]}], shots=4, memory=True, seed_simulator=seed)
        return [experiment.data.memory for experiment in job.result().results]

    first, second = memory(5)
    assert memory(6)[0][:-1] == first[1:]
    assert memory(5 + 2113)[0] == second
    assert not set(memory(5 + 2**32)[0]) & set(first)
