"""Lost connections and crashes, through IBM's own client: no job is lost, and none is paid for twice."""

import numpy as np
import pytest
from qiskit.providers import JobStatus
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeJobV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from salem_qiskit import SalemEstimator
from salem_qiskit._job import SalemJob
from salem_qiskit._running import retry
from salem_qiskit._running.backend_run import BackendRun
from tests.qiskit_plugin import ibm_service
from tests.qiskit_plugin.circuits import assert_mitigated, bell, memory
from tests.qiskit_plugin.ibm_service import device

pytestmark = pytest.mark.filterwarnings("ignore:.*(approximation|error rate for reset|disagree|does not explain)")

MANILA = FakeManilaV2()
ALWAYS = range(10**9)


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(retry, "PAUSES", (0.001,) * 5)


@pytest.fixture
def small_jobs(monkeypatch):
    for module in ("_devices.limits", "_running.sampler_pubs"):
        monkeypatch.setattr(f"salem_qiskit.{module}.MAX_EXECUTIONS", 1000)


def run(backend, precision=0.1, pub=None, **options):
    return SalemEstimator(backend, "repetition-3", seed=1, **options).run([pub or memory(1)], precision=precision)


def cut(owner, name, calls, error=None, is_delivered=False):
    """Makes these calls of a method raise, before or after it has done its work. Returns what mends it."""
    method, made = getattr(owner, name), []

    def broken(*arguments, **options):
        made.append(None)
        if len(made) - 1 not in calls:
            return method(*arguments, **options)
        if is_delivered:
            method(*arguments, **options)
        raise error or RequestsApiError("Max retries exceeded")

    setattr(owner, name, broken)
    return lambda: setattr(owner, name, method)


def crash(monkeypatch, call):
    """The call ends without collecting anything."""
    with monkeypatch.context() as patch:
        patch.setattr(BackendRun, "finish", lambda *_: None)
        return call()


@pytest.mark.parametrize("request_name", ["job_get", "job_results"])
def test_a_short_outage_goes_unnoticed_and_after_a_long_one_the_result_can_be_asked_for_again(request_name):
    backend = device(MANILA)
    cut(backend.service._client, request_name, range(4))
    expected = run(backend).result()[0]
    assert expected.metadata["shots"] >= 100

    backend = device(MANILA)
    mend = cut(backend.service._client, request_name, ALWAYS)
    job = run(backend)
    with pytest.raises(ConnectionError, match=f"{job.job_ids()[0]} are not lost"):
        job.result()
    with pytest.warns(UserWarning, match="cannot be reached"):
        assert job.status() == JobStatus.RUNNING
    job._future.exception()
    mend()
    assert job.result()[0].data.evs == expected.data.evs
    assert len(backend.service.submitted) == 1


def test_many_short_outages_in_one_long_wait_do_not_add_up(monkeypatch):
    monkeypatch.setattr(ibm_service.Job, "wait_for_final_state", RuntimeJobV2.wait_for_final_state)
    backend, polls = device(MANILA, hold=True), []
    job_get = backend.service._client.job_get

    def flaky(job_id):
        polls.append(job_id)
        if len(polls) == 40:
            backend.service.release()
        if len(polls) % 2:
            raise RequestsApiError("Max retries exceeded")
        return job_get(job_id)

    backend.service._client.job_get = flaky
    assert run(backend).result()[0].data.evs < -0.7


def test_a_cancellation_is_retried_and_can_be_repeated():
    backend = device(MANILA, hold=True)
    job = run(backend)
    mend = cut(backend.service._client, "job_cancel", ALWAYS)
    with pytest.warns(UserWarning, match=r"may still run.*cancel\(\) again"):
        assert not job.cancel()
    mend()
    cut(backend.service._client, "job_cancel", range(2))
    assert job.cancel()
    assert backend.service.submitted[0].status() == "CANCELLED"


@pytest.mark.slow
def test_a_result_that_makes_no_sense_costs_only_its_own_shots(small_jobs):
    backend = device(MANILA)
    cut(backend.service._client, "job_results", range(len(retry.PAUSES) + 1), ValueError("it is garbled"))
    with pytest.warns(UserWarning, match="cannot be read: it is garbled"):
        assert run(backend, 0.02).result()[0].data.evs < -0.9


@pytest.mark.parametrize("is_delivered", [False, True])
def test_a_submission_whose_answer_is_lost_makes_one_job(is_delivered):
    backend = device(MANILA)
    # This is how IBM's client hides the network's error.
    hidden = IBMRuntimeError("Failed to run program")
    hidden.__context__ = RequestsApiError("Read timed out")
    cut(backend.service, "_run", [0], hidden, is_delivered)
    job = run(backend)
    assert job.job_ids() == [each.job_id() for each in backend.service.submitted]
    assert len(job.job_ids()) == 1
    assert job.result()[0].data.evs < -0.7


@pytest.mark.parametrize("then", ["result", "cancel"])
def test_a_job_that_was_submitted_into_a_long_outage_is_found_afterwards(then):
    backend = device(MANILA, hold=then == "cancel")
    cut(backend.service, "_run", [0], is_delivered=True)
    mend = cut(backend.service._client, "jobs_get", ALWAYS)
    with pytest.warns(UserWarning, match="not submitted yet"):
        job = run(backend)
    job._future.exception()
    mend()
    assert getattr(job, then)()
    assert [each.status() for each in backend.service.submitted] == ["DONE" if then == "result" else "CANCELLED"]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), SystemExit()], ids=repr)
def test_jobs_that_nobody_could_collect_are_cancelled(small_jobs, monkeypatch, error):
    backend = device(MANILA, hold=True)
    cut(backend.service, "_run", [1], error, is_delivered=True)
    with pytest.raises(type(error)):
        run(backend, 0.02)

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SalemJob, "result", interrupted)
    with pytest.raises(KeyboardInterrupt):
        SalemEstimator(backend, "repetition-3").probabilities(memory(1)[0], precision=0.1)
    assert [each.status() for each in backend.service.submitted] == ["CANCELLED"] * 3


@pytest.mark.parametrize("is_delivered", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_resumed_call_submits_the_rest_once_for_the_device_as_it_is_now(small_jobs, tmp_path, is_delivered):
    def call(backend, **options):
        return run(backend, 0.015, memory(4), checkpoint=tmp_path / "run", **options)

    before = device(MANILA, folder=tmp_path / "service")
    (forecast,) = SalemEstimator(before, "repetition-3", seed=1).plan([memory(4)], precision=0.015)
    cut(before.service, "_run", [1], KeyboardInterrupt(), is_delivered)
    with pytest.raises(KeyboardInterrupt):
        call(before)
    early = [each.job_id() for each in before.service.submitted]
    assert len(early) == 1 + is_delivered

    after = device(MANILA, folder=tmp_path / "service")
    for properties in after.target["measure"].values():
        properties.error *= 1.5
    with pytest.warns(UserWarning, match="left out.*max_qpu_seconds"):
        assert call(after, max_qpu_seconds=6).result()[0].metadata["job_ids"] == early
    assert not after.service.submitted

    job = call(after)
    (result,) = job.result()
    assert job.job_ids() == early + [each.job_id() for each in after.service.submitted]
    assert_mitigated(result, 1)
    assert result.metadata["shots"] >= forecast.shots
    assert result.metadata["executions"] == sum(each.executions for each in map(after.service.job, job.job_ids()))
    record = job._device._ledger.shots.record
    assert [record._batches[at].readback for at in (0, -1)] == [0, 1]
    assert not all(map(np.array_equal, *(each.tables for each in record._readbacks)))
    assert "missing-shots" not in [doubt.kind for doubt in result.metadata["doubts"]]

    forgetful = device(MANILA)
    assert call(forgetful).result()[0].data.evs == result.data.evs
    assert not forgetful.service.submitted


@pytest.mark.slow
def test_the_draws_of_a_resumed_call_are_not_those_that_have_already_run(small_jobs, tmp_path, monkeypatch):
    backend, options = device(MANILA, hold=True), {"checkpoint": tmp_path / "run", "twirl": True, "unmitigated": False}
    backend.service.refusing = {1}
    for _ in range(3):
        job = crash(monkeypatch, lambda: run(backend, 0.018, **options))
    draws = [each.labels for each in job._device._ledger.shots.record._draws]
    assert len(backend.service.submitted) == len(draws) > 3
    # With the seed of the first start, the replaced batch would repeat the first, which is as long.
    assert draws[0].shape == draws[-1].shape
    assert not any(np.array_equal(each, draws[-1]) for each in draws[:-1])


def test_an_error_after_the_shots_have_come_back_does_not_cost_them():
    backend, errors = device(MANILA), [OSError("the log is full")]

    def log(_):
        if errors:
            raise errors.pop()

    job = run(backend, progress=log)
    with pytest.raises(OSError, match="the log is full"):
        job.result()
    assert job.result()[0].data.evs < -0.7
    assert len(backend.service.submitted) == 1


@pytest.mark.slow
def test_shots_are_saved_job_by_job(small_jobs, tmp_path):
    backend = device(MANILA)
    mend = cut(backend.service._client, "job_results", ALWAYS[2:])
    with pytest.raises(ConnectionError):
        run(backend, 0.02, checkpoint=tmp_path / "run").result()
    mend()
    cut(backend.service._client, "job_results", ALWAYS[1:])
    assert run(backend, 0.02, checkpoint=tmp_path / "run").result()[0].metadata["shots"] >= 2500


@pytest.mark.slow
def test_two_resumed_copies_of_a_call_order_one_second_round(tmp_path, monkeypatch):
    backend, pub = device(FakeGuadalupeV2(), hold=True), (bell()[0], SparsePauliOp(["ZI", "IZ"]))

    def call():
        return SalemEstimator(backend, "iceberg", seed=1, checkpoint=tmp_path / "run").run([pub], precision=0.08)

    crash(monkeypatch, call)
    jobs = call(), call()
    backend.service.release()
    first, second = (job.result()[0] for job in jobs)
    assert len(backend.service.submitted) == len(first.metadata["job_ids"]) == 2
    assert first.data.evs == second.data.evs
    assert call().result()[0].data.evs == first.data.evs
    assert len(backend.service.submitted) == 2
