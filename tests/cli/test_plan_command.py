import math
import sys

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from salem_cli._commands.unencoded import read_unencoded
from salem_cli._main import main
from salem_core import METHODS, Plan, characterize, memory_program
from salem_qiskit import SalemEstimator
from tests.helpers import run_failing, run_json, steane_noise
from tests.stim_plugin.circuits import many_repetition_codes, memory


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    circuit, saved = folder / "memory.stim", folder / "memory.salem"
    memory("repetition_code:memory", p=0.03).to_file(circuit)
    assert main(["characterize", str(circuit), "--out", str(saved), "--precision", "0.01", "--seed", "1"]) == 0
    return circuit, saved


def check_run(planned, run, precision):
    assert run["observed_overhead"] == pytest.approx(planned["overhead"], rel=0.1)
    own = math.sqrt(run["stderr"] ** 2 - (planned["characterization_error"] * run["value"]) ** 2)
    assert own == pytest.approx(planned["expected_stderr"], rel=0.1)
    assert planned["expected_stderr"] <= precision
    assert abs(1 - run["value"] - planned["bias"]) < 3.5 * run["stderr"]


@pytest.mark.parametrize(("code", "basis", "volume"), [("steane", "x", 200), ("surface-3", "z", 100)])
@pytest.mark.slow
def test_the_planned_shots_give_the_planned_error_on_a_memory(capsys, code, basis, volume):
    common = "--code", code, "--basis", basis, "--p", 2e-3, "--volume", volume
    rows = run_json(capsys, "plan", *common, "--precision", 0.01)["results"]
    assert [row["method"] for row in rows] == list(METHODS)
    assert rows[0]["bias"] > 0.1
    for row in rows:
        arguments = "--method", row["method"], "--shots", row["shots"], "--seed", 1
        (run,) = run_json(capsys, "memory", *common, *arguments)["results"]
        assert run["overhead"] == pytest.approx(row["overhead"], rel=1e-3)
        check_run(row, run, 0.01)


def test_the_planned_shots_give_the_planned_error_on_chained_circuits(files, capsys):
    circuit, saved = files
    capsys.readouterr()
    rows = run_json(capsys, "plan", saved, "--volume", 15, "--precision", 0.02)["results"]
    assert rows[2]["overhead"] > 3
    for row in rows:
        arguments = "--method", row["method"], "--shots", row["shots"], "--repeat", 15, "--seed", 2
        (run,) = run_json(capsys, "estimate", circuit, "--characterization", saved, *arguments)["results"]
        check_run(row, run, 0.02)
    fresh = run_json(capsys, "plan", circuit, "--volume", 15, "--precision", 0.02, "--seed", 3)["results"]
    assert [row["shots"] for row in fresh] == pytest.approx([row["shots"] for row in rows], rel=0.1)


def test_a_saved_program_is_planned_for_its_method(tmp_path, capsys):
    found = characterize(memory_program(500, noise=steane_noise(1e-3)), "inv-msrej")
    found.save(path := tmp_path / "program.npz")
    report = run_json(capsys, "plan", path)
    (row,) = report["results"]
    assert (row["overhead"], row["blowup_rate"]) == pytest.approx((Plan(found).overhead, Plan(found).blowup_rate))
    assert row["shots"] == math.ceil(Plan(found).shot_overhead / 0.01**2)
    assert report["error_correction_helps"] is None
    assert "made for inv-msrej" in run_failing(capsys, "plan", path, "--method", "fine")


def test_huge_volumes_are_planned_from_the_figures_of_a_layer(capsys):
    report = run_json(capsys, "plan", "--p", 1e-7, "--volume", 1e12, "--method", "ec,extlem", "--budget", 1e17)
    row = report["results"][1]
    # The logical error rate is quadratic in p, and 1.0643e-6 at 4e-5.
    assert math.log(row["overhead"]) == pytest.approx(4e12 * 1.0643e-6 * (1e-7 / 4e-5) ** 2, rel=0.005)
    assert report["best_method"] == "extlem"
    assert ["too rare to resolve" in warning for warning in report["warnings"]] == [True]
    report = run_json(capsys, "plan", "--p", 1e-3, "--volume", 1e12, "--method", "ec,extlem")
    assert report["results"][1]["shots"] is None
    assert "no method is within 0.01" in report["warnings"][0]


@pytest.mark.parametrize(("p", "helps"), [(1e-4, True), (3e-3, False)])
def test_error_correction_helps_only_at_low_error_rates(capsys, p, helps):
    assert run_json(capsys, "plan", "--p", p, "--method", "inv-rej")["error_correction_helps"] is helps


def test_a_wide_circuit_saves_less_by_stopping_early(capsys):
    common = "plan", "--p", 1e-3, "--volume", 1000, "--method", "inv-rej,inv-msrej", "--threshold", 0.2
    deep, flat = ([row["overhead"] for row in run_json(capsys, *common, "--width", w)["results"]] for w in (1, 1000))
    assert deep[1] < 0.8 * deep[0]
    assert flat == pytest.approx([deep[0]] * 2)


def test_a_surface_code_has_the_space_time_overhead_of_the_paper():
    assert read_unencoded(memory(distance=4, p=1e-3)) == pytest.approx((1e-3, 155, 4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give --p"),
        (("--p", 1e-3, "--precision", 0), "--precision"),
        (("--p", 1e-3, "--space-time", "nan"), "--space-time"),
        (("--p", 1e-9), "rounding"),
        (("--p", 1e-3, "--width", 10, "--volume", 5), "--width"),
        (("--p", 1e-3, "--classifier", "gap"), "only to a stim circuit"),
        (("missing.salem",), "missing.salem"),
        (("a.stim", "--code", "steane"), "built-in"),
        (("--p", 1e-3, "--plot", "plan.txt"), ".png"),
        (("--p", 1e-3, "--plot", "no/such/plan.png"), "folder that exists"),
    ],
)
def test_bad_input_is_refused_in_one_line(capsys, arguments, message):
    assert message in run_failing(capsys, "plan", *arguments)


def test_every_command_plots(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    many_repetition_codes(2).to_file(circuit := tmp_path / "two.stim")
    commands = [
        ("a.png", b"\x89PNG", ["memory", "--p", 1e-3, "--volume", 100, "--shots", 1000, "--method", "ec,extlem"]),
        ("b.pdf", b"%PDF", ["estimate", circuit, "--shots", 1000]),
        ("c.svg", b"<?xml", ["characterize", circuit, "--out", tmp_path / "two.salem", "--precision", 0.1]),
        ("d.png", b"\x89PNG", ["plan", tmp_path / "two.salem"]),
    ]
    for name, start, arguments in commands:
        assert run_json(capsys, *arguments, "--seed", 1, "--plot", tmp_path / name)["results"]
        assert (tmp_path / name).read_bytes().startswith(start)


def test_a_missing_matplotlib_is_reported_before_the_run(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "'.[plot]'" in run_failing(capsys, "estimate", "missing.stim", "--plot", tmp_path / "a.png")
    assert "'.[plot]'" in run_failing(capsys, "reproduce", "--out", tmp_path / "paper")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["two.qasm", "three.qasm", "circuit.qpy"])
def test_a_logical_circuit_is_planned_in_each_code_and_in_none(capsys, tmp_path, name):
    circuit, path = QuantumCircuit(2, 2), tmp_path / name
    circuit.h(0)
    circuit.t(0)
    circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    if name.endswith("qpy"):
        with path.open("wb") as file:
            qpy.dump(circuit, file)
    else:
        path.write_text((qasm2 if "two" in name else qasm3).dumps(circuit), encoding="utf-8-sig")
    report = run_json(capsys, "plan", path, "--p", 1e-3, "--precision", 0.02)
    rows = {row["code"]: row for row in report["results"]}
    (steane,) = SalemEstimator(noise=steane_noise(1e-3)).plan([circuit], precision=0.02)
    assert list(rows) == ["steane", "repetition-3", "surface-3", "iceberg", "none"]
    assert (rows["steane"]["shots"], rows["none"]["overhead"]) == (steane.shots, steane.unencoded_overhead)
    other = run_json(
        capsys, "plan", path, "--p", 1e-3, "--precision", 0.02, "--code", "steane", "--method", "ec,inv-msrej"
    )
    assert other["results"][-1]["shots"] == pytest.approx(rows["none"]["shots"], rel=1e-3)
    assert not other["error_correction_helps"]
    assert "give --p" in run_failing(capsys, "plan", path)
    path.write_bytes(path.read_bytes()[:-9])
    assert "cannot read" in run_failing(capsys, "plan", path, "--p", 1e-3)
    path.write_bytes(b"")
    assert "is empty" in run_failing(capsys, "plan", path, "--p", 1e-3)
