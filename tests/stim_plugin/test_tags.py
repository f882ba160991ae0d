"""stim ignores tags, so one that means something must be handled or refused."""

import re

import numpy as np
import pytest
import sinter
import stim

from salem_cli._main import main
from salem_stim import PosteriorDecoder, SalemSampler, calibrate, estimate, gadget_from_stim, rewrite
from tests.helpers import run_failing

PLAIN = "X_ERROR(0.1) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
SELECTING = PLAIN.replace("DETECTOR", "DETECTOR[post-select]")
KEPT = 0.9**3 + 0.1**3
QUICK = {"seed": 1, "workers": 1, "classifier": "table"}


def under_sinter(circuit, **options):
    return SalemSampler("table").compiled_sampler_for_task(sinter.Task(circuit=circuit, **options))


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        ("I_ERROR[atom_loss](0.5) 0", "qubit loss"),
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


@pytest.mark.parametrize("tag", ["post-select", "POSTSELECT", "post_selection", "discard"])
def test_a_tagged_detector_is_post_selected_and_the_result_says_so(tag):
    circuit = stim.Circuit(SELECTING.replace("post-select", tag))
    dem = circuit.detector_error_model()
    for program, options in [(circuit, {}), (dem, {}), (PLAIN, {"dem": dem})]:
        with pytest.warns(UserWarning, match="D0, D1 are tagged for post-selection"):
            (found,) = estimate(program, 10_000, methods="ec", **options, **QUICK)
        assert found.estimate.accepted / found.shots == pytest.approx(KEPT, abs=0.02)
        assert found.logical_error_rate == pytest.approx(0.1**3 / KEPT, rel=0.3)


@pytest.mark.filterwarnings("ignore:the detectors D0 are tagged")
def test_tags_add_to_the_detectors_that_are_asked_for_and_stay_with_a_calibration():
    circuit = stim.Circuit(SELECTING.replace("[post-select] rec[-2]", " rec[-2]"))
    assert calibrate(circuit, max_shots=10_000, **QUICK).acceptance == pytest.approx(0.9**2 + 0.1**2, abs=0.02)
    both = calibrate(circuit, postselect="D1", max_shots=10_000, **QUICK)
    assert both.acceptance == pytest.approx(KEPT, abs=0.02)
    rewritten = rewrite(circuit, both, postselect="D1")
    samples = rewritten.circuit.compile_detector_sampler(seed=1).sample(10_000, separate_observables=True)
    (found,) = rewritten.estimates(*samples)
    assert found.accepted / found.shots == pytest.approx(KEPT, abs=0.02)
    assert "tagged for post-selection" in found.warnings[0]
    with pytest.raises(ValueError, match="not the ones that were asked for"):
        estimate(circuit, 100, calibration=both, postselect="D0")


def test_sinter_discards_by_the_tags():
    circuit = stim.Circuit(SELECTING)
    first = stim.Circuit(SELECTING.replace("[post-select] rec[-2]", " rec[-2]"))
    for sampler in under_sinter(circuit), under_sinter(first, postselection_mask=np.array([2], dtype=np.uint8)):
        stats = sum((sampler.sample(10_000) for _ in range(7)), sinter.AnonTaskStats())
        assert 1 - stats.discards / stats.shots == pytest.approx(KEPT, abs=0.02)
    decoder = PosteriorDecoder().compile_decoder_for_dem(dem=circuit.detector_error_model())
    answers = decoder.decode_shots_bit_packed(bit_packed_detection_event_data=np.arange(4, dtype=np.uint8)[:, None])
    assert answers.dtype == np.uint8
    assert answers[:, 1].tolist() == [0, 1, 1, 1]


def test_the_commands_say_that_they_post_select(capsys, tmp_path):
    (path := tmp_path / "tagged.stim").write_text(SELECTING)
    for command, *options in ("estimate", "--shots", "2000"), ("characterize", "-o", tmp_path / "out.salem"), ("plan",):
        assert main([command, str(path), *map(str, options), "--workers", "1", "--seconds", "0.1"]) == 0
        assert "tagged for post-selection" in capsys.readouterr().err


def test_the_tags_of_an_error_model_are_checked():
    dem = stim.DetectorErrorModel("error[LEAKAGE_CONTROLLED_ERROR: (0.5, 2-->X)](0.1) D0 D1 L0")
    for entry in (
        estimate,
        lambda dem: estimate(PLAIN, dem=dem),
        lambda dem: PosteriorDecoder().compile_decoder_for_dem(dem=dem),
    ):
        with pytest.raises(ValueError, match="stands for leakage"):
            entry(dem)
