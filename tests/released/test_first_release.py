"""Files that the first release stored keep working."""

import json
import shutil
from pathlib import Path

import pytest
import sinter

import salem_stim
from salem_core import Characterization, Plan, Power, characterize, simulate
from salem_core._execution.runner import Runner
from salem_qiskit import Record, postprocess
from tests.helpers import sigmas
from tests.released import surface
from tests.released.second import stored_results

FILES = Path(__file__).parent / "files"
RELEASED = json.loads((FILES / "release_0_1.json").read_text())


def test_a_characterization_still_belongs_to_its_program():
    plan = Plan(Characterization.load(FILES / "characterization_v1.salem"))
    assert plan.overhead == pytest.approx(Plan(characterize(surface.PROGRAM)).overhead)
    assert sigmas(simulate(surface.PROGRAM, plan, 20_000, seed=1).estimates()[0], 1) < 3.5


def test_a_calibration_gives_the_value_that_it_gave():
    calibration = salem_stim.Calibration.load(FILES / "calibration_v1.salem")
    (result,) = salem_stim.estimate(surface.STIM_CIRCUIT, 20_000, calibration=calibration, seed=1)
    value, stderr = RELEASED["results"]["stim fine"]
    assert abs(result.value - value) <= stderr == pytest.approx(result.stderr, rel=0.1)


def test_a_checkpoint_resumes_its_run(tmp_path):
    path = shutil.copy(FILES / "checkpoint_v1.salem", tmp_path)
    (estimate,) = simulate(surface.PROGRAM, Plan(characterize(surface.PROGRAM)), 20_000, checkpoint=path).estimates()
    assert [estimate.value, estimate.stderr] == pytest.approx(RELEASED["files"]["checkpoint"])


def test_sinter_counts_give_the_value_that_they_gave():
    (estimate,) = salem_stim.estimate_from_stats(*sinter.read_stats_from_csv_files(FILES / "sinter_counts_v1.csv"))
    assert [estimate.value, estimate.stderr] == pytest.approx(RELEASED["files"]["sinter"])


def test_a_record_gives_the_values_that_it_gave():
    samples = stored_results(FILES / "record_v1_results.npz")
    with pytest.warns(UserWarning, match="not checked"):
        first, second = postprocess(Record.load(FILES / "record_v1.salem"), samples)
    assert [first.data.evs, *second.data.evs] == pytest.approx([-1.00318448, 0.74755894, 0.76536507])
    assert [first.data.stds, *second.data.stds] == pytest.approx([0.03349058, 0.05694231, 0.05762150])
    assert [first.metadata["unmitigated_evs"], *second.metadata["unmitigated_evs"]] == pytest.approx(
        [-0.98, 0.65, 0.55]
    )
    assert second.metadata["unmitigated_stds"] == pytest.approx([0.06409431, 0.06717232])


@pytest.mark.parametrize("options", [{}, {"repeat": 3, "protocol": Power(0.5)}], ids=["single", "chained"])
def test_simulated_stim_shots_are_found_under_their_former_name(options, tmp_path, monkeypatch):
    calibration, total = salem_stim.Calibration.load(FILES / "calibration_v1.salem"), Runner.total

    def run():
        path = tmp_path / "checkpoint"
        return salem_stim.estimate(surface.STIM_CIRCUIT, 2000, calibration=calibration, checkpoint=path, **options)

    monkeypatch.setattr(
        Runner, "total", lambda self, _, *rest, former_stage, short: total(self, former_stage(), *rest, short=short)
    )
    stored = run()
    monkeypatch.setattr(Runner, "total", total)
    monkeypatch.setattr(
        "salem_stim._estimation.simulated._simulate_chunk", lambda *_: pytest.fail("the shots were taken again")
    )
    assert run() == stored
