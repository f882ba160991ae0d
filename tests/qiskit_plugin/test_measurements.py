"""Logical circuits that measure, reset and feed forward."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Pauli, SparseObservable
from qiskit_aer import AerSimulator

from salem_core import CircuitNoise, GlobalInversion
from salem_qiskit import EncodePass, SalemEstimator
from tests.helpers import MITIGATING, steane_noise
from tests.qiskit_plugin.dynamic import by_branching, iterative_phase_estimation, on_aer, random_dynamic, teleportation

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(encoding loses|ends by measuring|kept on a logical qubit|independent)"
)

PAULIS = [Pauli(label) for label in ("ZII", "IZI", "IIZ", "XII", "IYI", "IIX", "ZZI", "XIZ", "ZYY")]
NOISELESS = CircuitNoise()


def run(pub, precision=0.01, **options):
    return SalemEstimator(**{"seed": 1, "workers": 1, **options}).run([pub], precision=precision).result()[0]


@pytest.mark.parametrize("code", ["steane", "iceberg"])
@pytest.mark.parametrize("clifford", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_circuits_without_noise_agree_with_aer(seed, clifford, code):
    circuit = random_dynamic(seed, 14 if code == "steane" else 7, clifford)
    exact, frequencies = on_aer(circuit, PAULIS)
    estimator = SalemEstimator(code=code, noise=NOISELESS, method="ec", seed=1, workers=1, default_precision=0.01)
    assert estimator.run([(circuit, PAULIS)]).result()[0].data.evs == pytest.approx(exact, abs=0.045)
    if circuit.count_ops().get("measure"):
        found = estimator.probabilities(circuit).values
        assert [found[f"{key:03b}"] for key in range(8)] == pytest.approx(
            [frequencies.get(k, 0) for k in range(8)], abs=0.025
        )


@pytest.mark.parametrize("seed", range(100, 106))
def test_the_sum_over_outcomes_is_what_aer_converges_to(seed):
    circuit, shots = random_dynamic(seed, 16, clifford=seed % 3 == 0), 5000
    assert by_branching(circuit, PAULIS) == pytest.approx(on_aer(circuit, PAULIS, shots)[0], abs=4 / np.sqrt(shots))


@pytest.mark.slow
@pytest.mark.parametrize("method", MITIGATING)
def test_random_noisy_circuits_are_right_where_error_correction_alone_is_not(method):
    deviations, unmitigated = [], []
    for seed in range(100, 112):
        circuit = random_dynamic(seed, 16, clifford=seed % 3 == 0)
        result = run((circuit, PAULIS), 0.003, noise=steane_noise(3e-3), method=method, seed=seed)
        exact, errors = by_branching(circuit, PAULIS), result.data.stds
        noisy = errors > 0
        assert result.data.evs[~noisy] == pytest.approx(exact[~noisy])
        deviations += list((result.data.evs - exact)[noisy] / errors[noisy])
        unmitigated.append((np.abs(result.metadata["unmitigated_evs"] - exact)[noisy] / errors[noisy]).max(initial=0))
    assert np.abs(deviations).max() < 3.7
    assert np.sqrt(np.mean(np.square(deviations))) < 1.25
    # The others end so close to the maximally mixed state that errors hardly change them.
    assert sum(each > 10 for each in unmitigated) >= 6


@pytest.mark.parametrize(("code", "p"), [("steane", 3e-3), ("repetition-3", 5e-3), ("iceberg", 1e-2)])
def test_teleportation(code, p):
    result = run((teleportation(), ["ZII", "XII"]), 0.004, code=code, noise=steane_noise(p))
    truth = np.array([np.cos(0.3), np.sin(0.3)])
    assert (np.abs(result.data.evs - truth) < 3.5 * result.data.stds).all()
    assert truth[0] - result.metadata["unmitigated_evs"][0] > 10 * result.data.stds[0]


def test_the_errors_of_a_measurement_are_mitigated_before_they_are_fed_forward():
    circuit = QuantumCircuit(2, 1)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    result = run((circuit, "ZI"), 0.004, noise=CircuitNoise(overrides={("measure", q): 0.1 for q in range(7)}))
    assert abs(result.data.evs + 1) < 3 * result.data.stds
    assert result.metadata["unmitigated_evs"] > -0.8


@pytest.mark.parametrize("idle", [0, 3e-5])
def test_iterative_phase_estimation(idle):
    noise = CircuitNoise(two_qubit=2e-3, reset=1e-3, measure=1e-3, idle=idle)
    found = SalemEstimator(noise=noise, seed=1).probabilities(iterative_phase_estimation(11 / 16, 4), precision=0.005)
    assert abs(found.values["1011"] - 1) < 3 * found.stderrs["1011"]
    assert 1 - found.counts["1011"] / sum(found.counts.values()) > 10 * found.stderrs["1011"]


def test_a_state_is_teleported_along_more_qubits_than_a_statevector_holds():
    hops = 20
    circuit = QuantumCircuit(2 * hops + 1, 2)
    circuit.sx(0)
    for start in range(0, 2 * hops, 2):
        circuit.compose(teleportation(0), [start, start + 1, start + 2], [0, 1], inplace=True)
    result = run((circuit, "Y" + "I" * 2 * hops), noise=steane_noise(1e-3))
    assert abs(result.data.evs + 1) < 3 * result.data.stds < 1 + result.metadata["unmitigated_evs"]


def test_final_measurements_loops_boxes_and_resets():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.reset(0)
    with circuit.for_loop(range(1, 3)) as index, circuit.box():
        circuit.ry(0.1 * index, 0)
    circuit.h(1)
    circuit.measure_all()
    with pytest.warns(UserWarning, match="remove_final_measurements"):
        result = run((circuit, ["IZ", "IX", "XI", SparseObservable("+0")]))
    assert result.data.evs == pytest.approx([np.cos(0.3), 0, 0, np.cos(0.15) ** 2 / 2], abs=0.015)


@given(st.integers(0, 7), st.integers(0, 7), st.data())
def test_a_condition_means_what_it_means_to_aer(held, constant, data):
    register, flag = ClassicalRegister(3, "c"), ClassicalRegister(2, "flag")
    circuit = QuantumCircuit(QuantumRegister(5), register, flag)
    circuit.x([4, *(qubit for qubit in range(3) if held >> qubit & 1)])
    circuit.measure(range(3), register)
    number = data.draw(
        st.sampled_from([register, expr.bit_not(register), expr.bit_xor(register, 5), expr.bit_or(register, 4)])
    )
    compare = data.draw(
        st.sampled_from([expr.equal, expr.not_equal, expr.less, expr.less_equal, expr.greater, expr.greater_equal])
    )
    with circuit.if_test(compare(number, constant)):
        circuit.x(3)
    with circuit.switch(register) as case:
        with case(constant, (constant + 3) % 8):
            circuit.z(4)
        with case(case.DEFAULT):
            circuit.x(4)
    circuit.measure([3, 4], flag)
    (outcome,) = on_aer(circuit, shots=1)[1]
    found = SalemEstimator(code="repetition-3", noise=NOISELESS, method="ec").probabilities(circuit, precision=1)
    assert found.values == {f"{outcome:05b}": 1}


def test_a_subcircuit_that_is_named_like_a_measurement_is_its_definition():
    in_x, circuit = QuantumCircuit(1, 1, name="measure_x"), QuantumCircuit(1, 1)
    in_x.h(0)
    in_x.measure(0, 0)
    circuit.h(0)
    circuit.append(in_x.to_instruction(), [0], [0])
    assert SalemEstimator(noise=NOISELESS).probabilities(circuit).values == {"0": 1}


def test_clbits_that_are_never_written_stay_0():
    circuit = QuantumCircuit(3, 1)
    circuit.x(range(3))
    with circuit.if_test((0, 1)):
        circuit.measure(1, 0)
    assert SalemEstimator(noise=NOISELESS).probabilities(circuit).values == {"0": 1}


def test_digits_can_be_shifted_and_indexed():
    register = ClassicalRegister(3, "c")
    circuit = QuantumCircuit(QuantumRegister(3), register)
    circuit.x([1, 2])
    circuit.measure(range(3), register)
    tests = (
        expr.equal(expr.shift_right(register, 1), 3),
        expr.equal(expr.shift_left(register, 1), 4),
        expr.index(register, 0),
    )
    for qubit, test in enumerate(tests):
        with circuit.if_test(test):
            circuit.x(qubit)
    assert run((circuit, ["IIZ", "IZI", "ZII"]), noise=NOISELESS).data.evs.tolist() == [-1, 1, -1]


def test_a_backend_defers_the_measurements_and_says_so():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 0)):
        circuit.x(1)
    circuit.reset(0)
    circuit.x(0)
    estimator = SalemEstimator(AerSimulator(), "repetition-3", steane_noise(0.06), seed=1)
    with pytest.warns(UserWarning, match="kept on a logical qubit"):
        result = estimator.run([(circuit, ["ZI", "IZ"])], precision=0.02).result()[0]
    assert (np.abs(result.data.evs - [0, -1]) < 3 * result.data.stds).all()
    assert result.metadata["unmitigated_evs"][1] + 1 > 3 * result.data.stds[1]


def test_what_needs_a_unitary_circuit_names_the_measurement():
    with pytest.raises(ValueError, match=r"measure of qubit 0.*SalemEstimator"):
        EncodePass()(teleportation())
    with pytest.raises(ValueError, match="use local inversion"):
        run((teleportation(), "ZII"), protocol=GlobalInversion())
