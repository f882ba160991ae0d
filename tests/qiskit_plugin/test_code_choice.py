"""Which code the Estimator takes, what it says when one cannot run, and what a simulator is asked to do."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2

from salem_qiskit import SalemEstimator
from tests.helpers import steane_noise
from tests.qiskit_plugin.aer import noisy_aer
from tests.qiskit_plugin.circuits import assert_mitigated, bell, memory, rotations

pytestmark = pytest.mark.filterwarnings("ignore:.*approximation")


@pytest.mark.slow
def test_auto_takes_the_cheapest_code_for_each_pub():
    phases = QuantumCircuit(1)
    phases.h(0)
    phases.z([0] * 8)

    def run(code):
        return SalemEstimator(code=code, noise=steane_noise(2e-4), seed=1).run([memory(9), (phases, "X")]).result()

    named = {code: run(code) for code in ("iceberg", "repetition-3", "steane", "surface-3")}
    chosen = [result.metadata["code"] for result in run("auto")]
    for pub, code in enumerate(chosen):
        overheads = {name: results[pub].metadata["overhead"] for name, results in named.items()}
        assert overheads[code] == pytest.approx(min(overheads.values()), abs=1e-3)
        assert overheads[code] != pytest.approx(max(overheads.values()), abs=1e-3)
    assert len(set(chosen)) == 2


def test_where_steanes_code_does_not_fit_the_default_is_another():
    result = SalemEstimator(FakeManilaV2(), seed=1).run([memory(3)], precision=0.03).result()[0]
    assert result.metadata["code"] == "repetition-3"
    assert_mitigated(result, -1, biased=3)


def test_an_unknown_name_is_answered_with_all_that_are_known():
    with pytest.raises(ValueError, match=r"'surface5'.*iceberg.*surface-5, surface-7, .*surface-15.* auto"):
        SalemEstimator(code="surface5")


def test_a_refusal_names_a_code_that_works_or_why_none_does():
    with pytest.raises(ValueError, match=r'need 22 physical qubits.*code="iceberg" works here'):
        SalemEstimator(FakeNairobiV2(), "steane").run([bell()], precision=0.1)
    with pytest.raises(ValueError, match=r"no built-in code .* iceberg need 6 .* repetition-3 need 10"):
        SalemEstimator(FakeManilaV2()).run([bell()])
    looping = bell()[0].measure_all(inplace=False)
    looping.while_loop((0, 1), bell()[0], [0, 1], [])
    with pytest.raises(ValueError, match=r"^the circuit has a while_loop"):
        SalemEstimator(FakeManilaV2(), "auto").run([(looping, "ZZ")])


@pytest.mark.parametrize("backend", [BasicSimulator(), noisy_aer(1e-3)], ids=["basic", "aer"])
def test_a_simulator_that_would_not_finish_steanes_code_runs_a_smaller_one(backend):
    with pytest.warns(UserWarning, match="simulating steane would take about"):
        result = SalemEstimator(backend, seed=1).run([bell(0.3)], precision=0.1).result()[0]
    assert abs(result.data.evs - np.cos(0.3)) < 3.5 * result.data.stds


def test_a_named_code_that_will_take_long_is_announced_at_once_and_runs_as_a_matrix_product_state(monkeypatch):
    backend, methods = AerSimulator(), []

    def refuse(*_, **options):
        methods.append(options.get("method"))
        raise OSError("enough")

    monkeypatch.setattr(backend, "run", refuse)
    with pytest.warns(UserWarning, match=r"will take about \d+ minute.*built-in simulator"):
        job = SalemEstimator(backend, "steane", steane_noise(1e-3), seed=1).run([bell(0.3)])
    with pytest.raises(OSError, match="enough"):
        job.result()
    assert set(methods) == {"matrix_product_state"}


@pytest.mark.parametrize("backend", [None, noisy_aer(0.03)], ids=["built-in", "aer"])
def test_a_run_for_the_unmitigated_value_counts_in_max_shots_and_can_be_turned_off(backend):
    def run(**options):
        options |= {"noise": steane_noise(0.03), "method": "inv-msrej", "threshold": 0, "seed": 1}
        return SalemEstimator(backend, "repetition-3", **options).run([memory(1)], precision=0.05).result()[0].metadata

    full, off = run(), run(unmitigated=False)
    assert full["executions"] == full["shots"] + 400
    assert off["executions"] == off["shots"] == full["shots"]
    assert np.isnan(off["unmitigated_evs"])
    with pytest.warns(UserWarning, match="too few shots for the unmitigated value"):
        assert run(max_shots=full["shots"] + 100)["executions"] == full["shots"] + 100


@pytest.mark.parametrize("backend", [None, noisy_aer(0.03)], ids=["built-in", "aer"])
def test_on_a_simulator_a_checkpoint_gives_the_same_call_the_same_result(backend, tmp_path):
    def run(**options):
        estimator = SalemEstimator(backend, "repetition-3", steane_noise(0.03), **options)
        return estimator.run([rotations()], precision=0.05).result()[0].data.evs

    assert run(checkpoint=tmp_path / "run") == run(checkpoint=tmp_path / "run") != run()
