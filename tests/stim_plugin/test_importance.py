"""Importance sampling of stim circuits against direct sampling."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim

from salem_cli._main import main
from salem_cli._paper.study import surface_memory
from salem_core._characterization.sampled.rates import class_rates
from salem_stim import Calibration, RecordedShots, calibrate, estimate


def sample(circuit, sampling, shots, **options):
    return calibrate(
        circuit, sampling=sampling, max_shots=shots, **{"classifier": "gap", "seed": 1, "workers": 1, **options}
    )


@pytest.fixture(scope="module")
def direct():
    return sample(surface_memory(3, 2e-3), "direct", 2_000_000)


@pytest.mark.parametrize("sampling", ["weight", "splitting", "chains"])
def test_rates_agree_with_direct_sampling(direct, sampling):
    weighted = sample(surface_memory(3, 2e-3), sampling, 400_000)
    assert (direct.sampling, weighted.sampling) == ("direct", sampling)
    (first,), (second,) = direct.logical_error_rates, weighted.logical_error_rates
    error = np.hypot(direct.logical_error_rate_stderrs[0], weighted.logical_error_rate_stderrs[0])
    assert abs(first - second) < 3 * error < 0.2 * first
    classes = weighted._postprocessors("fine")[0].classes
    one, other = (class_rates(each._samples(0).pooled().calibration, classes) for each in (direct, weighted))
    assert len(one.rates) >= 3
    assert np.all(np.abs(one.rates - other.rates) < 4 * np.sqrt(one.variances + other.variances))
    spread = np.sqrt(one.probability_variances + other.probability_variances)
    assert np.all(np.abs(one.probabilities - other.probabilities) < 4 * spread)


def test_a_weighted_calibration_mitigates_a_deep_circuit():
    circuit = surface_memory(3, 2e-3)
    calibration = sample(circuit, "weight", 400_000, precision=0.03)
    for result in estimate(
        circuit, 10_000, methods=["extlem", "inv-rej", "fine"], calibration=calibration, repeat=100, seed=2, workers=1
    ):
        assert abs(result.value - 1) < 3 * result.stderr < (1 - result.unmitigated) / 2


def test_auto_turns_to_weights_only_where_direct_sampling_falls_short():
    assert sample(surface_memory(3, 5e-3), "auto", 500_000).sampling == "direct"
    rare = sample(surface_memory(3, 1e-5), "auto", 500_000)
    assert (rare.sampling, rare.warnings) == ("weight", ())
    assert rare.shots <= 500_000
    assert rare.logical_error_rate_stderrs[0] < 0.025 * rare.logical_error_rates[0] < 2e-9


def test_auto_measures_a_rate_that_no_direct_shot_would_show_and_keeps_it(tmp_path):
    """Majority voting among eleven bits fails at 462 p^6."""
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=11, rounds=1, before_round_data_depolarization=1.5e-3
    )
    found = sample(circuit, "auto", 400_000, checkpoint=tmp_path / "run")
    (rate,), (error,) = found.logical_error_rates, found.logical_error_rate_stderrs
    assert (found.sampling, found.rates_are_bounds) == ("chains", [False])
    assert abs(rate - 462e-18) < 3 * error < 0.1 * rate
    found.save(tmp_path / "saved")
    again = sample(circuit, "auto", 400_000, checkpoint=tmp_path / "run"), Calibration.load(tmp_path / "saved")
    assert [each.logical_error_rates for each in again] == [[rate]] * 2
    with pytest.raises(ValueError, match="no post-selection"):
        sample(circuit, "chains", 1000, postselect=[0])


def test_each_observable_has_its_own_rate():
    """Two repetition codes, of which the majority vote fails with 3 p^2 - 2 p^3."""
    circuit = stim.Circuit(
        "X_ERROR(1e-4) 0 1 2\nX_ERROR(1e-5) 3 4 5\nM 0 1 2 3 4 5\n"
        + "".join(f"DETECTOR rec[-{i}] rec[-{i + 1}]\n" for i in (1, 2, 4, 5))
        + "OBSERVABLE_INCLUDE(0) rec[-4]\nOBSERVABLE_INCLUDE(1) rec[-1]"
    )
    found = sample(circuit, "weight", 200_000)
    for p, rate, error in zip((1e-4, 1e-5), found.logical_error_rates, found.logical_error_rate_stderrs, strict=True):
        assert abs(rate - (3 * p**2 - 2 * p**3)) < 3 * error < 0.2 * rate


def test_a_wrong_noise_model_is_still_noticed():
    circuit = surface_memory(3, 1e-4)
    calibration = sample(circuit, "weight", 400_000)

    def mitigate(p):
        events, flips = surface_memory(3, p).compile_detector_sampler(seed=3).sample(50_000, separate_observables=True)
        return estimate(circuit, RecordedShots.from_arrays(events, flips), calibration=calibration, workers=1)[0]

    assert not any("disagree" in warning for warning in mitigate(1e-4).warnings)
    with pytest.warns(UserWarning, match="disagree"):
        mitigate(2e-4)


def test_workers_a_resume_and_a_file_change_nothing(tmp_path):
    circuit, finished = surface_memory(3, 3e-3), []

    def interrupt(size):
        finished.append(size)
        if len(finished) == 25:
            raise KeyboardInterrupt

    whole = sample(circuit, "splitting", 60_000)
    with pytest.raises(KeyboardInterrupt):
        sample(circuit, "splitting", 60_000, checkpoint=tmp_path / "run", progress=interrupt)
    with ThreadPoolExecutor(2) as pool:
        sample(circuit, "splitting", 60_000, checkpoint=tmp_path / "run", workers=pool).save(tmp_path / "saved")
    loaded = Calibration.load(tmp_path / "saved")
    assert (loaded.sampling, loaded.shots, loaded.classes()) == ("splitting", whole.shots, whole.classes())
    assert loaded.logical_error_rate_stderrs == whole.logical_error_rate_stderrs


def test_noise_that_is_not_independent_is_sampled_directly():
    circuit = stim.Circuit("HERALDED_ERASE(1e-6) 0\nM 0\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    assert sample(circuit, "auto", 100_000, classifier="table").sampling == "direct"
    with pytest.raises(ValueError, match="only approximate"):
        sample(circuit, "weight", 100_000, classifier="table")
    with pytest.raises(ValueError, match="sampling must be one of"):
        sample(circuit, "importance", 100_000)


@pytest.mark.parametrize("sampling", ["weight", "splitting"])
@pytest.mark.parametrize("p", [0, 1e-3])
def test_a_model_that_is_enumerated_is_exact(sampling, p):
    found = sample(
        stim.Circuit(f"X_ERROR({p}) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), sampling, 1000, classifier="table"
    )
    assert found.logical_error_rates == pytest.approx([p])
    assert found.classes()[0].error_rate == pytest.approx(p)


def test_the_command_reports_its_sampling(tmp_path, capsys):
    surface_memory(3, 1e-4).to_file(tmp_path / "c.stim")
    options = ["--sampling", "weight", "--precision", "0.1", "--workers", "1", "--seed", "1", "--json"]
    main(["characterize", str(tmp_path / "c.stim"), "-o", str(tmp_path / "out"), *options])
    report = json.loads(capsys.readouterr().out)
    assert report["sampling"] == "weight"
    assert report["logical_error_rate_stderrs"] == Calibration.load(tmp_path / "out").logical_error_rate_stderrs
