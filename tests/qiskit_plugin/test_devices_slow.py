"""Whole runs on devices of each family, and sweeps at high statistics."""

import numpy as np
import pytest
from qiskit.circuit import Measure
from qiskit.transpiler import PassManager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeMiami, FakeSherbrooke

from salem_qiskit import SalemEstimator, SalemPass, postprocess, prepare
from tests.qiskit_plugin.circuits import assert_mitigated, bell, exact, memory, qaoa
from tests.qiskit_plugin.ibm_service import _validate, device
from tests.qiskit_plugin.test_device_circuits import tutorial_memory

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(approximation|error rate for reset|runs in code|does not explain)"),
]

KINGSTON = FakeKingston()
WORSE = {"gates": 1.5, "readout": 1.5, "waiting": 1.5}
CASES = {"repetition-3": (memory(10), 0.004), "iceberg": (qaoa(), 0.0035)}


@pytest.mark.parametrize("fake", [FakeSherbrooke, FakeKingston, FakeMiami], ids=["eagle", "heron", "nighthawk"])
def test_the_defaults_prepare_a_job_that_each_family_accepts(fake):
    backend, pub = device(fake()), bell(0.3)
    pubs, record = SalemEstimator(backend, seed=1).prepare([pub])
    assert_mitigated(postprocess(record, SamplerV2(backend).run(pubs).result())[0], exact(pub), 10)


def test_the_defaults_run_on_a_heron_fake():
    assert_mitigated(SalemEstimator(KINGSTON, seed=1).run([bell(0.3)]).result()[0], np.cos(0.3), 10)


@pytest.mark.parametrize("qubits", [2, 4])
def test_qaoa_at_high_precision_takes_at_most_two_jobs(qubits):
    backend = device(KINGSTON, hold=True)
    job = SalemEstimator(backend, "iceberg", seed=1).run([qaoa(qubits)], precision=0.003)
    assert 1 <= len(job.job_ids()) <= 2
    for submitted in backend.service.submitted:
        _validate(submitted.program, backend.target)
    job.cancel()


@pytest.mark.filterwarnings("ignore:.*disagree")
@pytest.mark.parametrize("code", CASES)
def test_the_value_is_right_under_all_the_waits_of_a_heron(code):
    pub, precision = CASES[code]
    result = SalemEstimator(device(KINGSTON), code, seed=1).run([pub], precision=precision).result()[0]
    assert_mitigated(result, exact(pub), 10)
    assert abs(result.metadata["unmitigated_evs"] - exact(pub)) > 10 * result.data.stds


@pytest.mark.parametrize(("code", "precision"), [("repetition-3", 0.003), ("iceberg", 0.002)])
def test_the_refit_removes_three_quarters_of_the_bias_that_a_wrong_target_leaves(code, precision):
    pub = CASES[code][0]
    with pytest.warns(UserWarning, match="disagree with the noise model"):
        result = SalemEstimator(device(KINGSTON, **WORSE), code, seed=1).run([pub], precision=precision).result()[0]
    before, after = result.metadata["evs_before_refit"] - exact(pub), result.data.evs - exact(pub)
    assert abs(before) > 10 * result.metadata["stds_before_refit"]
    assert abs(after) < min(abs(before) / 4, 3.5 * result.data.stds)


@pytest.mark.filterwarnings("ignore:.*disagree")
def test_error_bars_that_include_the_fit_cover_the_truth():
    """The gates are worse than stated and the waits better, so the fit must tell them apart."""
    backend, pub = device(KINGSTON, gates=2.5, waiting=0.5), qaoa()
    options = {"transpile_options": {"initial_layout": [2, 3, 4, 5, 16, 6]}}
    estimator = SalemEstimator(backend, "iceberg", seed=np.random.default_rng(1), **options)
    results = [estimator.run([pub], precision=0.02).result()[0] for _ in range(30)]
    pulls = np.array([(each.data.evs - exact(pub)) / each.data.stds for each in results])
    stated = np.array([(each.metadata["evs_before_refit"] - exact(pub)) / each.data.stds for each in results])
    assert abs(pulls.mean()) < 3 / np.sqrt(len(pulls)) < abs(stated.mean()) / 2
    assert 0.7 < pulls.std() < 1.3


def test_a_misread_that_a_conditional_reset_carries_into_the_next_round_is_in_the_model():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    model.add_all_qubit_readout_error([[0.92, 0.08], [0.08, 0.92]])
    template = PassManager([SalemPass(model, "repetition-3", "inv-inv")]).run(tutorial_memory(4, Measure()))
    pubs, record = prepare(template, "Z", 40_000, seed=1)
    sampler = AerSampler.from_backend(AerSimulator(noise_model=model, method="stabilizer"), seed=1)
    result = postprocess(record, sampler.run(pubs).result())[0]
    assert_mitigated(result, -1, 30)
    assert result.metadata["model_p_value"] > 1e-3
