"""stim ignores tags, so one that means something must be handled or refused."""

import re

import numpy as np
import pytest
import sinter
import stim

from salem_stim import PosteriorDecoder, SalemSampler, calibrate, estimate, gadget_from_stim, rewrite
from tests.helpers import run_failing

PLAIN = "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
SELECTING = PLAIN.replace("DETECTOR", "DETECTOR[post-select]")
QUICK = {"seed": 1, "workers": 1, "classifier": "table"}


def under_sinter(circuit, **options):
    return SalemSampler("table").compiled_sampler_for_task(sinter.Task(circuit=circuit, **options))


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        ("I_ERROR[loss](0.5) 0", "qubit loss"),
        ("REPEAT 2 {\nI[atom_loss] 0\n}", "qubit loss"),
        ("II_ERROR[correlated_loss:0](0.1) 0 1", "qubit loss"),
        ("I_ERROR[LEAKAGE_TRANSITION_1: (0.2, U-->2)] 0", "leakage"),
        ("M[LEAKAGE_PROJECTION_Z: (0.9, 2)] 3", "leakage"),
        ("I[leaky<0>] 0", "leakage"),
        ("II_ERROR[crosstalk](0, 0.1) 0 1", "another simulator"),
        ("I[T] 0", "not Clifford"),
        ("S_DAG[T_DAG] 0", "not Clifford"),
        ("I[RZ(0.3)] 0", "not Clifford"),
        ("M 3\nOBSERVABLE_INCLUDE[postselect](1) rec[-1]", "post-selection"),
    ],
)
def test_every_entry_point_names_a_tag_that_is_not_modelled(line, meaning, capsys, tmp_path):
    circuit, tag = stim.Circuit(f"{line}\n{PLAIN}"), re.search(r"\w+\[.*?\]", line)[0]
    for entry in (estimate, calibrate, under_sinter, gadget_from_stim):
        with pytest.raises(ValueError, match=f"{re.escape(tag)} stands for .*{meaning}"):
            entry(circuit)
    circuit.to_file(tmp_path / "tagged.stim")
    assert tag in run_failing(capsys, "plan", tmp_path / "tagged.stim")


def test_rewrite_names_it_too():
    with pytest.raises(ValueError, match="qubit loss"):
        rewrite(stim.Circuit(f"I_ERROR[loss](0.5) 0\n{PLAIN}"), calibrate(PLAIN, max_shots=100, **QUICK))


@pytest.mark.parametrize("name", ["LOSS", "LOSS_ERROR", "LEAKAGE", "HERALD_LEAKAGE_EVENT"])
def test_an_instruction_for_loss_or_leakage_is_named_with_its_line(name):
    with pytest.raises(ValueError, match=f"line 2.*{name} stands for"):
        estimate(f"R 0\n{name}(0.1) 0\n{PLAIN}")


def test_labels_change_nothing():
    blanks = "I[idle] 0\nI_ERROR[loss](0) 0\nI_ERROR(0.1) 0\nTICK[loss]\nZ[T] 0\nZ[before_leakage] 0\nI[lossless] 0\n"
    labelled = blanks + PLAIN.replace("X_ERROR", "X_ERROR[loss]").replace("DETECTOR", "DETECTOR[no-postselect]")
    unlabelled = stim.Circuit(labelled).without_tags()
    assert estimate(labelled, 1000, **QUICK)[0].value == estimate(unlabelled, 1000, **QUICK)[0].value


@pytest.mark.parametrize("gate", ["I[R_Z(theta=0.4*pi)] 0", "S[T] 0"])
def test_a_rotation_is_not_run_as_the_gate_that_carries_it(gate):
    for entry in (under_sinter, gadget_from_stim):
        with pytest.raises(ValueError, match="is a T gate or a rotation"):
            entry(stim.Circuit(f"{gate}\n{PLAIN}"))


def test_a_detector_that_is_tagged_for_post_selection_must_be_post_selected():
    circuit = stim.Circuit(SELECTING)
    dem = circuit.detector_error_model()
    for entry in (estimate, calibrate):
        for program, options in [(circuit, {}), (dem, {}), (PLAIN, {"dem": dem})]:
            with pytest.raises(ValueError, match="name D1 in postselect"):
                entry(program, postselect="D0", **options)
    with pytest.raises(ValueError, match="name D0,D1 in the task's postselection_mask"):
        under_sinter(circuit)
    stats = under_sinter(circuit, postselection_mask=np.array([3], dtype=np.uint8)).sample(256)
    assert 0 < stats.discards < stats.shots
    (found,) = estimate(circuit, 10_000, methods="ec", postselect="all", **QUICK)
    assert found.estimate.accepted / found.shots == pytest.approx(0.9**3 + 0.1**3, abs=0.02)


def test_the_tags_of_an_error_model_are_checked():
    dem = stim.DetectorErrorModel("error[LEAKAGE_CONTROLLED_ERROR: (0.5, 2-->X)](0.1) D0 D1 L0")
    for entry in (
        estimate,
        lambda dem: estimate(PLAIN, dem=dem),
        lambda dem: PosteriorDecoder().compile_decoder_for_dem(dem=dem),
    ):
        with pytest.raises(ValueError, match="stands for leakage"):
            entry(dem)
