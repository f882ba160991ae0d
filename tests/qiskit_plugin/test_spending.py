"""QPU time: its forecast, its cap, IBM's limit on a job, and the code that takes least of it."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

from salem_core import Extrapolation
from salem_qiskit import SalemEstimator
from salem_qiskit._physical.placement import Placer
from salem_qiskit._physical.scheduling import FEED_FORWARD_SECONDS, seconds_of
from tests.qiskit_plugin.circuits import bell, memory, rotations
from tests.qiskit_plugin.ibm_service import device
from tests.qiskit_plugin.provider import Provider

pytestmark = pytest.mark.filterwarnings("ignore:.*(approximation|error rate for reset|disagree|does not explain)")

MANILA = FakeManilaV2()


def estimator(backend, **options):
    return SalemEstimator(backend, "repetition-3", seed=1, **options)


def slow_device():
    """With a second between two shots, few of them take long."""
    backend = device(MANILA, hold=True)
    backend.configuration().default_rep_delay = 1.0
    return backend


def billed(backend):
    """For each job that the service has received, by IBM's formula and Qiskit's own durations."""
    delay = backend.configuration().default_rep_delay
    return [
        2
        + sum(
            job.program.shots * np.prod(item.shape) * (delay + item.circuit.estimate_duration(backend.target))
            for item in job.program.items
        )
        for job in backend.service.submitted
    ]


@pytest.mark.parametrize("options", [{}, {"twirl": True, "shots_per_draw": 3}, {"protocol": Extrapolation()}])
def test_the_forecast_is_what_the_service_receives(options):
    backend = device(MANILA, hold=True)
    own = estimator(backend, **options)
    (forecast,) = own.plan([rotations()], precision=0.03)
    own.run([rotations()], precision=0.03).cancel()
    assert forecast.qpu_seconds == pytest.approx(sum(billed(backend)), rel=1e-4)
    assert estimator(MANILA, **options).plan([rotations()], precision=0.03)[0].qpu_seconds == forecast.qpu_seconds


@pytest.mark.slow
def test_a_forecast_from_a_share_of_the_draws_is_close_and_takes_any_size(monkeypatch):
    own = estimator(device(MANILA))
    (whole,) = own.plan([rotations()], precision=0.003)
    monkeypatch.setattr("salem_qiskit._running.sampler_pubs._REHEARSED_DRAWS", whole.shots // 5)
    shared, huge = own.plan([(*rotations(), None, 0.003), (*rotations(), None, 3e-12)])
    assert shared.qpu_seconds == pytest.approx(whole.qpu_seconds, rel=0.1)
    assert 0.5 < huge.qpu_seconds / (1e18 * whole.qpu_seconds) < 2


def test_a_conditional_takes_its_branch_and_the_feed_forward():
    circuit, target = QuantumCircuit(1, 1), MANILA.target
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    expected = target["measure"][0,].duration + FEED_FORWARD_SECONDS + target["x"][0,].duration
    assert seconds_of(circuit, target) == pytest.approx(expected, abs=20 * target.dt)


@pytest.mark.parametrize("backend", [None, AerSimulator(), Provider(timed=False)], ids=["built-in", "aer", "remote"])
def test_without_durations_there_is_no_forecast_and_a_cap_is_refused(backend):
    assert estimator(backend).plan([memory(1)])[0].qpu_seconds is None
    with pytest.raises(ValueError, match="max_qpu_seconds cannot be checked"):
        estimator(backend, max_qpu_seconds=600)


def test_a_long_call_warns_before_its_first_job_and_no_job_nears_three_hours():
    backend = slow_device()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*QPU time")
        with pytest.raises(UserWarning, match=r"\d+ minutes\) of QPU time"):
            estimator(backend).run([memory(1)], precision=0.04)
        assert not backend.service.submitted
        estimator(backend).run([memory(1)], precision=0.1).cancel()
        estimator(backend, max_qpu_seconds=1e5).run([memory(1)], precision=0.008).cancel()
        estimator(backend, max_qpu_seconds=1e5, method="ec").run([memory(1)], precision=0.008).cancel()
    assert sum(billed(backend)) > 2 * 3 * 3600
    assert max(billed(backend)) < 0.85 * 3 * 3600


def test_the_cap_refuses_every_kind_of_call_with_the_figure():
    backend, (circuit, observable) = slow_device(), rotations()
    capped = estimator(backend, max_qpu_seconds=600)
    (forecast,) = capped.plan([(circuit, observable)])
    with pytest.raises(ValueError, match=f"{forecast.qpu_seconds:.0f} seconds.*max_qpu_seconds=600"):
        capped.run([(circuit, observable)])
    on_fake = estimator(MANILA, max_qpu_seconds=2.5)
    pubs = [(circuit, observable)]
    for call in (lambda: capped.probabilities(circuit), lambda: capped.prepare(pubs), lambda: on_fake.run(pubs)):
        with pytest.raises(ValueError, match="max_qpu_seconds"):
            call()
    assert not backend.service.submitted
    # Just under the forecast, fewer surplus shots still fit.
    estimator(backend, max_qpu_seconds=forecast.qpu_seconds - 1).run(pubs).cancel()
    assert forecast.shots < sum(billed(backend)) <= forecast.qpu_seconds - 1


@pytest.mark.slow
def test_a_second_round_gets_only_what_the_cap_leaves():
    backend, pubs = device(FakeGuadalupeV2()), [(bell()[0], SparsePauliOp(["ZI", "IZ"]), None, 0.08)]
    backend.configuration().default_rep_delay = 0.1
    (forecast,) = SalemEstimator(backend, "iceberg", seed=1).plan(pubs)
    job = SalemEstimator(backend, "iceberg", seed=1, max_qpu_seconds=1.15 * forecast.qpu_seconds).run(pubs)
    with pytest.warns(UserWarning, match="max_qpu_seconds stopped the run"):
        (result,) = job.result()
    assert "precision" in [doubt.kind for doubt in result.metadata["doubts"]]
    assert 1.05 * forecast.qpu_seconds < sum(billed(backend)) <= 1.15 * forecast.qpu_seconds


@pytest.mark.slow
def test_the_default_on_a_device_takes_the_least_time_and_tries_large_codes_only_if_they_could_matter(monkeypatch):
    backend, tried, place = device(FakeGuadalupeV2()), [], Placer.template

    def noted(placer, *arguments):
        tried.append(placer._options.code)
        return place(placer, *arguments)

    seconds = {
        code: SalemEstimator(backend, code).plan([rotations()], precision=0.01)[0].qpu_seconds
        for code in ("iceberg", "repetition-3")
    }
    monkeypatch.setattr(Placer, "template", noted)
    assert SalemEstimator(backend).plan([rotations()], precision=0.1)[0].code == min(seconds, key=seconds.get)
    assert set(tried) == set(seconds)
    SalemEstimator(device(MANILA)).plan([rotations()], precision=0.003)
    assert {"steane", "surface-3"} < set(tried)
