import pytest

from salem_cli._main import main
from tests.helpers import run_failing, run_json
from tests.stim_plugin.circuits import DATA, memory, needs_data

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
        ("H 0\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]", "deterministic"),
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
