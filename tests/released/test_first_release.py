"""Programs that were written against the first release, and files that it stored, keep working."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sinter
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

import salem_stim
from salem_core import Characterization, Plan, Power, characterize, simulate
from salem_core._execution.runner import Runner
from salem_qiskit import Record, postprocess
from tests.helpers import sigmas
from tests.released import surface

FILES = Path(__file__).parent / "files"
RELEASED = json.loads((FILES / "release_0_1.json").read_text())
# None still means Steane's code, wherever that could run.
NEW_DEFAULTS = {("salem_qiskit.SalemEstimator", "code='steane'"): "code=None"}


def test_every_name_takes_its_arguments_in_their_places_and_needs_no_new_ones():
    current = surface.signatures()
    for name, parameters in RELEASED["signatures"].items():
        old = [NEW_DEFAULTS.get((name, each), each) for each in parameters]
        positional = [each for each in old if not each.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(old) <= set(current[name]), name
        assert all("=" in each for each in set(current[name]) - set(old)), name


def test_every_command_keeps_its_flags():
    current = surface.flags()
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(current[command]), command


def test_seeded_results_stay_within_their_error_bars():
    current = surface.results()
    for name, (value, stderr) in RELEASED["results"].items():
        assert abs(current[name][0] - value) <= stderr, name
        assert current[name][1] == pytest.approx(stderr, rel=0.1), name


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
    registers = {}
    for key, packed in np.load(FILES / "record_v1_results.npz").items():
        pub, name, width = key.split(".")
        registers.setdefault(int(pub), {})[name] = BitArray(packed, int(width))
    samples = [SamplerPubResult(DataBin(**each, shape=next(iter(each.values())).shape)) for each in registers.values()]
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
