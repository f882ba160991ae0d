"""Runs whose value is unknown, on devices that are not their model."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim

from salem_core import Power
from salem_stim import Calibration, RecordedShots, calibrate, estimate
from tests.helpers import MITIGATING, sigmas
from tests.stim_plugin.circuits import DATA, many_repetition_codes, memory, needs_data
from tests.stim_plugin.devices import DEVICES, of_value, run, sample, scaled, uniformly

MODEL = memory(p=0.008, rounds=4)
DEVICE = [uniformly(MODEL, 1.8)]
SELF = {"calibration": "self", "seed": 1, "workers": 1}


def bits(circuit, shots, value, seed=0):
    rng = np.random.default_rng(seed)
    events, flips = sample([circuit], shots, rng)
    return np.unpackbits(events, axis=1, count=circuit.num_detectors, bitorder="little") > 0, of_value(
        flips, value, rng
    )


def says(result, words):
    return any(words in message for message in result.warnings)


@pytest.mark.parametrize(
    "options",
    [{}, {"classifier": "gap"}, {"classifier": "count"}, {"classifier": "posterior", "decoder": "pymatching"}],
    ids=["auto", "gap", "count", "decoder"],
)
def test_every_method_finds_a_value_that_the_model_alone_misses(options):
    shots = run(DEVICE, 40_000, -0.7, seed=0)
    for result in estimate(MODEL, shots, methods=MITIGATING, **options, **SELF):
        assert abs(result.value + 0.7) < 3 * result.stderr < 0.04
        assert not result.warnings
    with pytest.warns(UserWarning, match="--self-calibrate"):
        (trusting,) = estimate(MODEL, shots, methods="extlem", seed=1, workers=1, **options)
    assert abs(trusting.value + 0.7) > 0.06


def test_a_protocol_takes_its_channels_like_any_others():
    (result,) = estimate(MODEL, run(DEVICE, 40_000, 0.8, seed=0), methods="extlem", protocol=Power(0.5), **SELF)
    assert sigmas(result, (0.8 * result.unmitigated) ** 0.5) < 3 < sigmas(result, 0.8)


def test_a_noiseless_circuit_gets_a_generic_model():
    with pytest.warns(UserWarning, match="generic error model"):
        (result,) = estimate(MODEL.without_noise(), run(DEVICE, 40_000, 0.8, seed=0), **SELF)
    assert abs(result.value - 0.8) < 3 * result.stderr < (0.8 - result.unmitigated) / 3


@pytest.mark.filterwarnings("ignore:.*(left out|other way round|fire no detector)")
@pytest.mark.parametrize("classifier", ["posterior", "gap"])
@pytest.mark.parametrize("fault", ["dead", "stuck", "random", "inverted"])
@pytest.mark.parametrize("detector", [5, 14])
def test_a_broken_detector_does_not_bias_the_value(fault, detector, classifier):
    events, flips = bits(DEVICE[0], 30_000, 0.8)
    coins = np.random.default_rng(1).random(len(events)) < 0.5
    events[:, detector] = {"dead": False, "stuck": True, "random": coins, "inverted": ~events[:, detector]}[fault]
    (result,) = estimate(MODEL, RecordedShots.from_arrays(events, flips), classifier=classifier, **SELF)
    assert says(result, f"the detectors D{detector} ")
    assert abs(result.value - 0.8) < 3 * result.stderr < 0.8 - result.unmitigated


def test_it_post_selects_and_can_be_saved_for_other_runs(tmp_path):
    shots, options = run(DEVICE, 60_000, 0.9, seed=0), {"postselect": "D0,D3", "seed": 1, "workers": 1}
    calibrate(MODEL, recorded=shots, self_calibrate=True, **options).save(tmp_path / "self")
    calibration = Calibration.load(tmp_path / "self")
    (direct,), (saved,) = (estimate(MODEL, shots, calibration=each, **options) for each in ("self", calibration))
    assert saved.estimate == direct.estimate
    assert direct.estimate.accepted < 0.9 * direct.shots
    (other,) = estimate(MODEL, run(DEVICE, 60_000, -0.5, seed=1), calibration=calibration, workers=1)
    assert abs(other.value + 0.5) < 3 * other.stderr < abs(other.unmitigated + 0.5)


@pytest.mark.parametrize("preselected", [False, True])
def test_two_errors_that_cancel_on_a_post_selected_detector_are_counted(preselected):
    circuit = many_repetition_codes(2, 0.15)
    events, flips = bits(circuit, 60_000, 1)
    chosen = ~events[:, 1] | (not preselected)
    shots = RecordedShots.from_arrays(events[chosen], flips[chosen])
    (result,) = estimate(circuit, shots, observables="L0*L1", postselect="D1", **SELF)
    assert abs(result.value - 1) < 3 * result.stderr < 2 * 0.15**2 / (1 - 2 * 0.15 * 0.85)


@pytest.mark.parametrize("classifier", ["posterior", "gap"])
@pytest.mark.filterwarnings("ignore:.*disagree")
@pytest.mark.parametrize("spot", [("X_ERROR", [9]), ("DEPOLARIZE2", [10, 9]), ("X_ERROR", [1])], ids=str)
def test_a_hot_spot_does_not_bias_the_value(spot, classifier):
    shots = run([scaled(MODEL, lambda *place: 20 if place == spot else 1)], 40_000, 0.8, seed=0)
    (result,) = estimate(MODEL, shots, classifier=classifier, **SELF)
    assert abs(result.value - 0.8) < 3 * result.stderr < 0.8 - result.unmitigated


def test_a_model_that_cannot_fire_some_detectors_is_completed():
    partial = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, before_round_data_depolarization=1e-3
    )
    with pytest.warns(UserWarning, match="generic error model"):
        (result,) = estimate(partial, run(DEVICE, 40_000, 0.8, seed=0), **SELF)
    assert abs(result.value - 0.8) < 3 * result.stderr < (0.8 - result.unmitigated) / 3


def test_a_model_that_lacks_a_kind_of_error_does_not_bias_the_value():
    layout = {"code_task": "repetition_code:memory", "distance": 3, "rounds": 3}
    partial = stim.Circuit.generated(
        **layout, before_round_data_depolarization=0.03, before_measure_flip_probability=0.03
    )
    (result,) = estimate(partial, run([memory("repetition_code:memory", p=0.03)], 100_000, 1, seed=0), **SELF)
    assert result.trusted
    assert abs(result.value - 1) < 3 * result.stderr < (1 - result.unmitigated) / 3


def test_a_detector_that_misfires_now_and_then_is_not_taken_for_a_real_error():
    events, flips = bits(MODEL, 40_000, 0.8)
    events[:, 13] ^= np.random.default_rng(1).random(len(events)) < 0.15
    (result,) = estimate(MODEL, RecordedShots.from_arrays(events, flips), **SELF)
    assert result.trusted
    assert abs(result.value - 0.8) < 3 * result.stderr < 0.8 - result.unmitigated


def test_errors_in_the_quiet_shots_are_found_by_the_others():
    events, flips = bits(DEVICE[0], 60_000, 1)
    is_quiet = events.sum(axis=1) < 2
    flips[is_quiet] ^= np.random.default_rng(1).random((is_quiet.sum(), 1)) < 0.1
    (result,) = estimate(MODEL, RecordedShots.from_arrays(events, flips), **SELF)
    assert abs(result.value - 1) < 3 * result.stderr < 0.1 * (1 - result.unmitigated)


def test_its_memory_does_not_grow_with_the_file(tmp_path):
    circuit, peaks = memory("repetition_code:memory", p=0.03), []
    for shots in (1_000, 500_000, 3_000_000):
        sampler = circuit.compile_detector_sampler(seed=1)
        sampler.sample_write(shots, filepath=str(tmp_path / "run.b8"), format="b8", append_observables=True)
        tracemalloc.start()
        # Off the main thread, one worker reads and decodes in turn, so the peak does not depend on timing.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(estimate, circuit, RecordedShots.from_files(tmp_path / "run.b8"), **SELF).result()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def with_logical_flip(circuit, p):
    return circuit + stim.Circuit(f"X_ERROR({p}) 99\nM 99\nOBSERVABLE_INCLUDE(0) rec[-1]")


class TestLimits:
    def test_undetectable_errors_come_from_the_model_and_are_missed_where_it_lacks_them(self):
        shots = run([with_logical_flip(DEVICE[0], 0.05)], 40_000, 0.8, seed=0)
        with pytest.warns(UserWarning, match="in up to 0.05 of the shots"):
            (told,) = estimate(with_logical_flip(uniformly(MODEL, 1.8), 0.05), shots, **SELF)
        (untold,) = estimate(MODEL, shots, **SELF)
        assert max(sigmas(told, 0.8), sigmas(untold, 0.8 * 0.9)) < 3 < sigmas(untold, 0.8)

    def test_where_the_model_is_off_so_may_its_undetectable_errors_be(self):
        shots = run([with_logical_flip(DEVICE[0], 0.036)], 40_000, 0.8, seed=0)
        with pytest.warns(UserWarning, match="fire no detector"):
            (result,) = estimate(with_logical_flip(MODEL, 0.02), shots, **SELF)
        assert 0.5 < sigmas(result, 0.8) < 2

    @pytest.mark.filterwarnings("ignore")
    def test_without_confident_shots_it_refuses_or_has_a_wide_error_bar(self):
        noisy, hopeless = (
            estimate(circuit, run([circuit], 5000, 1, seed=0), **SELF)[0]
            for circuit in (memory(p=0.03, rounds=8), memory(p=0.05, rounds=8))
        )
        assert sigmas(noisy, 1) < 3
        # The shots alone would leave this much, were the fidelities known.
        assert noisy.stderr > 2 * (noisy.overhead / noisy.shots) ** 0.5
        assert hopeless.estimate is None
        assert says(hopeless, "cannot decide")

    @pytest.mark.filterwarnings("ignore")
    @pytest.mark.parametrize("options", [{}, {"postselect": "all"}])
    def test_where_all_shots_are_alike_it_refuses(self, options):
        shots = run([MODEL if options else MODEL.without_noise()], 5000, 0.5, seed=0)
        plain, result = estimate(MODEL, shots, methods=["ec", "fine"], **options, **SELF)
        assert plain.estimate
        assert result.estimate is None
        assert says(result, "cannot decide")

    def test_at_the_value_0_it_gives_that_and_says_that_nothing_was_tested(self):
        with pytest.warns(UserWarning, match="hardly test the confidences"):
            (result,) = estimate(MODEL, run(DEVICE, 20_000, 0, seed=0), **SELF)
        assert abs(result.value) < 3 * result.stderr < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_two_sigma_intervals_cover_the_value_on_any_of_the_devices():
    model = memory(p=0.008, rounds=3)
    covered, unmitigated = [], []
    for index, device in enumerate(DEVICES.values()):
        circuits = device(model)
        for seed, value in enumerate([0, 0.3, -0.9] * 20, 100 * index):
            (result,) = estimate(model, run(circuits, 10_000, value, seed), **SELF)
            covered.append(sigmas(result, value) < 2)
            unmitigated += [abs(result.unmitigated - value) < 2 * result.stderr] * (value == -0.9)
    assert 0.92 <= np.mean(covered) <= 0.99
    assert np.mean(unmitigated) < 0.15


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "reference"), [("d3_r05", 0.011), ("d3_r11", 0.021), ("d5_r05", 0.009), ("d5_r11", 0.017)]
)
@pytest.mark.parametrize("value", [1, 0.6])
def test_sycamore(name, reference, value):
    folder = DATA / "hardware" / f"sycamore_{name}"
    circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    ((events, flips),) = RecordedShots.from_files(
        folder / "detection_events.b8", folder / "obs_flips_actual.01"
    ).batches(circuit, 10**6)
    shots = RecordedShots.from_arrays(events, of_value(flips, value, np.random.default_rng(0)))
    (result,) = estimate(circuit, shots, calibration="self", seed=1)
    assert sigmas(result, value) < 2.5 < abs(result.unmitigated - value) / result.stderr
    assert result.stderr / value <= 1.5 * reference
