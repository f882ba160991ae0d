"""Surface codes with T gates in the Estimator, against Qiskit's statevectors."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.synthesis import adder_ripple_c04

from salem_core import CircuitNoise, Extrapolation, Gate, GlobalInversion, reset_cache
from salem_core._circuits import SampledKind, encode_instructions
from salem_qiskit import EncodePass, SalemEstimator, count_gates
from salem_qiskit._logical.circuit import read_logical
from salem_qiskit._logical.synthesis import synthesize
from salem_stim import surface_code
from tests.helpers import MITIGATING
from tests.qiskit_plugin.test_large_code_error_bars import bell, turned
from tests.stim_plugin.codes import uniform_noise

SMALL = {"code": surface_code(3), "noise": uniform_noise(1e-3), "seed": 1}


def adder():
    """Adds 1 or 3 to 2, with four Toffoli gates."""
    circuit = QuantumCircuit(6)
    circuit.x([1, 4])
    circuit.h(2)
    circuit.compose(adder_ripple_c04(2, kind="full"), inplace=True)
    return circuit, ["IIZIII", "IZIZII", "ZIIZII", "XXIXII"]


def trotter():
    """Two steps of an Ising pair in a field."""
    circuit = QuantumCircuit(2)
    for _ in range(2):
        circuit.rx(0.3, [0, 1])
        circuit.rzz(0.4, 0, 1)
    return circuit, ["ZZ", "IZ", "YI"]


# With the noise, by distance, at which error correction alone is off by about ten times the precision.
ALGORITHMS = {"adder": (adder, {5: 2.5e-3, 7: 3.4e-3}, 0.03), "trotter": (trotter, {5: 2e-3, 7: 2.5e-3}, 0.04)}


def toffoli():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.h(1)
    circuit.ccx(0, 1, 2)
    circuit.t(2)
    return circuit, ["ZZZ", "XXI", "YXI"]


def run(pub, precision, **options):
    """The result, and its deviations and those of error correction alone, in error bars."""
    exact = StatevectorEstimator().run([pub]).result()[0].data.evs
    (result,) = SalemEstimator(**options).run([pub], precision=precision).result()
    plain = (result.metadata["unmitigated_evs"] - exact) / result.metadata["unmitigated_stds"]
    return result, (result.data.evs - exact) / result.data.stds, plain


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in MITIGATING),
        {"method": "inv-inv", "classes": 4},
        {"method": "fine", "protocol": GlobalInversion()},
        {"method": "extlem", "protocol": Extrapolation()},
    ],
    ids=str,
)
def test_every_method_removes_the_bias_of_a_toffoli_gate(options):
    result, deviations, plain = run(toffoli(), 0.012, **SMALL, **options)
    assert np.abs(deviations).max() < 3.5 < 6 < np.abs(plain).max()
    assert result.data.stds.max() < 1.05 * 0.012
    assert (result.metadata["t_count"], result.metadata["synthesis_error"]) == (8, 0)


def test_post_selection_alone_lessens_the_bias():
    result, deviations, plain = run(toffoli(), 0.012, **SMALL, method="ec-ps", threshold=0.05)
    assert abs(deviations[0]) < abs(plain[0]) - 3
    assert result.metadata["acceptance"] < 0.9


@pytest.mark.slow
def test_a_distribution_is_mitigated():
    circuit = toffoli()[0]
    for _ in range(6):
        circuit.ccx(0, 1, 2)
    found = SalemEstimator(**SMALL, method="fine").probabilities(circuit, precision=0.012)
    exact, shots = Statevector(circuit).probabilities_dict(decimals=9), sum(found.counts.values())
    assert all(abs(value - exact.get(key, 0)) < 3.5 * found.stderrs[key] for key, value in found.values.items())
    assert 1 - sum(found.counts[key] for key, p in exact.items() if p) / shots > 6 * 0.012


def test_measurements_resets_and_conditional_gates_run():
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.reset(1)
    circuit.h([0, 1])
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.s(1)
    (result,) = SalemEstimator(**SMALL).run([(circuit, ["XI", "YI", "YZ", "XZ"])], precision=0.012).result()
    assert (np.abs(result.data.evs - [0.5, 0.5, -0.5, 0.5]) < 3.5 * result.data.stds).all()
    assert result.metadata["t_count"] == 2


def test_rotations_are_synthesized_well_within_the_precision():
    circuit, observable = QuantumCircuit(1), SparsePauliOp(["Z", "X"], [3, 1])
    circuit.ry(Parameter("a"), 0)
    estimator, pub = (
        SalemEstimator(code="surface-5", noise=CircuitNoise(), seed=1),
        (circuit, observable, [[0.3], [2.0]]),
    )
    (result,), (forecast,) = estimator.run([pub], precision=0.02).result(), estimator.plan([pub], precision=0.02)
    assert (np.abs(result.data.evs - 3 * np.cos([0.3, 2]) - np.sin([0.3, 2])) < 3.5 * result.data.stds).all()
    assert 0 < result.metadata["synthesis_error"] == forecast.synthesis_error <= 0.002
    assert 20 < result.metadata["t_count"] == forecast.t_count < 50
    assert (forecast.code, forecast.physical_qubits) == ("surface-5", 2 * 49)


@given(st.lists(st.floats(-20, 20), min_size=1, max_size=3), st.sampled_from([1e-1, 1e-3, 1e-7]))
def test_the_reported_error_of_synthesis_is_a_bound(angles, error):
    def unitary(gates):
        circuit = QuantumCircuit(1)
        for name, qubits, angle, _ in gates:
            getattr(circuit, name)(*[angle] * name.startswith("r"), *qubits)
        return Operator(circuit).data

    gates = [Gate(name, (0,), angle) for name, angle in zip(["rx", "rz", "ry"], angles, strict=False)]
    found = synthesize(gates, 1, error)
    exact, near = unitary(gates), unitary(found.instructions)
    for pauli in (Operator.from_label(letter).data for letter in "XYZ"):
        shift = np.linalg.norm(exact.conj().T @ pauli @ exact - near.conj().T @ pauli @ near, 2)
        assert shift <= found.error + 1e-9
    assert found.error <= error


@pytest.mark.parametrize("circuit", [adder()[0], trotter()[0]], ids=["adder", "trotter"])
def test_the_counts_of_a_circuit_are_the_layers_that_it_runs(circuit):
    gates = synthesize(read_logical(circuit, []).instructions, circuit.num_qubits, 0.001).instructions
    program = encode_instructions(gates, "Z" * circuit.num_qubits, surface_code(3), CircuitNoise())
    schedule, counts = program._schedule, count_gates(circuit, precision=0.01)
    assert all(isinstance(kind, SampledKind) for kind in schedule.kinds)
    names = [schedule.kinds[kind].sampled.name for kind in schedule.kind]
    assert {name: names.count(name) for name in counts._layers()} == counts._layers()
    assert (counts._blocks, counts.depth + 2) == (program._blocks, program.depth)


def test_workers_and_a_checkpoint_do_not_change_the_result(tmp_path):
    def values(**options):
        estimator = (
            pickle.loads(pickle.dumps(SalemEstimator(**SMALL))) if not options else SalemEstimator(**SMALL, **options)
        )
        return estimator.run([toffoli()], precision=0.012).result()[0].data.evs.tolist()

    expected = values()
    assert values(workers=1, checkpoint=tmp_path / "run") == values(checkpoint=tmp_path / "run") == expected


@pytest.mark.slow
def test_an_executor_of_processes_samples_the_layers(tmp_path, monkeypatch):
    def values(folder, workers):
        monkeypatch.setenv("SALEM_CACHE_DIR", str(tmp_path / folder))
        reset_cache()
        estimator = SalemEstimator(**SMALL, workers=workers)
        return estimator.run([(QuantumCircuit(1), "X")], precision=0.05).result()[0].data

    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        first, second = values("first", executor), values("second", 1)
    assert (first.evs, first.stds) == (second.evs, second.stds)


@pytest.mark.slow
def test_samples_that_fall_short_of_the_precision_are_said_to():
    options = SMALL | {"code": surface_code(3, seconds=1e-3)}
    with pytest.warns(UserWarning, match="give the code more seconds") as caught:
        result, deviations, _ = run((bell(41), "ZZ"), 0.003, **options)
    assert {each.filename for each in caught} == {__file__}
    assert result.data.stds > 0.003
    assert abs(deviations) < 3.5
    # The same errors cannot move this value from 0.
    assert not run((bell(41), "ZI"), 0.003, **options)[0].metadata["doubts"]


@pytest.mark.slow
def test_the_settings_of_a_sum_share_the_error_of_the_samples():
    """X and Y are equal, and decay alike. Independent errors would give the ratio 1 for their sum and difference."""
    estimator = SalemEstimator(**SMALL | {"code": surface_code(3, seconds=1e-3)})
    sums = [SparsePauliOp(["X", "Y"], [1, sign]) for sign in (1, -1)]
    added, subtracted = estimator.run([(turned(1, 1, 30), sums)], precision=0.006).result()[0].data.stds
    assert added > 1.3 * subtracted


def test_a_backend_refuses_these_codes_by_name():
    for code in ("surface-7", surface_code(5)):
        with pytest.raises(ValueError, match=r"surface-\d .*only on the built-in simulator"):
            SalemEstimator(GenericBackendV2(5), code=code)
        with pytest.raises(ValueError, match=r"surface-\d .*only on the built-in simulator"):
            EncodePass(code)(QuantumCircuit(1))
    with pytest.raises(ValueError, match="must be odd"):
        SalemEstimator(code="surface-6")


@pytest.mark.slow
def test_an_adder_at_distance_5_agrees_with_its_statevector():
    """The Trotter circuit and distance 7 take minutes each, and are checked by benchmarks/bench_large_codes.py."""
    circuit, noises, precision = ALGORITHMS["adder"]
    options, shots = {"code": "surface-5", "noise": uniform_noise(noises[5]), "seed": 1}, {}
    for method in MITIGATING:
        result, deviations, plain = run(circuit(), precision, **options, method=method)
        assert np.abs(deviations).max() < 3.5 < 8 < np.abs(plain).max()
        shots[method] = result.metadata["shots"]
    assert shots["fine"] < shots["extlem"]
