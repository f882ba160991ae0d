from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, get_standard_gate_name_mapping, qaoa_ansatz
from qiskit.circuit.random import random_clifford_circuit
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import (
    Clifford,
    Operator,
    Pauli,
    SparseObservable,
    SparsePauliOp,
    random_clifford,
    random_unitary,
)

from salem_core import CircuitNoise
from salem_qiskit import SalemEstimator
from salem_qiskit._logical.circuit import logical_gates
from tests.helpers import MITIGATING, steane_noise


def estimate(pub, precision=0.02, **options):
    return SalemEstimator(**{"seed": 1, **options}).run([pub], precision=precision).result()[0]


def deviations(pub, precision=0.02, **options):
    """How many error bars each value is from the exact one."""
    data, exact = estimate(pub, precision, **options).data, StatevectorEstimator().run([pub]).result()[0].data
    assert data.evs.shape == data.stds.shape == data.shape == exact.shape
    assert (data.stds <= 1.1 * precision).all()
    return np.abs(data.evs - exact.evs) / data.stds


def bell():
    circuit = QuantumCircuit(2, metadata={"name": "bell"})
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


# Qiskit 2.1 keeps its own list in a set, whose order changes from one process to the next.
CLIFFORD_NAMES = ["i", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "swap", "iswap", "ecr", "dcx"]


def clifford_pub(qubits, gates):
    circuit = random_clifford_circuit(qubits, gates, CLIFFORD_NAMES, seed=1)
    return circuit, [Pauli(label) for label in Clifford(circuit).to_labels(mode="S")[:2]]


def su2_pub():
    circuit = efficient_su2(4, reps=3)
    return circuit, SparsePauliOp(["ZZZZ", "IIXY"], [1, 0.3]), np.linspace(-0.25, 0.2, circuit.num_parameters)


def qaoa_pub():
    cost = SparsePauliOp.from_sparse_list([("ZZ", [q, (q + 1) % 4], 0.25) for q in range(4)], 4)
    return qaoa_ansatz(cost, reps=3), cost, [-0.39, -0.3, -0.1, 1.2, 1.4, 0.9]


def trotter_pub():
    circuit = QuantumCircuit(10)
    for _ in range(16):
        circuit.rzz(0.5, range(9), range(1, 10))
        circuit.rx(0.15, range(10))
    return circuit, SparsePauliOp.from_sparse_list([("ZZ", [2, 7], 1)], 10)


@pytest.mark.parametrize(
    ("pub", "p", "precision"),
    [
        (clifford_pub(5, 60), 2.5e-3, 0.01),
        (su2_pub(), 3e-3, 0.015),
        (qaoa_pub(), 3e-3, 0.008),
        (trotter_pub(), 6e-4, 0.012),
    ],
    ids=["clifford", "efficient_su2", "qaoa", "trotter"],
)
@pytest.mark.slow
def test_mitigated_values_are_exact_where_error_correction_alone_is_not(pub, p, precision):
    assert deviations(pub, precision, noise=steane_noise(p), method="ec").max() > 10
    for method in MITIGATING:
        assert deviations(pub, 1.6 * precision, noise=steane_noise(p), method=method).max() < 3.5, method


@pytest.mark.slow
def test_a_hundred_qubit_clifford_circuit_runs():
    result = estimate(clifford_pub(100, 800), 0.01, noise=steane_noise(5e-4))
    assert (abs(result.data.evs - 1) < 3.5 * result.data.stds).all()
    assert (result.metadata["unmitigated_evs"] < 1 - 5 * result.metadata["unmitigated_stds"]).all()


def test_broadcasting_and_parameter_expressions():
    theta, phi = Parameter("theta"), Parameter("phi")
    circuit = bell()
    circuit.ry(2 * theta + 0.1, 0)
    circuit.rzz(theta * phi, 0, 1)
    circuit.rx(phi, 1)
    observables = [[["ZZ"]], [[SparsePauliOp(["XI", "YZ", "II"], [0.5, -1, 2])]], [["YX"]]]
    values = np.array([[[0.3, 1.0], [np.pi / 2, 0.0]], [[0.0, 0.5], [2.0, -1.0]]])
    assert deviations((circuit, observables, values), 0.03).max() < 3.5


def test_several_pubs_keep_their_own_precision_and_get_their_own_shots():
    estimator = SalemEstimator(seed=1)
    assert isinstance(estimator, BaseEstimatorV2)
    result = estimator.run([(bell(), "ZI"), (bell(), "ZI"), (bell(), "ZI", None, 0.05)]).result()
    assert result.metadata == {"version": 2}
    assert [each.metadata["target_precision"] for each in result] == [0.015625, 0.015625, 0.05]
    assert result[0].data.evs != result[1].data.evs
    metadata = result[2].metadata
    assert metadata["circuit_metadata"] == {"name": "bell"}
    assert metadata["shots"] == np.ceil(metadata["overhead"] / 0.05**2)


def test_commuting_terms_share_shots():
    one = estimate((bell(), "ZZ")).metadata["shots"]
    assert estimate((bell(), ["ZZ", "ZI", "IZ"])).metadata["shots"] == one
    together = estimate((bell(), ["XX", "YY", "ZZ"]))
    assert together.metadata["shots"] < 1.1 * one
    assert together.data.evs == pytest.approx([1, -1, 1], abs=0.01)


def test_correlated_terms_get_the_further_shots_that_they_need():
    circuit = QuantumCircuit(6)
    circuit.h(0)
    circuit.cx(0, range(1, 6))
    total = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(6)], 6)
    assert estimate((circuit, total), 0.05).data.stds == pytest.approx(0.05, rel=0.05)
    with pytest.warns(UserWarning, match="before it reached the precision"):
        assert estimate((circuit, total), 0.05, max_shots=5000).metadata["shots"] == 5000


def test_projectors_are_expanded():
    data = estimate((bell(), [SparseObservable("00"), SparseObservable("0+"), SparseObservable("rl")])).data
    assert (abs(data.evs - [0.5, 0.25, 0.5]) < 3.5 * data.stds).all()


def test_a_product_formula_comes_with_a_warning():
    circuit = QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 1.0), [0])
    with pytest.warns(UserWarning, match="product formula"):
        assert "product formula" in estimate((circuit, "Z")).metadata["warnings"][0]


def test_overrides_keep_the_numbers_of_the_circuits_qubits():
    circuit = QuantumCircuit(3)
    circuit.x(2)
    noise = CircuitNoise(overrides={("measure", 18 + qubit): 0.3 for qubit in range(7)})
    assert estimate((circuit, "ZII"), noise=noise, method="ec").data.evs > -0.5


def test_a_constant_needs_no_shots():
    result = estimate((bell(), SparsePauliOp("II", 3)))
    assert (result.data.evs, result.data.stds, result.metadata["shots"]) == (3, 0, 0)


def test_a_layout_on_a_wide_device_is_followed():
    circuit, observable, values = su2_pub()
    mapped = transpile(
        circuit,
        GenericBackendV2(40, seed=1),
        initial_layout=[30, 2, 17, 5],
        seed_transpiler=1,
        scheduling_method="alap",
    )
    data = estimate((mapped, observable.apply_layout(mapped.layout), values), 0.03).data
    assert abs(data.evs - StatevectorEstimator().run([su2_pub()]).result()[0].data.evs) < 3.5 * data.stds


def unusual_operations():
    for name, gate in get_standard_gate_name_mapping().items():
        if isinstance(gate, Gate) and gate.num_qubits:
            yield pytest.param(gate.base_class(*[0.3, 1.1, -0.7, 0.2][: len(gate.params)]), id=name)
    impostor = QuantumCircuit(1, name="h")
    impostor.t(0)
    yield pytest.param(impostor.to_gate(), id="impostor")
    yield pytest.param(random_unitary(8, seed=1).to_instruction(), id="unitary")
    yield pytest.param(random_clifford(3, seed=1), id="clifford")
    yield pytest.param(bell().to_gate().control(1, annotated=True).inverse(annotated=True), id="annotated")
    yield pytest.param(PauliEvolutionGate(SparsePauliOp(["XYZ", "ZZZ"], [1, 0.5]), 0.3), id="evolution")


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("operation", list(unusual_operations()))
def test_any_unitary_is_decomposed_faithfully(operation):
    circuit, rebuilt = QuantumCircuit(operation.num_qubits), QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits[::-1])
    for gate in logical_gates(circuit, []):
        getattr(rebuilt, gate.name)(*[gate.angle] * (gate.name[0] == "r"), *gate.qubits)
    assert Operator(rebuilt).equiv(Operator(circuit))


def test_clifford_angles_use_transversal_gates():
    circuit = QuantumCircuit(30)
    circuit.ry(Parameter("theta"), range(30))
    circuit.barrier()
    assert estimate((circuit, "X" * 30, [np.pi / 2])).metadata["overhead"] < 1.03
    with pytest.raises(ValueError, match="limit for that is 20 qubits"):
        SalemEstimator().run([(circuit, "X" * 30, [1.0])])


def test_seeds():
    pub, generator = (bell(), "ZI"), np.random.default_rng(1)
    assert estimate(pub, workers=1).data.evs == estimate(pub, workers=2).data.evs != estimate(pub, seed=2).data.evs
    assert estimate(pub, seed=generator).data.evs != estimate(pub, seed=generator).data.evs


def test_the_job_reports_its_state_and_can_be_cancelled():
    estimator = SalemEstimator()
    long, short = estimator.run([(bell(), "ZZ")], precision=1.2e-4), estimator.run([(bell(), "ZZ")])
    assert isinstance(long, BasePrimitiveJob)
    assert long.job_id() != short.job_id()
    assert long.running()
    assert long.cancel()
    assert (long.status(), long.in_final_state()) == (JobStatus.CANCELLED, True)
    with pytest.raises(CancelledError):
        long.result()
    short.result()
    assert short.done()
    assert not short.cancel()


def with_extra(action):
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    action(circuit)
    return circuit


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ((with_extra(lambda c: c.while_loop((0, 1), bell(), [0, 1], [])), "ZZ"), "while_loop.*if_test"),
        ((with_extra(lambda c: c.store(c.clbits[0], True)), "ZZ"), "store"),
        ((with_extra(lambda c: c.append(Gate("mystery", 1, []), [0])), "ZZ"), "mystery"),
        ((with_extra(lambda c: c.rx(Parameter("theta"), 0)), "ZZ"), "unbound parameters theta"),
        ((with_extra(lambda c: c.rx(Parameter("theta"), 0)), "ZZ", [np.nan]), "finite"),
        ((bell(), "ZZ", None, np.nan), "precision"),
        ((bell(), "ZZ", None, -1), "precision"),
        ((bell(), SparsePauliOp("ZZ", 1j)), "Hermitian"),
        ((QuantumCircuit(1001), "Z" * 1001), "limit of 1000"),
    ],
)
def test_what_cannot_be_done_is_named(pub, message):
    with pytest.raises(ValueError, match=message):
        SalemEstimator().run([pub])


def test_too_many_shots_are_refused_with_the_overhead():
    with pytest.raises(ValueError, match=r"overhead of extlem is \d\.\d+e\+\d+.*max_shots"):
        SalemEstimator(noise=CircuitNoise(two_qubit=5e-3), method="extlem").run([trotter_pub()])


@pytest.mark.parametrize(
    "options", [{"method": "zne"}, {"code": "shor"}, {"threshold": 2}, {"seed": -1}, {"workers": 0}]
)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        SalemEstimator(**options)
