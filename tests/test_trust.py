"""Every front end says in one flag whether a value can be trusted, and gives the doubts behind it."""

import json
import warnings

import pytest
import stim
from qiskit import QuantumCircuit

from salem_cli._main import main
from salem_core import CircuitNoise
from salem_core._mitigation import tally
from salem_qiskit import SalemEstimator
from salem_stim import RecordedShots, calibrate, estimate
from tests.helpers import run_json

PAIR = "X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
COMMANDS = {
    "estimate": ["estimate", "pair.stim"],
    "memory": ["memory", "--p", "1e-3", "--volume", "10"],
}


@pytest.fixture(params=COMMANDS)
def command(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pair.stim").write_text(PAIR)
    return [*COMMANDS[request.param], "--method", "extlem", "--seed", "1", "--workers", "1", "--shots"]


@pytest.mark.parametrize(("shots", "kinds"), [(20, ["few-shots"]), (5000, [])])
def test_the_commands_json_has_the_flag_and_the_doubts(command, shots, kinds, capsys):
    report = run_json(capsys, *command, shots)
    (row,) = report["results"]
    assert row["trusted"] is (not kinds)
    assert [(each["kind"], each["size"]) for each in row["doubts"]] == [(kind, None) for kind in kinds]
    assert all(each["message"] in " ".join(report["warnings"]) for each in row["doubts"])


@pytest.mark.parametrize(("shots", "cell"), [("20", "no"), ("5000", "yes")])
def test_the_commands_table_has_the_flag_and_its_doubts_go_to_stderr(command, shots, cell, capsys):
    main([*command, shots])
    printed = capsys.readouterr()
    head, row = (line.split() for line in printed.out.splitlines()[-2:])
    assert row[head.index("trusted")] == cell
    assert ("effective shots" in printed.err) is (cell == "no")


def test_the_estimators_metadata_has_the_flag_and_the_doubts(monkeypatch):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    estimator = SalemEstimator(noise=CircuitNoise(two_qubit=1e-3), seed=1, workers=1)

    def metadata():
        return estimator.run([(circuit, "Z")], precision=0.05).result()[0].metadata

    assert (metadata()["trusted"], list(metadata()["doubts"])) == (True, [])
    # The Estimator takes enough shots by itself.
    monkeypatch.setattr(tally, "MIN_EFFECTIVE_SHOTS", 10**6)
    with pytest.warns(UserWarning, match="effective shots") as caught:
        found = metadata()
    (doubt,) = found["doubts"]
    assert (found["trusted"], doubt.kind) == (False, "few-shots")
    assert list(found["warnings"]) == [doubt.message] == [str(each.message) for each in caught]
    assert json.loads(json.dumps(found["trusted"])) is False


def doubts_of(*arguments, **options):
    """The flag and the kinds of doubt, of an estimate that issues each doubt as a warning too."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        (result,) = estimate(*arguments, methods="extlem", seed=1, workers=1, **options)
    assert [str(each.message) for each in caught] == list(result.warnings)
    return result.trusted, {each.kind for each in result.doubts}


@pytest.mark.parametrize("is_appended", [True, False])
def test_a_file_that_may_lack_its_observables_costs_the_trust(is_appended, tmp_path):
    circuit, path = stim.Circuit(PAIR), tmp_path / "shots.b8"
    circuit.compile_detector_sampler(seed=1).sample_write(
        5000, filepath=path, format="b8", append_observables=is_appended
    )
    shots = RecordedShots.from_files(path)
    saved = calibrate(circuit, recorded=shots, workers=1)
    for trusted, kinds in doubts_of(circuit, shots), doubts_of(circuit, 5000, calibration=saved):
        assert (trusted, "assumption" in kinds) == (is_appended, not is_appended)


def test_a_model_with_fewer_detectors_costs_the_trust_unless_the_circuits_noise_explains_it():
    circuit = stim.Circuit(f"{PAIR}\nM 2\nDETECTOR rec[-1]")
    dem = stim.Circuit(PAIR).detector_error_model()
    assert doubts_of(circuit, 5000, dem=dem) == (True, set())
    assert doubts_of(circuit.without_noise(), 5000, dem=dem) == (False, {"assumption"})
    assert doubts_of(circuit.without_noise(), 5000, dem=dem + stim.DetectorErrorModel("detector D1")) == (True, set())
