"""Every front end says in one flag whether a value can be trusted, and gives the doubts behind it."""

import json

import pytest
from qiskit import QuantumCircuit

from salem_cli._main import main
from salem_core import CircuitNoise
from salem_core._mitigation import tally
from salem_qiskit import SalemEstimator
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
