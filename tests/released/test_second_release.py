"""A file of each format that release 0.2.0 stored keeps working."""

import json
import pickle
import shutil
from pathlib import Path

import pytest
import sinter
from qiskit.primitives import DataBin, PrimitiveResult, PubResult

import salem_stim
from salem_core import Characterization, Plan, characterize, reset_cache, simulate
from salem_qiskit import Record, postprocess
from tests.helpers import sigmas
from tests.released import second, surface

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FILES = Path(__file__).parent / "files" / "0_2"
EXPECTED = json.loads((FILES / "release.json").read_text())["files"]
SHOTS = second.recorded(FILES / "shots.npz")


@pytest.fixture
def released_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SALEM_CACHE_DIR", str(shutil.copytree(FILES / "cache", tmp_path / "cache")))
    reset_cache()
    yield
    reset_cache()


@pytest.mark.parametrize("name", ["exact", "layered"])
def test_a_characterization_still_belongs_to_its_program(name, released_cache):
    plan = Plan(Characterization.load(FILES / f"characterization_{name}.salem"))
    program = surface.PROGRAM if name == "exact" else second.layered_program()
    assert plan.overhead == pytest.approx(EXPECTED[name])
    assert sigmas(simulate(program, plan, 20_000, seed=1, workers=1).estimates()[0], 1) < 3.5


def test_the_samples_of_a_layer_are_not_taken_again(released_cache, monkeypatch):
    monkeypatch.setattr("salem_core._characterization.layers.batches._sample", lambda *_: pytest.fail("sampled again"))
    channels = characterize(second.layered_program(), "fine", precision=0.5, workers=1)
    stored = Characterization.load(FILES / "characterization_layered.salem")
    assert channels.logical_error_rate == pytest.approx(stored.logical_error_rate)


@pytest.mark.parametrize("name", ["simulated", "weighted", "self"])
def test_a_calibration_gives_the_value_that_it_gave(name):
    calibration, expected = salem_stim.Calibration.load(FILES / f"calibration_{name}.salem"), EXPECTED[name]
    assert list(calibration.warnings) == expected["warnings"]
    assert calibration.logical_error_rates == pytest.approx(expected["rates"])
    circuit = second.NOISELESS if name == "self" else surface.STIM_CIRCUIT
    (result,) = salem_stim.estimate(circuit, SHOTS, calibration=calibration, workers=1)
    # A self-calibrated value now allows for relaxation, which these shots cannot quite rule out.
    moved = expected["value"][1] / 20 if name == "self" else None
    assert second.numbers(result) == pytest.approx(expected["value"], abs=moved)


@pytest.mark.parametrize("name", ["simulate", "estimate", "recorded", "estimator"])
def test_a_checkpoint_resumes_its_run(name, tmp_path, monkeypatch):
    def no_work(work, tasks, *_):
        assert not list(tasks), "the shots were taken again"
        yield from ()

    monkeypatch.setattr("salem_core._execution.runner.map_tasks", no_work)
    path = shutil.copy(FILES / f"checkpoint_{name}.salem", tmp_path)
    assert second.resumable(SHOTS)[name](path) == pytest.approx(EXPECTED[name])


def test_a_record_gives_the_value_that_it_gave():
    (result,) = postprocess(Record.load(FILES / "record.salem"), second.stored_results(FILES / "record_results.npz"))
    assert second.numbers(result) == pytest.approx(EXPECTED["record"]["value"])
    assert result.metadata["warnings"] == EXPECTED["record"]["warnings"]


@pytest.mark.parametrize("state", ["queued", "collected"])
def test_paid_jobs_are_collected_and_not_submitted_again(state, tmp_path):
    path, folder = shutil.copy(FILES / f"jobs_{state}.salem", tmp_path), tmp_path / "service"
    job, service = second.on_device(path, shutil.copytree(FILES / "service", folder))
    assert second.numbers(job.result()[0]) == pytest.approx(EXPECTED["jobs"]["value"])
    assert job.job_ids() == EXPECTED["jobs"]["ids"]
    assert "assumption" in {each.kind for each in job.result()[0].metadata["doubts"]}
    assert not service.attempts


def test_sinter_counts_give_the_value_that_they_gave_and_can_be_resumed():
    (stats,) = sinter.read_stats_from_csv_files(FILES / "sinter_counts.csv")
    assert second.numbers(*salem_stim.estimate_from_stats(stats)) == pytest.approx(EXPECTED["sinter"]["value"])
    assert salem_stim.SalemSampler("gap").name == stats.decoder


def test_a_pickled_job_gives_its_result_and_its_warnings():
    """This is how that release pickled one: by the name of its class, and with no doubts in the metadata."""
    result = PrimitiveResult([PubResult(DataBin(evs=0.5), {"warnings": ["a note"]})])
    kind = pickle.loads(b"csalem_qiskit._job\nSalemJob\n.")
    job = kind.__new__(kind)
    job.__setstate__({"job_id": "0", "ids": [], "result": result, "error": None})
    with pytest.warns(UserWarning, match="a note"):
        assert job.result()[0].data.evs == 0.5
