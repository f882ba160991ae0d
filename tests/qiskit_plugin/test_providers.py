"""Jobs on a remote device that is not IBM's."""

import numpy as np
import pytest
from qiskit.providers import JobStatus

from salem_qiskit import SalemEstimator
from tests.qiskit_plugin.circuits import assert_mitigated, bell, memory
from tests.qiskit_plugin.provider import Provider, RetrievingProvider

pytestmark = pytest.mark.filterwarnings("ignore:.*is left out")


def run(backend, **options):
    return SalemEstimator(backend, "repetition-3", seed=1, **options).run([memory(1)], precision=0.1)


def test_jobs_keep_to_the_providers_limits_and_give_its_ids():
    backend = Provider()
    job = SalemEstimator(backend, "iceberg", seed=1).run([bell(0.3)], precision=0.04)
    (result,) = job.result()
    assert_mitigated(result, np.cos(0.3))
    assert len(backend.jobs) > 1
    assert job.job_ids() == result.metadata["job_ids"] == [each.job_id() for each in backend.jobs]
    assert result.metadata["executions"] == sum(len(each.circuits) * each.shots for each in backend.jobs)
    with pytest.raises(ValueError, match="shots_per_draw=51"):
        run(backend, shots_per_draw=51)


def test_cancel_reaches_the_providers_jobs():
    backend = Provider()
    backend.released.clear()
    assert run(backend).cancel()
    assert {each.status() for each in backend.jobs} == {JobStatus.CANCELLED}
    backend.released.set()


@pytest.mark.filterwarnings("ignore:.*checkpoint")
@pytest.mark.slow
def test_a_call_resumes_from_the_providers_jobs_or_says_that_it_cannot(tmp_path):
    able, unable = RetrievingProvider(), Provider()
    for backend in (able, unable):
        backend.released.clear()
    first, second = (run(able, checkpoint=tmp_path / "able") for _ in range(2))
    assert first.job_ids() == second.job_ids() == [each.job_id() for each in able.jobs]

    lost = run(unable, checkpoint=tmp_path / "unable", max_qpu_seconds=1)
    spent = SalemEstimator(unable, "repetition-3", seed=1).plan([memory(1)], precision=0.1)[0].qpu_seconds
    with pytest.warns(UserWarning, match="provider-0.*submitted again, since provider cannot retrieve"):  # noqa: PT031
        with pytest.raises(ValueError, match="of its earlier jobs"):
            run(unable, checkpoint=tmp_path / "unable", max_qpu_seconds=1.5 * spent)
        again = run(unable, checkpoint=tmp_path / "unable")
    assert set(again.job_ids()).isdisjoint(lost.job_ids())
    for backend in (able, unable):
        backend.released.set()
    assert first.result()[0].data.evs == second.result()[0].data.evs
    assert max(each.result()[0].data.evs for each in (second, again, lost)) < -0.7


def test_a_submission_is_repeated_only_if_it_cannot_have_arrived(monkeypatch):
    monkeypatch.setattr("salem_qiskit._running.retry.PAUSES", (0, 0))
    backend, errors = Provider(), [ConnectionRefusedError(), ConnectionResetError("no answer")]
    accept = backend.run

    def flaky(circuits, shots):
        raise errors.pop(0)

    monkeypatch.setattr(backend, "run", lambda circuits, shots: (flaky if errors else accept)(circuits, shots))
    with (
        pytest.warns(UserWarning, match="may run and be billed"),
        pytest.raises(ConnectionError, match="cannot be asked"),
    ):
        run(backend)
    assert not errors
    assert not backend.jobs
