"""What is checked on every recorded run, and the ways in which shots and a model can mean different things."""

import numpy as np
import pytest
import stim

from salem_core import Power
from salem_stim import RecordedShots, calibrate, estimate
from tests.helpers import sigmas
from tests.stim_plugin.circuits import many_repetition_codes, memory
from tests.stim_plugin.devices import of_value

CIRCUIT = memory("repetition_code:memory", p=0.04)
QUICK = {"seed": 1, "workers": 1}


@pytest.fixture(scope="module")
def calibration():
    return calibrate(CIRCUIT, precision=0.005, **QUICK)


def bits(shots, value=1, seed=0, circuit=CIRCUIT):
    events, flips = circuit.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)
    return events, of_value(flips, value, np.random.default_rng(seed))


def mitigated(calibration, events, flips):
    return estimate(CIRCUIT, RecordedShots.from_arrays(events, flips), calibration=calibration, workers=1)[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [1, 0.5, 0])
@pytest.mark.parametrize("shots", [3, 50, 1000, 30_000])
def test_sound_runs_raise_no_alarm(calibration, shots, value, recwarn):
    for seed in range(10):
        mitigated(calibration, *bits(shots, value, seed))
    assert not [each for each in recwarn if "take more shots" not in str(each.message)]


def test_each_class_gives_the_value_once_it_is_mitigated(calibration):
    classes = mitigated(calibration, *bits(100_000, 0.5)).classes
    assert len(classes) > 4
    assert all(abs(each.value - 0.5) < 3.5 * each.stderr for each in classes)
    assert sum(0.5 - each.raw > 3.5 * each.raw_stderr for each in classes) > len(classes) / 2


@pytest.mark.filterwarnings("ignore:.*(relaxation|alone give)")
@pytest.mark.parametrize("value", [1, 0.5])
def test_classes_disagree_under_an_error_that_leaves_the_syndromes_as_they_are(calibration, value):
    events, flips = bits(50_000, value)
    flips ^= (events[:, :1] & events[:, 3:4]) | events[:, 5:6]
    with pytest.warns(UserWarning, match="classes of syndromes disagree on the value of L0"):
        result = mitigated(calibration, events, flips)
    assert sigmas(result, value) < 2 < 0.1 * abs(result.value - value) * result.shots**0.5
    # At the value 1 there is only one state, so relaxation is no excuse.
    assert value < 1 or (not result.trusted and "--self-calibrate" in result.warnings[0])


def test_a_drift_is_reported(calibration):
    events, flips = bits(50_000)
    flips = of_value(flips, np.linspace(0.9, 0.7, len(flips))[:, None], np.random.default_rng(1))
    with pytest.warns(UserWarning, match="drifts|correlated"):
        result = mitigated(calibration, events, flips)
    assert "quarters give 0.8" in result.warnings[0]
    assert sigmas(result, 0.8) < 2


@pytest.mark.filterwarnings("ignore:.*correlated")
def test_shots_that_share_their_outcome_widen_the_error_bar(calibration):
    """Ten shots in a row share one ideal outcome, as when they share a random circuit."""
    results = []
    for seed in range(40):
        events, flips = bits(20_000, seed=seed)
        flips ^= np.repeat(np.random.default_rng(seed).random((2000, 1)) < 0.35, 10, axis=0)
        results.append(mitigated(calibration, events, flips))
    independent = mitigated(calibration, *bits(20_000, 0.3)).stderr
    spread = np.sqrt(np.mean([(each.value - 0.3) ** 2 for each in results]))
    assert np.mean([each.stderr for each in results]) == pytest.approx(spread, rel=0.3)
    assert spread > 2 * independent
    assert sum(any("drifts" in message for message in each.warnings) for each in results) <= 1


@pytest.mark.slow
def test_auto_takes_a_stronger_classifier_for_recorded_shots():
    circuit = memory(distance=5, p=0.007)
    (recorded,) = estimate(circuit, RecordedShots.from_arrays(*bits(500, circuit=circuit)), **QUICK)
    assert (recorded.classifier, estimate(circuit, 100_000, methods="ec", **QUICK)[0].classifier) == (
        "posterior",
        "correlated",
    )


def test_calibration_shots_that_are_mitigated_too_are_refused():
    whole = RecordedShots.from_arrays(*bits(1000))
    with pytest.raises(ValueError, match="two parts of one split"):
        estimate(CIRCUIT, whole, calibration=whole.split()[0])


def test_parities_in_place_of_flips_are_suspected():
    circuit = stim.Circuit("X 0 1 2") + many_repetition_codes(1)[1:]
    events, flips = bits(5000, circuit=circuit)
    assert not estimate(circuit, RecordedShots.from_arrays(events, flips), **QUICK)[0].warnings
    with pytest.warns(UserWarning, match="parity 1 without noise"):
        estimate(circuit, RecordedShots.from_arrays(events, ~flips), **QUICK)


@pytest.mark.parametrize("noisy", [True, False])
def test_a_model_with_its_observables_exchanged_is_noticed(noisy):
    circuit = many_repetition_codes(2)
    dem, given = circuit.detector_error_model(), circuit if noisy else circuit.without_noise()
    exchanged = stim.DetectorErrorModel(str(dem).replace("L0", "L_").replace("L1", "L0").replace("L_", "L1"))
    assert not calibrate(given, dem=dem, **QUICK).warnings
    assert "other observables" in calibrate(given, dem=exchanged, **QUICK).warnings[0]


def test_a_model_with_its_detectors_in_another_order_is_refused():
    first, second = (f"DETECTOR({k}) rec[-{k}] rec[-{k + 1}]\n" for k in (1, 2))
    circuit, other = (
        stim.Circuit(f"X_ERROR(0.1) 0 1 2\nM 0 1 2\n{each}OBSERVABLE_INCLUDE(0) rec[-1]")
        for each in (first + second, second + first)
    )
    with pytest.raises(ValueError, match="another order"):
        estimate(circuit, 10, dem=other.detector_error_model())


@pytest.mark.parametrize("classifier", ["auto", "gap", "posterior"])
@pytest.mark.parametrize("with_dem", [False, True])
def test_gauge_detectors_change_nothing_but_are_named(with_dem, classifier):
    circuit = many_repetition_codes(1) + stim.Circuit("RX 3\nCX 3 4\nM(0.05) 3 4\nDETECTOR rec[-1]\nDETECTOR rec[-2]")
    dem = circuit.detector_error_model(allow_gauge_detectors=True) if with_dem else None
    with pytest.warns(UserWarning, match="D2, D3 are random even without noise"):
        (result,) = estimate(circuit, 30_000, dem=dem, classifier=classifier, **QUICK)
    assert result.logical_error_rate == pytest.approx(0.028, rel=0.08)
    assert abs(result.value - 1) < 3 * result.stderr < 1 - result.unmitigated


def test_an_error_model_needs_no_circuit():
    dem = CIRCUIT.detector_error_model()
    calibration = calibrate(dem, **QUICK)
    for shots in (30_000, RecordedShots.from_arrays(*bits(30_000))):
        (result,) = estimate(dem, shots, calibration=calibration, **QUICK)
        assert abs(result.value - 1) < 3 * result.stderr < 1 - result.unmitigated
    with pytest.raises(ValueError, match="need the circuit"):
        estimate(dem, RecordedShots.from_measurement_arrays(CIRCUIT.compile_sampler().sample(5)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("stored", [1, -1])
def test_calibration_shots_of_the_opposite_outcome_cost_the_trust(stored):
    known = RecordedShots.from_arrays(*bits(5000, stored, seed=1))
    result = mitigated(known, *bits(5000, 0.5))
    assert sigmas(result, 0.5 * stored) < 3
    assert result.trusted == (stored == 1)


def test_a_calibration_without_noise_refuses_shots_that_have_some():
    ideal = CIRCUIT.without_noise()
    saved = calibrate(ideal, **QUICK)
    (result,) = estimate(ideal, RecordedShots.from_arrays(*bits(1000, circuit=ideal)), calibration=saved, workers=1)
    assert sigmas(result, 1) < 1
    with pytest.raises(ValueError, match="simulated without noise"):
        estimate(ideal, RecordedShots.from_arrays(*bits(1000)), calibration=saved, workers=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "say so with postselect"),
        ({"postselect": "all"}, "give the discarded shots too"),
        ({"postselect": "all", "calibration": "self"}, "post-select fewer detectors"),
    ],
)
def test_shots_that_are_all_quiet_get_advice_that_can_help(options, advice):
    events, flips = bits(2000)
    quiet = RecordedShots.from_arrays(*(each[~events.any(axis=1)] for each in (events, flips)))
    (result,) = estimate(CIRCUIT, quiet, seconds=0.1, **options, **QUICK)
    assert advice in " ".join(result.warnings)
    assert "self-calibrate this run" not in " ".join(result.warnings)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", ["I 0", "H 0", "R_Y(0.3) 0"])
def test_shots_of_known_outcome_are_advised_only_where_the_circuit_fixes_one(start):
    circuit = f"{start}\nCX 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    shots = RecordedShots.from_counts({"00": 810, "01": 90, "10": 90, "11": 10}, "stim")
    (result,) = estimate(circuit, shots, seconds=0.1, **QUICK)
    assert "self-calibrate" in " ".join(result.warnings)
    assert ("known outcome" in " ".join(result.warnings)) == (start == "I 0")


def two_equal_bits(p):
    """Two repetition codes that hold the same random bit."""
    detectors = "".join(f"DETECTOR rec[-{first}] rec[-{first + 1}]\n" for first in (1, 2, 4, 5))
    observables = "OBSERVABLE_INCLUDE(0) rec[-1]\nOBSERVABLE_INCLUDE(1) rec[-4]"
    return f"H 0\nCX 0 1 0 2 0 3 0 4 0 5\nM({p}) 0 1 2 3 4 5\n{detectors}{observables}"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("products", [[], ["L0*L1"]])
@pytest.mark.parametrize("p", [0.03, 0.09])
def test_a_misfit_that_only_a_product_shows_leaves_no_trusted_probability_wrong(p, products):
    readings = stim.Circuit(two_equal_bits(p)).compile_sampler(seed=0).sample(50_000)
    asked = {"observables": ["L0", "L1", *products], "distribution": True, "methods": ["extlem", "fine"]}
    results = estimate(two_equal_bits(0.03), RecordedShots.from_measurement_arrays(readings), **asked, **QUICK)
    for result in (each for each in results if each.outcome in ("01", "10")):
        assert sigmas(result, 0) < 3 or not (result.trusted or products)
        assert result.trusted or p > 0.03
        assert result.unmitigated > 0.002


@pytest.mark.filterwarnings("ignore")
def test_under_a_protocol_each_method_gets_the_error_bar_of_its_own_misfit():
    shots = RecordedShots.from_arrays(*bits(50_000, circuit=memory("repetition_code:memory", p=0.06)))
    saved = calibrate(CIRCUIT, **QUICK)
    plain, powered = (
        estimate(CIRCUIT, shots, calibration=saved, methods="extlem", protocol=each, workers=1)[0]
        for each in (None, Power(0))
    )
    assert (powered.value, powered.stderr) == pytest.approx((plain.value, plain.stderr))
    assert sigmas(powered, 1) < 2
