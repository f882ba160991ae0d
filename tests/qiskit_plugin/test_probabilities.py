"""Mitigated distributions, and projectors."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import grover_operator, phase_estimation
from qiskit.quantum_info import SparseObservable, Statevector
from qiskit.synthesis import adder_ripple_c04
from qiskit.visualization import plot_distribution
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from salem_core import Extrapolation
from salem_qiskit import Distribution, SalemEstimator
from tests.helpers import steane_noise
from tests.qiskit_plugin.ibm_service import device

pytestmark = pytest.mark.filterwarnings("ignore:.*(encoding loses|independent|approximation|error rate for reset)")


def grover():
    oracle, circuit = QuantumCircuit(3), QuantumCircuit(3)
    oracle.x(2)
    oracle.ccz(0, 1, 2)
    oracle.x(2)
    circuit.h(range(3))
    return circuit.compose(grover_operator(oracle).power(2)), [0, 1, 2]


def estimation():
    unitary, circuit = QuantumCircuit(1), QuantumCircuit(4)
    unitary.p(2 * np.pi * 0.3, 0)
    circuit.x(3)
    return circuit.compose(phase_estimation(3, unitary)), [2, 1, 0]


def adder():
    circuit = QuantumCircuit(6)
    circuit.h(0)
    circuit.x([1, 2])
    return circuit.compose(adder_ripple_c04(2, "half")), [2, 3, 4]


def ghz(width):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit


def assert_matches(found, exact, power=10):
    shots = sum(found.counts.values())
    deviations = [(found.values[key] - exact.get(key, 0)) / found.stderrs[key] for key in {*exact, *found.values}]
    assert np.abs(deviations).max() < 3.7
    assert max(abs(found.counts[key] / shots - value) / found.stderrs[key] for key, value in exact.items()) > power


@pytest.mark.parametrize("make", [grover, estimation, adder])
def test_the_distributions_of_algorithms_match_the_exact_ones(make):
    circuit, qubits = make()
    exact = {str(key): value for key, value in Statevector(circuit).probabilities_dict(qubits).items()}
    circuit.add_register(register := ClassicalRegister(len(qubits)))
    circuit.measure(qubits, register)
    found = SalemEstimator(noise=steane_noise(1e-3), seed=1).probabilities(circuit, precision=0.003)
    assert_matches(found, exact)
    assert max(found.stderrs.values()) < 0.0031


def test_a_wide_clifford_circuit_has_a_distribution_and_projectors():
    estimator = SalemEstimator(noise=steane_noise(1e-3), seed=1, default_precision=0.004)
    found = estimator.probabilities(ghz(70))
    assert_matches(found, {"0" * 70: 0.5, "1" * 70: 0.5}, power=5)
    observables = [
        SparseObservable("1" * 70),
        SparseObservable.from_list([("Z" + "0" * 69, 2), ("X" * 61 + "+" * 9, 256)]),
    ]
    result = estimator.run([(ghz(70), observables[0]), (ghz(70), observables[1], None, 1)]).result()
    assert abs(result[0].data.evs - 0.5) < 3 * result[0].data.stds < 0.5 - result[0].metadata["unmitigated_evs"]
    assert abs(result[1].data.evs - 1.5) < 3 * result[1].data.stds


def test_projectors_in_any_basis_are_read_as_they_stand():
    circuit = QuantumCircuit(8)
    circuit.ry(1.9, [0, 1])
    circuit.rx(1.3, [2, 3])
    circuit.ry(-1.2, 4)
    circuit.rx(-1.5, 5)
    circuit.x(6)
    observable = SparseObservable("01r-ll++")
    result = SalemEstimator(seed=1).run([(circuit, observable)]).result()[0]
    exact = Statevector(circuit).expectation_value(observable).real
    assert abs(result.data.evs - exact) < 3 * result.data.stds < exact / 10


def test_keys_are_in_qiskits_order_and_any_can_be_looked_up():
    first, second, angle = ClassicalRegister(2), ClassicalRegister(2), Parameter("angle")
    circuit = QuantumCircuit(QuantumRegister(3), first, second)
    circuit.rx(angle, 2)
    circuit.measure([2, 0, 2], [first[0], first[1], second[0]])
    found = SalemEstimator(seed=1).probabilities(circuit, {angle: np.pi})
    assert found.values["0101"] == pytest.approx(1, abs=0.002)
    assert "1111" not in found.values
    assert found.values["1111"] == found.counts["1111"] == 0 < found.stderrs["1111"]
    with pytest.raises(KeyError, match="4 bits"):
        found.values["101"]
    assert pickle.loads(pickle.dumps(found)).values["1111"] == 0
    assert found.metadata["code"] == "steane"


def test_the_values_can_be_plotted_by_qiskit():
    found = SalemEstimator(noise=steane_noise(3e-3), seed=1).probabilities(ghz(4), precision=0.03)
    assert min(found.values.values()) < 0
    (axes,) = plot_distribution([found.values, found.counts, found.nearest()]).axes
    assert "1111" in [label.get_text() for label in axes.get_xticklabels()]


@given(st.lists(st.floats(-0.3, 1), min_size=1, max_size=6), st.randoms())
def test_no_true_distribution_is_nearer_than_the_nearest(values, random):
    nearest = Distribution(
        values={str(key): value for key, value in enumerate(values)}, stderrs={}, counts={}
    ).nearest()
    found = np.array([nearest.get(str(key), 0) for key in range(len(values))])
    other = np.array([random.random() + 1e-9 for _ in values])
    assert found.sum() == pytest.approx(1)
    assert (found >= 0).all()
    for share in (1, 0.01):
        moved = (1 - share) * found + share * other / other.sum()
        assert np.linalg.norm(found - values) <= np.linalg.norm(moved - values) + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("method", ["extlem", "fine"])
def test_the_error_bars_of_probabilities_cover(method):
    estimator = SalemEstimator(
        noise=steane_noise(4e-3), method=method, seed=np.random.default_rng(1), unmitigated=False
    )
    runs = [estimator.probabilities(ghz(3), precision=0.01) for _ in range(300)]
    for key, truth in [("000", 0.5), ("001", 0)]:
        assert 0.92 < np.mean([abs(each.values[key] - truth) < 2 * each.stderrs[key] for each in runs]) < 0.99


@pytest.mark.parametrize("shots_per_draw", [1, 5])
def test_on_aer(shots_per_draw):
    circuit = ghz(2)
    circuit.x(0)
    estimator = SalemEstimator(
        AerSimulator(), "repetition-3", steane_noise(0.04), seed=1, shots_per_draw=shots_per_draw
    )
    assert_matches(estimator.probabilities(circuit, precision=0.015), {"01": 0.5, "10": 0.5, "00": 0}, power=4)


@pytest.mark.filterwarnings("ignore")
def test_through_ibms_client_and_its_checkpoint(tmp_path):
    circuit = QuantumCircuit(1)
    circuit.x([0] * 3)
    backend = device(FakeManilaV2())
    first, again = (
        SalemEstimator(backend, "repetition-3", seed=1, checkpoint=tmp_path / "jobs").probabilities(
            circuit, precision=0.02
        )
        for _ in range(2)
    )
    assert first.values == again.values
    assert first.metadata["job_ids"] == again.metadata["job_ids"] != []
    assert abs(first.values["1"] - 1) < 3 * first.stderrs["1"] < first.counts["0"] / sum(first.counts.values())


def test_what_gives_no_distribution_is_refused():
    with pytest.raises(ValueError, match="gives no distribution"):
        SalemEstimator(protocol=Extrapolation()).probabilities(ghz(2))
    with pytest.raises(ValueError, match="13 projectors"):
        SalemEstimator(protocol=Extrapolation()).run([(ghz(13), SparseObservable("0" * 13))])
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(ValueError, match="one set of parameter values"):
        SalemEstimator().probabilities(circuit, [[1.0], [2.0]])
