"""The Estimator on Aer and on fake devices."""

import json
import subprocess
import sys
from itertools import count

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter, Reset
from qiskit.circuit.library import CXGate, RZGate, SXGate, XGate
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeLagosV2, FakeManilaV2, FakeNairobiV2

from salem_core import METHODS, Characterization, CircuitNoise, NoEstimateError
from salem_qiskit import Record, SalemEstimator, check_control, postprocess
from salem_qiskit._devices.control import check_isa
from tests.helpers import MITIGATING, steane_noise
from tests.qiskit_plugin.aer import noisy_aer
from tests.qiskit_plugin.circuits import assert_mitigated, bell, exact, memory, qaoa, rotations


def estimate(backend, pub, precision, **options):
    return SalemEstimator(backend, seed=1, **options).run([pub], precision=precision).result()[0]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_aer_agrees_with_the_built_in_simulator(method):
    options = {"code": "repetition-3", "method": method}
    on_aer = estimate(noisy_aer(0.05), memory(4), 0.025, **options)
    built_in = estimate(None, memory(4), 0.01, noise=steane_noise(0.05), **options)
    if method in MITIGATING:
        assert_mitigated(on_aer, 1)
    assert abs(on_aer.data.evs - built_in.data.evs) < 3.5 * np.hypot(on_aer.data.stds, built_in.data.stds)
    assert on_aer.metadata["observed_overhead"] == pytest.approx(on_aer.metadata["overhead"], rel=0.2)
    if method in ("ec-ps", "extlem", "inv-rej", "inv-msrej"):
        assert on_aer.metadata["overhead"] == pytest.approx(built_in.metadata["overhead"], rel=1e-6)


@pytest.mark.parametrize(
    ("pub", "code", "p", "simulation", "method", "precision"),
    [
        (memory(2), "steane", 1.2e-2, "stabilizer", "inv-inv", 0.03),
        (bell(), "steane", 1.2e-2, "stabilizer", "inv-rej", 0.03),
        (rotations(), "steane", 1.2e-2, "statevector", "inv-msrej", 0.04),
        (qaoa(), "iceberg", 2e-2, "statevector", "inv-rej", 0.015),
    ],
    ids=["memory", "bell", "rotations", "qaoa"],
)
@pytest.mark.slow
def test_aer_gives_the_exact_value_at_the_overhead_of_the_built_in_simulator(
    pub, code, p, simulation, method, precision
):
    """The threshold is high, so that rejection leaves much of the bias to the inversion."""
    options = {"code": code, "method": method, "threshold": 0.6}
    result = estimate(noisy_aer(p, simulation), pub, precision, **options)
    assert_mitigated(result, exact(pub))
    selected = estimate(None, pub, 0.005, noise=steane_noise(p), **options | {"method": "ec-ps"})
    assert abs(selected.data.evs - exact(pub)) > 6 * result.data.stds
    built_in = estimate(None, pub, 0.1, noise=steane_noise(p), **options)
    assert result.metadata["overhead"] == pytest.approx(built_in.metadata["overhead"], rel=0.02)


@pytest.mark.parametrize("control", ["flat", "none"])
@pytest.mark.parametrize("method", ["extlem", "inv-inv", "fine"])
def test_recoveries_and_classes_work_in_software(control, method):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx([0, 1, 0], [1, 0, 1])
    result = estimate(noisy_aer(0.025), (circuit, "ZI"), 0.025, code="repetition-3", method=method, control=control)
    assert_mitigated(result, -1, biased=3)


def test_a_rotation_needs_feed_forward_or_rejection():
    aer, options = noisy_aer(0.015), {"code": "repetition-3"}
    for control, method in [("flat", "inv-inv"), ("none", "inv-rej")]:
        assert_mitigated(estimate(aer, rotations(), 0.03, control=control, method=method, **options), np.cos(0.3))
    with pytest.raises(ValueError, match="needs recoveries before each non-Clifford rotation"):
        estimate(aer, rotations(), 0.1, control="none", method="extlem", **options)
    with pytest.warns(UserWarning, match="runs as inv-rej"):
        estimate(aer, memory(1), 0.2, control="flat", method="inv-msrej", **options)


def test_the_noise_of_the_inserted_gates_is_mitigated_and_twirling_changes_nothing():
    result = estimate(noisy_aer(0.004, one_qubit=0.006), rotations(), 0.03, code="repetition-3", twirl=True)
    assert_mitigated(result, np.cos(0.3))


def test_stated_noise_is_given_to_a_noiseless_simulator_and_compared_with_a_noisy_one():
    noise = CircuitNoise(two_qubit=0.02, measure=0.02, idle=0.002)
    assert_mitigated(estimate(AerSimulator(), memory(4), 0.04, code="repetition-3", noise=noise), 1, biased=3)
    with pytest.warns(UserWarning, match="not the backend's"):
        estimate(noisy_aer(0.01), memory(1), 0.2, code="repetition-3", noise=noise)


def test_bindings_share_one_template():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("theta"), 0)
    pub = (circuit, [["IZ"], ["ZZ"]], [[0.4], [2.0], [np.pi]])
    data = estimate(noisy_aer(0.01), pub, 0.02, code="iceberg", method="extlem").data
    assert (abs(data.evs - exact(pub)) < 3.5 * data.stds).all()


def test_error_bars_account_for_reused_draws():
    estimator = SalemEstimator(noisy_aer(0.02), "repetition-3", method="extlem", shots_per_draw=40, seed=1)
    pubs, record = estimator.prepare([memory(1)], precision=0.2)
    fresh = estimate(noisy_aer(0.02), memory(1), 0.2, code="repetition-3", method="extlem")
    result = postprocess(record, run_each(noisy_aer(0.02), pubs))[0]
    per_shot = [each.data.stds * each.metadata["shots"] ** 0.5 for each in (fresh, result)]
    assert per_shot[1] > 2.5 * per_shot[0]
    assert result.data.stds < 0.2


def run_each(backend, pubs):
    seeds = np.random.default_rng(1).integers(2**31, size=len(pubs)).tolist()
    samplers = (SamplerV2(mode=backend, options={"simulator": {"seed_simulator": seed}}) for seed in seeds)
    return [sampler.run([pub]).result()[0] for sampler, pub in zip(samplers, pubs, strict=True)]


@pytest.mark.filterwarnings("ignore:.*(approximation|reset)")
@pytest.mark.parametrize(
    ("backend", "code", "pub", "precision"),
    [(FakeManilaV2(), "repetition-3", memory(9), 0.025), (FakeNairobiV2(), "iceberg", bell(0.3), 0.1)],
)
@pytest.mark.slow
def test_fake_devices_accept_the_circuits_and_most_of_the_bias_goes(backend, code, pub, precision):
    pubs, record = SalemEstimator(backend, code, seed=1).prepare([pub], precision=precision)
    for each in pubs:
        check_control(each.circuit, "flat")
        check_isa(each.circuit, backend.target)
    result = postprocess(record, run_each(backend, pubs))[0]
    assert any("approximation" in warning for warning in result.metadata["warnings"])
    assert abs(result.data.evs - exact(pub)) < 3 * result.data.stds
    assert abs(result.data.evs - exact(pub)) < 0.5 * abs(result.metadata["unmitigated_evs"] - exact(pub))


def test_a_device_that_is_too_small_is_named():
    with pytest.raises(ValueError, match="need 11 physical qubits, and fake_lagos has 7"):
        SalemEstimator(FakeLagosV2(), "steane").run([memory(1)])


@pytest.fixture(scope="module")
def prepared():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("salem_qiskit._running.sampler_pubs._MAX_BATCH", 150)
        observables = [SparsePauliOp(["Z", "I"], [2, 1]), "Z"]
        estimator = SalemEstimator(noisy_aer(0.02), "repetition-3", seed=1)
        pubs, record = estimator.prepare([(memory(1)[0], observables)], precision=0.15)
    return record, run_each(noisy_aer(0.02), pubs)


@pytest.mark.slow
def test_another_process_gets_the_same_estimates(prepared, tmp_path):
    record, results = prepared
    record.save(tmp_path / "record")
    (tmp_path / "results.json").write_text(json.dumps(results, cls=RuntimeEncoder))
    script = (
        "import json, qiskit_ibm_runtime as ibm, salem_qiskit as sq\n"
        "results = json.load(open('results.json'), cls=ibm.RuntimeDecoder)\n"
        "print(sq.postprocess(sq.Record.load('record'), results)[0].data.evs.tolist())"
    )
    output = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True, text=True)
    data = postprocess(record, results)[0].data
    assert json.loads(output.stdout) == data.evs.tolist()
    assert (abs(data.evs + 1) < 3.5 * data.stds).all()


@pytest.mark.filterwarnings("ignore:.*effective shots")
def test_a_missing_pub_loses_only_its_own_shots(prepared):
    record, results = prepared
    with pytest.warns(UserWarning, match="missing"):
        partial = postprocess(record, [None, *results[1:]])[0]
    assert partial.metadata["shots"] == postprocess(record, results)[0].metadata["shots"] - 150
    with pytest.raises(NoEstimateError):
        postprocess(record, [None] * len(results))


def test_results_out_of_order_and_other_files_are_refused(prepared, tmp_path):
    record, results = prepared
    with pytest.raises(ValueError, match="another pub"):
        postprocess(record, [results[1], results[0], *results[2:]])
    with pytest.raises(ValueError, match="pass None"):
        postprocess(record, results[1:])
    (tmp_path / "other").write_text("{}")
    with pytest.raises(ValueError, match="cannot read"):
        Record.load(tmp_path / "other")


def test_a_failed_job_costs_only_its_own_shots(monkeypatch):
    monkeypatch.setattr("salem_qiskit._running.local._SIMULATED_BATCH", 200)
    backend, calls = noisy_aer(0.02), count()
    run = backend.run

    def flaky(*arguments, **options):
        if next(calls) == 0:
            raise OSError("the queue is down")
        return run(*arguments, **options)

    monkeypatch.setattr(backend, "run", flaky)
    with pytest.warns(UserWarning, match="the queue is down"):
        result = estimate(backend, memory(1), 0.05, code="repetition-3")
    assert abs(result.data.evs + 1) < 3.5 * result.data.stds


class OtherVendor(BackendV2):
    """A remote device with all-to-all gates, which states error rates and no durations."""

    max_circuits = None

    def __init__(self, p):
        super().__init__(name="other")
        self._aer, self._target = noisy_aer(p), Target(num_qubits=6)
        self._seeds = np.random.default_rng(1)
        for gate in (CXGate(), RZGate(Parameter("a")), SXGate(), XGate(), Measure(), Reset()):
            error = {"cx": 0.8 * p, "measure": p / 2, "reset": p / 2}.get(gate.name, 0)
            self._target.add_instruction(gate, {None: InstructionProperties(error=error)})

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, **options):
        return self._aer.run(circuits, **options | {"seed_simulator": int(self._seeds.integers(2**60))})


def test_another_vendors_device_runs_as_one_job_and_is_told_of_the_waits_that_it_does_not_state():
    with pytest.warns(UserWarning, match="noise of waiting qubits is left out"):  # noqa: PT031
        job = SalemEstimator(OtherVendor(0.02), "iceberg", seed=1).run([bell(0.3)], precision=0.04)
        assert_mitigated(job.result()[0], np.cos(0.3))
    assert len(job.job_ids()) == 1


@pytest.mark.parametrize("backend", [None, noisy_aer(0.01)], ids=["built-in", "aer"])
def test_the_error_of_sampled_channels_reaches_the_estimators_error_bar(backend, monkeypatch):
    options = {"code": "iceberg", "noise": None if backend else steane_noise(0.01)}
    monkeypatch.setattr(Characterization, "_sampling_error", lambda *_: 0.15)
    assert 0.15 < estimate(backend, qaoa(4, 1), 0.05, **options).data.stds < np.hypot(0.15, 0.05)
