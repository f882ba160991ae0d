"""The Estimator's jobs, through a real IBMBackend on a service in this process."""

import json
import subprocess
import sys
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeInvalidStateError, RuntimeJobFailureError
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeKingston, FakeManilaV2

from salem_core import GlobalInversion
from salem_qiskit import SalemEstimator, postprocess
from tests.qiskit_plugin.circuits import assert_mitigated, bell, exact, memory, rotations
from tests.qiskit_plugin.ibm_service import device

pytestmark = pytest.mark.filterwarnings("ignore:.*(approximation|error rate for reset|disagree|does not explain)")

MANILA, GUADALUPE = FakeManilaV2(), FakeGuadalupeV2()


def estimator(mode, **options):
    return SalemEstimator(mode, "repetition-3", seed=1, **options)


def run_correlated(mode, **options):
    """The two terms always agree, so the shots that suit independent terms are too few."""
    pub = bell()[0], SparsePauliOp(["ZI", "IZ"])
    return SalemEstimator(mode, "iceberg", seed=1, **options).run([pub], precision=0.08)


@pytest.fixture
def small_jobs(monkeypatch):
    for module in ("_devices.limits", "_running.sampler_pubs"):
        monkeypatch.setattr(f"salem_qiskit.{module}.MAX_EXECUTIONS", 1000)


def test_clifford_and_rotation_pubs_share_one_job():
    backend, swept = device(FakeKingston()), QuantumCircuit(1)
    swept.ry(Parameter("theta"), 0)
    pubs = [memory(10), (*rotations(), None, 0.02), (swept, "Z", [[0.4], [2.7]])]
    job = estimator(backend).run(pubs, precision=0.008)
    (submitted,) = backend.service.submitted
    assert job.job_ids() == [submitted.job_id()]
    for pub, result in zip(pubs, job.result(), strict=True):
        assert_mitigated(result, exact(pub))
        assert result.metadata["job_ids"] == job.job_ids()
    assert backend.service.submitted == [submitted]
    assert submitted.executions == sum(result.metadata["executions"] for result in job.result())
    # The unmitigated values took no shots of their own, and equal draws share their bindings.
    assert submitted.executions < 1.3 * sum(result.metadata["shots"] for result in job.result())
    assert submitted.program.shots >= 4


@pytest.mark.parametrize("options", [{}, {"method": "ec"}, {"protocol": GlobalInversion()}, {"shots_per_draw": 7}])
def test_one_sampler_call_takes_the_prepared_pubs(options):
    backend = device(MANILA)
    pubs, record = estimator(backend, **options).prepare([(*memory(1), None, 0.1), (*memory(2), None, 0.02)])
    results = postprocess(record, SamplerV2(backend).run(pubs).result())
    for result, value, precision in zip(results, (-1, 1), (0.1, 0.02), strict=True):
        assert result.metadata["shots"] >= precision**-2
        assert abs(result.data.evs - value) < 3.5 * result.data.stds + 0.1 * (options == {"method": "ec"})


def test_prepare_says_how_to_split_pubs_that_one_job_cannot_hold(small_jobs):
    with pytest.warns(UserWarning, match=r"as 3 jobs, with the pubs \[\d\], "):
        estimator(device(MANILA)).prepare([memory(1)], precision=0.02)


@pytest.mark.parametrize("kind", [Batch, Session])
def test_jobs_go_into_a_batch_or_session_that_is_given_or_open(kind):
    backend = device(MANILA, hold=True)
    with kind(backend) as mode:
        jobs = [estimator(each).run([memory(1)], precision=0.1) for each in (mode, backend)]
    jobs.append(estimator(backend).run([memory(1)], precision=0.1))
    assert [each.session_id for each in backend.service.submitted] == [mode.session_id, mode.session_id, None]
    backend.service.release()
    assert all(job.result()[0].data.evs < -0.7 for job in jobs)
    with pytest.raises(IBMRuntimeError, match="closed"):
        estimator(mode).run([memory(1)], precision=0.1)


def test_correlated_terms_get_a_second_job_unless_the_batch_has_closed():
    backend = device(GUADALUPE)
    job = run_correlated(backend)
    complete = job.result()[0]
    assert len(job.job_ids()) == 2
    backend.service.hold = True
    with Batch(backend) as batch:
        job = run_correlated(batch)
    with pytest.warns(UserWarning, match="could not be submitted.*closed"):  # noqa: PT031
        backend.service.release()
        assert job.result()[0].metadata["shots"] < complete.metadata["shots"]


def test_all_jobs_are_submitted_at_once_and_cancelled_at_once(small_jobs):
    backend = device(MANILA, hold=True)
    job = estimator(backend).run([memory(1)], precision=0.02)
    submitted = list(backend.service.submitted)
    assert len(submitted) == 3
    assert job.cancel()
    assert {each.status() for each in submitted} == {"CANCELLED"}
    with pytest.raises(CancelledError):
        job.result()
    assert isinstance(job._future.exception(timeout=30), CancelledError)
    assert backend.service.submitted == submitted


@pytest.mark.parametrize("how", ["failing", "refusing"])
def test_a_job_that_fails_costs_only_its_own_shots(small_jobs, how):
    backend = device(MANILA)
    setattr(backend.service, how, {0})
    with pytest.warns(UserWarning, match="as the test asked"):
        result = estimator(backend).run([memory(4)], precision=0.015).result()[0]
    assert result.metadata["shots"] < result.metadata["executions"] - 500
    assert_mitigated(result, 1)


def test_a_pub_without_shots_is_nan_and_the_others_stand(small_jobs):
    backend = device(MANILA)
    backend.service.failing = {0}
    with pytest.warns(UserWarning, match="no estimate"):
        results = estimator(backend).run([memory(1), memory(2)], precision=0.04).result()
    values = np.array([result.data.evs for result in results])
    assert len(backend.service.submitted) == 2
    assert np.isnan(values).sum() == 1
    assert np.nanmax(abs(values - [-1, 1])) < 0.1
    backend.service.failing = {2}
    with pytest.raises(RuntimeJobFailureError, match="as the test asked"):
        estimator(backend).run([memory(1)], precision=0.1).result()


CALL = """
import json, os, sys
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from salem_qiskit import SalemEstimator
from tests.qiskit_plugin.circuits import memory, rotations
from tests.qiskit_plugin.ibm_service import device

backend = device(FakeManilaV2(), folder=sys.argv[1] + "/service", hold=True)
estimator = SalemEstimator(backend, "repetition-3", checkpoint=sys.argv[1] + "/run.salem")
print(json.dumps(estimator.run([memory(4), rotations()], precision=0.04).job_ids()), flush=True)
os._exit(1)
"""


@pytest.mark.slow
def test_a_new_process_collects_the_jobs_of_one_that_crashed(tmp_path):
    root = Path(__file__).parents[2]
    crashed = subprocess.run([sys.executable, "-c", CALL, tmp_path], cwd=root, capture_output=True, check=False)
    backend, pubs = device(MANILA, folder=tmp_path / "service"), [memory(4), rotations()]
    # The device has been calibrated again since.
    backend.target["measure"][0,].error *= 2
    job = SalemEstimator(backend, "repetition-3", checkpoint=tmp_path / "run.salem").run(pubs, precision=0.04)
    assert job.job_ids() == json.loads(crashed.stdout)
    for pub, result in zip(pubs, job.result(), strict=True):
        assert_mitigated(result, exact(pub))
    assert not backend.service.submitted

    # The file now has the shots too, so the service is no longer needed.
    forgetful = device(MANILA)
    again = SalemEstimator(forgetful, "repetition-3", checkpoint=tmp_path / "run.salem").run(pubs, precision=0.04)
    assert [each.data.evs for each in again.result()] == [each.data.evs for each in job.result()]
    assert not forgetful.service.submitted


def test_a_checkpoint_keeps_calls_apart_and_retries_only_what_is_dead(tmp_path):
    backend, path = device(MANILA, hold=True), tmp_path / "run.salem"
    calls = [({}, memory(1)), ({}, memory(2)), ({"method": "extlem"}, memory(1))]

    def run_all():
        return [estimator(backend, checkpoint=path, **options).run([pub], precision=0.1) for options, pub in calls]

    first = run_all()
    with pytest.raises(ValueError, match=r"cannot retrieve job .* another checkpoint"):
        estimator(device(MANILA), checkpoint=path).run([memory(1)], precision=0.1)
    first[1].cancel()
    with pytest.warns(UserWarning, match="submitted again"):
        second = run_all()
    assert [a.job_ids() == b.job_ids() for a, b in zip(first, second, strict=True)] == [True, False, True]
    assert len(backend.service.submitted) == 4
    backend.service.release()
    assert [round(float(job.result()[0].data.evs)) for job in (*second, first[0], first[2])] == [-1, 1, -1, -1, -1]


@pytest.mark.parametrize("name", ["missing/run.salem", "notes.txt"])
def test_a_checkpoint_that_cannot_be_used_stops_the_call_before_any_job(tmp_path, name):
    backend = device(MANILA)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match=f"cannot (read|write) .*{name}"):
        estimator(backend, checkpoint=tmp_path / name).run([memory(1)])
    assert not backend.service.submitted
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_no_job_spends_more_than_max_shots():
    backend = device(MANILA)
    needed = estimator(backend).run([rotations()], precision=0.05).result()[0].metadata
    assert needed["executions"] > needed["shots"]
    tight = estimator(backend, max_shots=needed["shots"], unmitigated=False).run([rotations()], precision=0.05)
    assert np.isnan(tight.result()[0].metadata["unmitigated_evs"])
    assert backend.service.submitted[1].executions == needed["shots"]


def test_no_second_job_follows_a_cancellation():
    backend = device(GUADALUPE, hold=True)
    job = run_correlated(backend)
    (first,) = backend.service.submitted

    def too_late():
        backend.service.release()
        raise RuntimeInvalidStateError("it has just finished")

    first.cancel = too_late
    with pytest.warns(UserWarning, match="could not be cancelled"):
        assert job.cancel()
    assert isinstance(job._future.exception(timeout=30), CancelledError)
    assert backend.service.submitted == [first]
