import numpy as np
import pymatching
import pytest
import sinter
import stim

from salem_core import NoEstimateError
from salem_stim import Calibration, RecordedShots, calibrate, estimate
from tests.helpers import MITIGATING, sigmas
from tests.stim_plugin.circuits import DATA, many_repetition_codes, memory, needs_data, toric_code

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

REPETITION = memory("repetition_code:memory", p=0.03)


def recorded(circuit, shots, seed=1):
    return circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)


@pytest.fixture(scope="module")
def calibration():
    return calibrate(REPETITION, precision=0.01, seed=1)


@pytest.mark.parametrize(
    "circuit",
    [
        REPETITION,
        memory("surface_code:rotated_memory_x"),
        memory("surface_code:unrotated_memory_z"),
        memory("color_code:memory_xyz", p=5e-3),
        toric_code(),
    ],
    ids=["repetition", "rotated", "unrotated", "colour", "toric"],
)
def test_every_observable_is_recovered(circuit):
    results = estimate(circuit, 10_000, methods=["ec", *MITIGATING], seconds=10, seed=1)
    assert len(results) == 6 * circuit.num_observables
    for result in results:
        assert sigmas(result, 1) > 10 if result.method == "ec" else sigmas(result, 1) < 3.5
        assert result.method != "fine" or result.saving > 1


def test_more_than_64_observables():
    results = estimate(many_repetition_codes(70), 20_000, seed=1)
    assert [result.observable for result in results] == list(range(70))
    assert [result.unmitigated for result in results] == pytest.approx([1 - 2 * 0.028] * 70, abs=0.01)
    assert 0.7 < np.sqrt(np.mean([sigmas(result, 1) ** 2 for result in results])) < 1.3


def test_chained_copies_are_recovered_at_the_predicted_cost():
    circuit = memory("repetition_code:memory", p=0.01)
    ec, *results = estimate(circuit, 10_000, methods=["ec", *MITIGATING], repeat=100, seed=1)
    assert sigmas(ec, (1 - 2 * ec.logical_error_rate) ** 100) < 4 < 20 < sigmas(ec, 1)
    for result in results:
        assert sigmas(result, 1) < 3.5
        assert result.estimate.observed_overhead == pytest.approx(result.overhead, rel=0.1)
    assert results[-1].stderr < results[0].stderr / results[-1].saving ** 0.5 < results[0].stderr


def test_flipped_observable_bits_are_not_mitigated_away(calibration):
    events, flips = recorded(REPETITION, 40_000)
    flips ^= np.random.default_rng(1).random(flips.shape) < 0.3
    for result in estimate(
        REPETITION, RecordedShots.from_arrays(events, flips), methods=MITIGATING, calibration=calibration
    ):
        assert sigmas(result, 0.4) < 3 < sigmas(result, result.unmitigated)


def test_coverage_with_a_calibration_as_small_as_the_data():
    covered = []
    for seed in range(200):
        small = calibrate(REPETITION, recorded=RecordedShots.from_arrays(*recorded(REPETITION, 4000, seed)))
        covered.append(sigmas(estimate(REPETITION, 4000, calibration=small, seed=seed)[0], 1) < 2)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_noisier_data_raises_the_warning(calibration):
    data = RecordedShots.from_arrays(*recorded(memory("repetition_code:memory", p=0.033), 20_000))
    with pytest.warns(UserWarning, match="disagree with the noise model"):
        estimate(REPETITION, data, calibration=calibration)


def test_the_calibration_shots_are_refused_as_data():
    data = RecordedShots.from_arrays(*recorded(REPETITION, 1000))
    with pytest.raises(ValueError, match="different shots"):
        estimate(REPETITION, data, calibration=data)


def test_calibration_meets_its_precision_or_says_so(calibration):
    (average,) = calibration.classes(method="extlem")
    assert calibration.shots * calibration.logical_error_rates[0] > 0.9 / 0.01**2
    assert average.error_rate == pytest.approx(calibration.logical_error_rates[0], abs=3 * average.error_rate_stderr)
    assert sum(each.probability for each in calibration.classes()) == pytest.approx(1)
    assert "max_shots" in calibrate(REPETITION, max_shots=500, seed=1).warnings[0]


def test_a_saved_calibration_gives_the_same_result_and_only_for_its_circuit(calibration, tmp_path):
    calibration.save(tmp_path / "saved")
    loaded = Calibration.load(tmp_path / "saved")
    fresh, again = (estimate(REPETITION, 2000, calibration=each, seed=1)[0] for each in (calibration, loaded))
    assert fresh.estimate == again.estimate
    with pytest.raises(ValueError, match="another circuit"):
        estimate(memory("repetition_code:memory", p=0.031), calibration=loaded)


class FewEvents:
    """Never corrects, and trusts a shot that has few detection events."""

    def __init__(self, sign=-1.0):
        self.sign = sign

    def classify(self, detection_events):
        events = np.bitwise_count(detection_events).sum(axis=1, keepdims=True)
        return np.zeros_like(events, dtype=bool), self.sign * events


def test_a_users_classifier_is_calibrated_like_any_other(tmp_path):
    calibrate(REPETITION, classifier=FewEvents(), seed=1).save(tmp_path / "own")
    (result,) = estimate(
        REPETITION, 20_000, calibration=Calibration.load(tmp_path / "own", classifier=FewEvents()), seed=1
    )
    assert sigmas(result, 1) < 3 < 20 < sigmas(result, result.unmitigated)
    with pytest.raises(ValueError, match="your own FewEvents"):
        Calibration.load(tmp_path / "own")
    with pytest.raises(ValueError, match="other answers"):
        Calibration.load(tmp_path / "own", classifier=FewEvents(1.0))


def test_one_seed_gives_one_result_in_one_process_and_in_two(monkeypatch):
    monkeypatch.setattr("salem_stim._decoding.decoding._SECONDS_WORTH_PROCESSES", 0)
    monkeypatch.setattr("salem_stim._decoding.decoding._MAX_CHUNK", 4096)
    circuit = memory(p=0.0123456789)
    assert estimate(circuit, 10_000, seed=1, workers=1) == estimate(circuit, 10_000, seed=1, workers=2)


@pytest.mark.parametrize("p", [0, 1])
def test_certain_outcomes_give_one(p):
    circuit = stim.Circuit(f"X_ERROR({p}) 0 1\nM 0 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]")
    (result,) = estimate(circuit, 1000, seed=1)
    assert result.unmitigated == 1
    assert sigmas(result, 1) < 1


def test_a_random_observable_gives_a_reason_and_no_number():
    with pytest.warns(UserWarning, match="coin"):
        (result,) = estimate(stim.Circuit("X_ERROR(0.5) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"), 1000, seed=1)
    with pytest.raises(NoEstimateError, match="coin"):
        _ = result.value


def gap_blowup_rates(circuit, events, flips, repeat):
    """Of inv-rej, inv-inv and inv-msrej, each at its best cut: by two forced matchings, and the closed forms."""
    dem = circuit.detector_error_model(decompose_errors=True)
    forced = pymatching.Matching(stim.DetectorErrorModel(str(dem.flattened()).replace("L0", f"D{dem.num_detectors}")))
    even, odd = (
        forced.decode_batch(np.insert(events, events.shape[1], flip, axis=1), return_weights=True)[1] for flip in (0, 1)
    )
    signs = np.where((odd < even) == flips[:, 0], 1, -1)[np.argsort(-abs(even - odd))]
    good = np.arange(1, len(signs))
    sums, shots = np.cumsum(signs)[:-1], len(signs)
    worth, bad_worth = sums**2 / good / shots, (signs.sum() - sums) ** 2 / (shots - good) / shots
    time = (1 - (good / shots) ** repeat) / (repeat * (1 - good / shots))
    logs = -np.log(worth), -np.log(worth + bad_worth), -np.log(worth) + np.log(time) / repeat
    return [each.min() / np.mean(signs < 0) for each in logs]


@pytest.mark.slow
def test_gap_blowup_rates_of_the_distance_5_surface_code():
    circuit, repeat = memory(distance=5, p=7e-3), 56
    shots = recorded(circuit, 300_000)
    calibration = calibrate(circuit, classifier="gap", recorded=RecordedShots.from_arrays(*shots))
    rates = [calibration.scaling(method, volume=repeat).blowup_rate(repeat) for method in MITIGATING[1:4]]
    assert calibration.logical_error_rates[0] == pytest.approx(1.8e-2, rel=0.08)
    # The methods differ by 0.12 and more.
    assert rates == pytest.approx(gap_blowup_rates(circuit, *shots, repeat), abs=0.05)


def sycamore(distance):
    folder = DATA / "hardware" / f"sycamore_d{distance}_r05"
    circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    events = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=circuit.num_detectors
    )
    flips = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
    return circuit, *(RecordedShots.from_arrays(events[start::2], flips[start::2]) for start in (0, 1))


@needs_data
@pytest.mark.parametrize(("distance", "decoded"), [(3, 0.701), (5, 0.709)])
def test_sycamore_calibrated_on_even_shots(distance, decoded):
    circuit, even, odd = sycamore(distance)
    (result,) = estimate(circuit, odd, calibration=even, classifier="gap")
    assert result.unmitigated == pytest.approx(decoded, abs=0.003)
    assert sigmas(result, 1) < 2.5
    assert result.stderr < 0.008


@needs_data
def test_sycamore_calibrated_from_the_circuit_is_biased_and_says_so():
    circuit, _, odd = sycamore(5)
    with pytest.warns(UserWarning, match="disagree with the noise model.*classes of syndromes disagree"):
        extlem, fine = estimate(circuit, odd, methods=["extlem", "fine"], classifier="gap", seed=1)
    assert [extlem.value, fine.value] == pytest.approx([0.912, 0.969], abs=0.012)
    assert [extlem.trusted, fine.trusted] == [False, False]
    assert max(sigmas(extlem, 1), sigmas(fine, 1)) < 2


class OwnDecoder(sinter.Decoder):
    def __init__(self, inner):
        self.inner = inner

    def compile_decoder_for_dem(self, *, dem):
        return sinter.BUILT_IN_DECODERS[self.inner].compile_decoder_for_dem(dem=dem)


def test_a_saved_calibration_needs_its_own_decoder_even_at_low_noise(tmp_path):
    circuit = memory("repetition_code:memory", p=1e-4)
    calibrate(circuit, decoder=OwnDecoder("pymatching"), max_shots=1000, seed=1).save(tmp_path / "own")
    assert Calibration.load(tmp_path / "own", decoder=OwnDecoder("pymatching")).shots == 1000
    with pytest.raises(ValueError, match="your own OwnDecoder"):
        Calibration.load(tmp_path / "own")
    with pytest.raises(ValueError, match="other answers"):
        Calibration.load(tmp_path / "own", decoder=OwnDecoder("vacuous"))


def test_a_path_given_as_the_calibration_is_not_ignored():
    with pytest.raises(TypeError, match="not str"):
        estimate(REPETITION, 100, calibration="memory.salem")
