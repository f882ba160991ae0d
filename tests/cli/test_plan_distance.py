"""The distance that an algorithm needs, from ``plan_distance`` and from ``salem plan``."""

import pytest
from qiskit import qasm2

from salem_cli._main import main
from salem_core import CircuitNoise
from salem_qiskit import SalemEstimator, count_gates
from salem_stim import GateCounts, plan_distance, surface_code
from tests.helpers import run_failing, run_json, steane_noise
from tests.qiskit_plugin.test_large_codes import adder

LARGE = ["--counts", "qubits=200,t=1e8,cx=1e8,h=1e8,depth=1e7", "--p", 1e-3, "--sample-up-to", 5]


@pytest.mark.slow
def test_the_plan_of_a_circuit_is_what_the_estimator_needs(capsys, tmp_path, monkeypatch):
    circuit, path = adder()[0], tmp_path / "adder.qasm"
    path.write_text(qasm2.dumps(circuit.decompose(reps=3)))
    report = run_json(capsys, "plan", path, "--p", 1e-3, "--precision", 0.05, "--code", "surface", "--sample-up-to", 5)
    ec, extlem, fine = report["results"]
    assert ec["distance"] > extlem["distance"] == fine["distance"] == 3
    assert fine["shots"] < extlem["shots"] <= report["budget"]
    for row in (row for row in report["distances"] if row["method"] == "ec"):
        assert row["suffices"] == (row["distance"] == ec["distance"]) == (row["bias"] < 0.05)
    loaded = qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    for row in (extlem, fine):
        options = {"code": surface_code(3), "noise": steane_noise(1e-3), "method": row["method"]}
        (forecast,) = SalemEstimator(**options).plan([loaded], precision=0.05)
        # The plan has only gate counts, so it also pays for the errors that cannot reach a measured bit.
        with monkeypatch.context() as patch:
            patch.setattr("salem_qiskit._planning.simulator_engine.reach_of", lambda *_: None)
            (for_all_errors,) = SalemEstimator(**options).plan([loaded], precision=0.05)
        assert row["physical_qubits"] == forecast.physical_qubits
        assert row["shots"] * 0.05**2 == pytest.approx(for_all_errors.overhead, rel=0.1)
        assert forecast.overhead < for_all_errors.overhead
    assert count_gates(loaded).t == report["counts"]["t"] == 28


@pytest.mark.slow
def test_gate_counts_are_planned_and_extrapolation_is_marked(capsys, tmp_path):
    report = run_json(capsys, "plan", *LARGE, "--magic-error", 1e-12)
    ec, _, fine = report["results"]
    assert ec["distance"] > fine["distance"] > 11
    assert fine["physical_qubits"] == (200 + 20) * (2 * fine["distance"] ** 2 - 1)
    assert all(row["is_extrapolated"] == (row["distance"] > 5) for row in report["distances"])
    assert main(["plan", *map(str, LARGE), "--magic-error", "1e-12", "--plot", str(tmp_path / "plan.png")]) == 0
    assert "extrapolated from distances 3 and 5: ec, extlem, fine" in capsys.readouterr().out
    assert (tmp_path / "plan.png").stat().st_size > 10_000


@pytest.mark.slow
def test_where_no_distance_suffices_the_reason_is_given(capsys):
    report = run_json(capsys, "plan", *LARGE)
    assert [row["distance"] for row in report["results"]] == [None] * 3
    (warning,) = report["warnings"]
    assert "the magic states alone" in warning
    assert "below 5e-11 for ec, 1e-08 for extlem" in warning
    assert "give magic_error" in warning
    (warning,) = run_json(capsys, "plan", *LARGE, "--magic-error", 1e-10)["warnings"]
    assert "they have 1e-10: use a better factory" in warning
    plan = plan_distance(GateCounts(qubits=1, depth=1000), CircuitNoise(two_qubit=0.03), sample_up_to=5)
    assert not any(plan.smallest.values())
    assert "threshold" in plan.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--counts", "t=5", "--p", 1e-3], "must give qubits"),
        (["--counts", "qubits=2,ccx=5", "--p", 1e-3], "unknown count 'ccx'"),
        (["--counts", "qubits=2,t=50,depth=3", "--p", 1e-3], "depth of at least 50"),
        (["--counts", "qubits=2"], "give --p"),
        ([*LARGE, "--budget", 100], "even without errors"),
        ([*LARGE, "--method", "ec"], "--method does not apply"),
        ([*LARGE, "--sample-up-to", 8], "odd distance"),
        (["--p", 1e-3, "--magic-error", 1e-6], "need a logical circuit"),
        (["--p", 1e-3, "--code", "surface-7"], "need a logical circuit"),
    ],
)
def test_what_cannot_be_planned_is_refused(capsys, arguments, message):
    assert message in run_failing(capsys, "plan", *arguments)
