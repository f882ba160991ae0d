import re

import numpy as np
import pytest
import stim

from salem_core._decoding import TableClassifier
from salem_stim import Calibration, calibrate, estimate
from salem_stim._classifiers import Workload, choose_classifier, read_dem
from salem_stim._classifiers.designs import ClassifierDesigner, Design
from salem_stim._classifiers.pilot import Pilot, is_clearly_more
from tests.stim_plugin.circuits import memory

SURFACE = memory(distance=5, p=0.01).detector_error_model(decompose_errors=True)
COLOUR = memory("color_code:memory_xyz", distance=5, p=0.004, rounds=3)


def test_the_classifier_that_was_left_for_lack_of_time_is_taken_with_the_time_that_it_names():
    workload = Workload(350_000, seconds=20, asked=100_000)
    choice = choose_classifier(SURFACE, workload=workload)
    needed = re.search(r"posterior is stronger, but needs about (\d+) s for 100,000 shots", choice.reason)
    assert choice.name == "correlated"
    stronger = choose_classifier(SURFACE, workload=workload._replace(seconds=1.1 * int(needed[1])))
    assert stronger.name == "posterior"
    assert "stronger" not in stronger.reason


def test_shots_that_were_left_open_are_cut_before_the_decoder_is_weakened():
    seconds = 0.9 * choose_classifier(SURFACE, "correlated").seconds_per_shot * 10**6
    fixed, left_open = (
        choose_classifier(SURFACE, workload=Workload(10**6, seconds, is_flexible=each)) for each in (False, True)
    )
    assert left_open.name == "correlated" != fixed.name
    assert "correlated is stronger" in fixed.reason


def test_a_pilot_measures_the_overhead():
    model = read_dem(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0"))[0]
    joint = np.array([[0.9 * 0.8, 0.1 * 0.2], [0.9 * 0.2, 0.1 * 0.8]])
    exact = (np.diff(joint).ravel() ** 2 / joint.sum(axis=1)).sum()
    worth = Pilot.of(model, 100_000).worth(TableClassifier(model))
    assert abs(worth.mean() - exact) < 4 * worth.std() / np.sqrt(len(worth)) < exact - (1 - 2 * 0.1) ** 2
    assert not is_clearly_more(worth, np.random.default_rng(1).permutation(worth))


@pytest.mark.parametrize(("sweep", "name"), [(lambda _: Design(), "relay"), (ClassifierDesigner.relay, "posterior")])
def test_a_pilot_overrules_the_rules_only_where_their_favourite_is_clearly_weaker(monkeypatch, sweep, name):
    """One stand-in for a pruned sweep predicts nothing, and the other is as good as its rival."""
    monkeypatch.setattr(ClassifierDesigner, "posterior", sweep)
    choice = choose_classifier(COLOUR.detector_error_model(), workload=Workload(30_000, simulates=False))
    assert (choice.name, "In a pilot" in choice.reason) == (name, name == "relay")


def test_relay_gives_the_ideal_value_of_a_colour_code_from_a_saved_calibration(tmp_path):
    calibrate(COLOUR, classifier="relay", precision=0.05, seed=1, workers=1).save(tmp_path / "colour.salem")
    (result,) = estimate(COLOUR, 10_000, calibration=Calibration.load(tmp_path / "colour.salem"), seed=2, workers=1)
    assert abs(result.value - 1) < 3.5 * result.stderr < 1 - result.unmitigated


def test_tesseract_decodes_by_name_and_its_calibration_opens_again(tmp_path):
    pytest.importorskip("tesseract_decoder")
    circuit = memory("repetition_code:memory", p=0.05, rounds=2)
    options = {"max_shots": 4000, "sampling": "direct", "seed": 1, "workers": 1}
    calibrate(circuit, decoder="tesseract-short-beam", **options).save(tmp_path / "searched.salem")
    (searched,) = Calibration.load(tmp_path / "searched.salem").logical_error_rates
    assert searched == pytest.approx(calibrate(circuit, classifier="table", **options).logical_error_rates[0], rel=0.15)
