"""Post-selected detectors, as one rejected class."""

import numpy as np
import pytest
import stim

from salem_core import METHODS
from salem_stim import Calibration, RecordedShots, calibrate, estimate, rewrite
from tests.helpers import run_json, sigmas
from tests.stim_plugin.circuits import memory

QUICK = {"seed": 1, "workers": 1}


def checked_bit(p):
    """Three copies of a bit. Both checks pass with probability p^3 + (1 - p)^3, and the first of those is an error."""
    checks = "DETECTOR(0, 0, 0, 1) rec[-3] rec[-2]\nDETECTOR(1, 0, 0, 1) rec[-2] rec[-1]\n"
    return stim.Circuit(f"X_ERROR({p}) 0 1 2\nM 0 1 2\n{checks}OBSERVABLE_INCLUDE(0) rec[-3]")


@pytest.mark.parametrize("postselect", ["all", "coord4", "D0, d1", [1, 0], np.ones(2, dtype=bool)])
def test_every_method_pays_for_the_discarded_shots(postselect):
    kept, rate = 0.3**3 + 0.7**3, 0.3**3 / (0.3**3 + 0.7**3)
    for result in estimate(checked_bit(0.3), 50_000, methods=METHODS, postselect=postselect, **QUICK):
        inverts = not result.method.startswith("ec")
        assert result.estimate.accepted / result.shots == pytest.approx(kept, abs=0.01)
        assert result.logical_error_rate == pytest.approx(rate, rel=0.06)
        assert result.overhead == pytest.approx(1 / kept / (1 - 2 * rate) ** (2 * inverts), rel=0.03)
        assert sigmas(result, 1 if inverts else 1 - 2 * rate) < 3.5 < sigmas(result, 1 - 2 * rate * inverts)


@pytest.mark.parametrize("sampling", ["direct", "weight"])
def test_some_detectors_are_post_selected_and_the_others_decoded(sampling, tmp_path):
    circuit, chosen = memory(p=0.02), [0, 1, 5, 9]
    options = {"postselect": chosen, "classifier": "gap", "decoder": "pymatching"}
    calibrate(circuit, sampling=sampling, **options, **QUICK).save(tmp_path / "saved")
    calibration = Calibration.load(tmp_path / "saved")
    events, flips = circuit.compile_detector_sampler(seed=2).sample(50_000, separate_observables=True)
    kept = ~events[:, chosen].any(axis=1)
    assert calibration.acceptance == pytest.approx(kept.mean(), abs=0.015)
    assert sum(each.probability for each in calibration.classes()) == pytest.approx(kept.mean(), abs=0.015)

    plain, *mitigated = estimate(
        circuit, RecordedShots.from_arrays(events, flips), calibration=calibration, methods=["ec", "inv-rej", "fine"]
    )
    assert plain.estimate.accepted == kept.sum() > mitigated[0].estimate.accepted
    assert max(sigmas(each, 1) for each in mitigated) < 3 < sigmas(plain, 1)
    with pytest.raises(ValueError, match="post-selects 4 detectors"):
        estimate(circuit, 100, calibration=calibration, postselect="all")


def test_chained_copies_and_a_rewritten_circuit_discard_too():
    circuit = checked_bit(0.25)
    calibration = calibrate(circuit, postselect="all", precision=0.01, **QUICK)
    (chained,) = estimate(circuit, 50_000, calibration=calibration, repeat=3, **QUICK)
    assert chained.estimate.accepted == pytest.approx(50_000 * 0.4375**3, rel=0.05)
    assert abs(chained.value - 1) < 3 * chained.stderr < 1 - chained.unmitigated

    rewritten = rewrite(circuit, calibration, postselect="coord4")
    samples = rewritten.circuit.compile_detector_sampler(seed=2).sample(100_000, separate_observables=True)
    (found,) = rewritten.estimates(*samples)
    assert found.accepted == (~samples[0].any(axis=1)).sum()
    assert abs(found.value - 1) < 3 * found.stderr < 2 * 0.25**3 / 0.4375


def test_rare_failures_among_kept_shots_are_measured_and_planned_for(capsys, tmp_path):
    calibration = calibrate(checked_bit(0.05), postselect="all", **QUICK)
    assert calibration.acceptance == pytest.approx(0.8575, abs=0.002)
    assert calibration.logical_error_rates[0] == pytest.approx(0.05**3 / 0.8575, rel=0.06)
    checked_bit(0.05).to_file(tmp_path / "bit.stim")
    report = run_json(capsys, "plan", tmp_path / "bit.stim", "--postselect", "coord4", "--volume", 10, "--seed", 1)
    overheads = {row["method"]: row["overhead"] for row in report["results"]}
    assert overheads["ec"] == pytest.approx(0.8575**-10, rel=0.02)
    assert overheads["inv-msrej"] < overheads["ec"] < overheads["fine"]


def test_a_discarded_shot_is_never_decoded():
    class Watched:
        def classify(self, detection_events):
            assert not (detection_events & 1).any()
            return np.zeros((len(detection_events), 1), dtype=bool), np.zeros((len(detection_events), 1))

    assert sigmas(estimate(checked_bit(0.2), 5000, postselect="D0", classifier=Watched(), **QUICK)[0], 1) < 3


@pytest.mark.filterwarnings("ignore")
def test_a_run_that_keeps_nothing_has_no_estimate():
    circuit = stim.Circuit("X_ERROR(1) 0\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert not any(each.estimate for each in estimate(circuit, 100, methods=METHODS, postselect="all", **QUICK))


@pytest.mark.parametrize("postselect", ["D99", "D0;D1", "coord4", "", [0.5], np.ones(3, dtype=np.uint8), 3])
def test_a_bad_post_selection_is_named(postselect):
    with pytest.raises(ValueError, match=r"post-?select"):
        estimate(memory(), 10, postselect=postselect)
