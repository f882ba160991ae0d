import gzip
import json
from pathlib import Path

import pytest

from salem_cli._main import main
from tests.helpers import run_failing, run_json
from tests.stim_plugin.circuits import DATA, injected, memory, needs_data
from tests.stim_plugin.test_counts import tally

CIRCUIT = memory("repetition_code:memory", p=0.03)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("memory.stim")
    for seed, name in enumerate(["data", "known"]):
        sampler = CIRCUIT.compile_detector_sampler(seed=seed)
        sampler.sample_write(5000, filepath=f"{name}.b8", format="b8", obs_out_filepath=f"{name}.01")


DATA_FILES = "--dets", "data.b8", "--obs", "data.01"


def test_simulated_shots(capsys):
    report = run_json(capsys, "estimate", "memory.stim", "--shots", 5000, "--repeat", 5, "--seed", 1)
    assert report["warnings"] == []
    assert [row["method"] for row in report["results"]] == ["extlem", "inv-rej", "fine"]
    for row in report["results"]:
        assert abs(row["value"] - 1) < 3.5 * row["stderr"] < 1 - row["unmitigated"]
        assert row["saving"] == pytest.approx(report["results"][0]["overhead"] / row["overhead"])


def test_a_saved_characterization_equals_calibrating_on_the_spot(capsys):
    saved = run_json(capsys, "characterize", "memory.stim", "--dets", "known.b8", "--obs", "known.01", "-o", "saved")
    assert saved["shots"] == 5000
    direct = run_json(
        capsys,
        "estimate",
        "memory.stim",
        *DATA_FILES,
        "--calibration-dets",
        "known.b8",
        "--calibration-obs",
        "known.01",
    )
    assert direct == run_json(capsys, "estimate", "memory.stim", *DATA_FILES, "--characterization", "saved")
    memory().to_file("other.stim")
    assert "another circuit" in run_failing(capsys, "estimate", "other.stim", "--characterization", "saved")


def test_raw_measurements_and_an_error_model(capsys):
    CIRCUIT.compile_sampler(seed=1).sample_write(5000, filepath="raw.r8", format="r8")
    CIRCUIT.detector_error_model().to_file("model.dem")
    CIRCUIT.without_noise().to_file("ideal.stim")
    report = run_json(capsys, "estimate", "ideal.stim", "--dem", "model.dem", "--measurements", "raw.r8", "--seed", 1)
    assert report["warnings"] == []
    assert all(abs(row["value"] - 1) < 3.5 * row["stderr"] < 1 - row["unmitigated"] for row in report["results"])


def test_the_table_names_the_classifier_and_the_warning_goes_to_standard_error(capsys):
    memory("repetition_code:memory", p=0.02).to_file("hopeful.stim")
    assert main(["estimate", "hopeful.stim", *DATA_FILES, "--classifier", "gap", "--decoder", "pymatching"]) == 0
    output = capsys.readouterr()
    assert output.out.startswith("classifier: gap")
    assert output.err.count("disagree with the noise model") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]", "observable"),
        ("H 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]", "D0 is random"),
        ("REPEAT 1000000000 {\nX_ERROR(0.1) 0\nMR 0\nDETECTOR rec[-1]\n}\nOBSERVABLE_INCLUDE(0) rec[-1]", "limit"),
        ("X_ERROR(0.5) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", "coin"),
        ("FROBNICATE 0", "FROBNICATE"),
    ],
)
def test_hopeless_circuits_get_their_reason(capsys, tmp_path, text, message):
    (tmp_path / "bad.stim").write_text(text)
    assert message in run_failing(capsys, "estimate", "bad.stim", "--seed", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate", "missing.stim"], "missing.stim"),
        (["estimate", "memory.stim", "--obs", "data.01"], "--dets"),
        (["estimate", "memory.stim", *DATA_FILES, "--shots", 5], "--shots"),
        (["estimate", "memory.stim", *DATA_FILES, "--repeat", 5], "repeat"),
        (["estimate", "memory.stim", "--characterization", "data.b8"], "data.b8"),
        (["estimate", "memory.stim", "--decoder", "oracle"], "oracle"),
        (["characterize", "memory.stim", "-o", "memory.stim"], "overwritten"),
        (["characterize", "memory.stim", "-o", "nowhere/saved"], "folder"),
        (["characterize", "memory.stim", "-o", "saved", "--precision", "nan"], "precision"),
    ],
)
def test_bad_arguments_give_one_message(capsys, arguments, message):
    assert message in run_failing(capsys, *arguments)


@needs_data
@pytest.mark.parametrize("name", ["negative_weight_toy", "repetition_pauli_channel_1", "surface_d3_si1000"])
def test_public_circuits(capsys, name):
    report = run_json(capsys, "estimate", DATA / "circuits" / f"{name}.stim", "--shots", 20_000, "--seed", 1)
    assert all(abs(row["value"] - 1) < 3.5 * row["stderr"] for row in report["results"])


def test_self_calibration_with_a_plot_of_the_classes(capsys, tmp_path):
    CIRCUIT.without_noise().to_file("ideal.stim")
    report = run_json(capsys, "estimate", "ideal.stim", *DATA_FILES, "--self-calibrate", "--plot", "classes.svg")
    for row in report["results"]:
        assert abs(row["value"] - 1) < 3 * row["stderr"] < 1 - row["unmitigated"]
    assert sum(each["shots"] for each in report["results"][0]["classes"]) > 4900
    assert "L0, by class of syndromes" in (tmp_path / "classes.svg").read_text()
    assert "not both" in run_failing(
        capsys, "estimate", "ideal.stim", *DATA_FILES, "--self-calibrate", "--calibration-fraction", 0.5
    )


def test_one_recording_is_split(capsys):
    (row,) = run_json(
        capsys, "estimate", "memory.stim", *DATA_FILES, "--calibration-fraction", 0.4, "--method", "fine"
    )["results"]
    assert abs(row["shots"] - 3000) < 5
    assert abs(row["value"] - 1) < 3 * row["stderr"] < 1 - row["unmitigated"]


def test_observables_come_in_their_order_and_the_distribution_apart(capsys, tmp_path):
    (tmp_path / "bell.stim").write_text(injected("H 0\nCX 0 1\nR_Y(0.25) 1", "ZZ"))
    command = "estimate", "bell.stim", "--observable", "L0*L1", "--observable", "1 + L1", "--distribution"
    command += "--method", "fine", "--shots", 20_000, "--seed", 1
    report = run_json(capsys, *command)
    assert [(row["observable"], row["name"]) for row in report["results"]] == [(0, "L0*L1"), (1, "1 + L1")]
    assert [row["outcome"] for row in report["distribution"]] == ["00", "10", "01", "11"]
    same, different = (1 + 0.5**0.5) / 4, (1 - 0.5**0.5) / 4
    truths = [0.5**0.5, 1, same, different, different, same]
    for row, truth in zip(report["results"] + report["distribution"], truths, strict=True):
        assert abs(row["value"] - truth) < 3 * row["stderr"]
    assert report["results"][0]["unmitigated"] < 0.5**0.5 - 5 * report["results"][0]["stderr"]
    assert main(list(map(str, command))) == 0
    assert "distribution, with the lowest observable first" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["model.dem", "model.dem.gz", "model.txt", "memory.stim.gz"])
def test_a_model_alone_and_gzipped_files(capsys, tmp_path, name):
    text = str(CIRCUIT if "stim" in name else CIRCUIT.detector_error_model()).encode()
    (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    run_json(capsys, "characterize", name, "--out", "saved", "--seed", 1)
    for row in run_json(capsys, "estimate", name, *DATA_FILES, "--characterization", "saved")["results"]:
        assert abs(row["value"] - 1) < 3 * row["stderr"] < 1 - row["unmitigated"]
    assert run_json(capsys, "plan", name, "--seed", 1)["best_method"]


def test_counts_go_wherever_recorded_shots_go(capsys):
    for seed, name in enumerate(["data", "known"]):
        counts = tally(CIRCUIT.compile_sampler(seed=seed).sample(5000)[:, ::-1])
        Path(f"{name}.json").write_text(json.dumps(counts))
    data = "estimate", "memory.stim", "--counts", "data.json", "--bit-order", "qiskit"
    direct = run_json(capsys, *data, "--calibration-counts", "known.json")
    row = direct["results"][-1]
    assert abs(row["value"] - 1) < 3.5 * row["stderr"] < 1 - row["unmitigated"]
    run_json(capsys, "characterize", "memory.stim", "--counts", "known.json", "--bit-order", "qiskit", "-o", "saved")
    assert direct == run_json(capsys, *data, "--characterization", "saved")
    assert "--counts needs --bit-order" in run_failing(capsys, *data[:4])
    assert "either --dets or --counts" in run_failing(capsys, *data, *DATA_FILES)
    assert "--bit-order is for --counts" in run_failing(capsys, *data[:2], *data[4:], *DATA_FILES)
    assert "one of the inputs" in run_failing(capsys, "characterize", *data[1:], "-o", "data.json")
