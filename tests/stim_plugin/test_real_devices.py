"""Devices that break the model as real ones do. A value is right within its error bar, or it is not trusted."""

import csv

import numpy as np
import pytest
import stim

from salem_core import Power
from salem_stim import RecordedShots, estimate
from tests.helpers import sigmas
from tests.stim_plugin.circuits import DATA, memory, needs_data
from tests.stim_plugin.devices import run
from tests.stim_plugin.random_devices import Device, model_of, random_run

pytestmark = pytest.mark.filterwarnings("ignore")
SELF = {"calibration": "self", "workers": 1}


def kinds(result):
    return {each.kind for each in result.doubts}


def chain(rates, lone=0.0):
    """A repetition code that is read once. Its first qubit holds the observable, and ``lone`` flips all qubits."""
    count = len(rates)
    lines = [f"E({lone}) " + " ".join(f"X{qubit}" for qubit in range(count))] if lone else []
    lines += [f"X_ERROR({rate}) {qubit}\nM {qubit}" for qubit, rate in enumerate(rates)]
    lines += [f"DETECTOR rec[{qubit - count}] rec[{qubit + 1 - count}]" for qubit in range(count - 1)]
    return stim.Circuit("\n".join([*lines, f"OBSERVABLE_INCLUDE(0) rec[{-count}]"]))


def read_with_decay(value, rise, decay, twirled=False, shots=100_000, qubits=5):
    """Each qubit holds the logical bit. A 0 is misread with the probability ``rise``, and a 1 with ``decay``."""
    rng = np.random.default_rng(0)
    twirl = (rng.random((shots, 1)) < 0.5) & twirled
    held = (rng.random((shots, 1)) < (1 - value) / 2) ^ twirl
    return RecordedShots.from_measurement_arrays(
        held ^ (rng.random((shots, qubits)) < np.where(held, decay, rise)) ^ twirl
    )


@pytest.mark.parametrize("value", [1, -0.6])
@pytest.mark.parametrize("rate", [0.25, 0.4, 0.45])
def test_a_busy_detector_that_carries_real_errors_is_kept(rate, value):
    shots = run([chain([rate, 0.12, 0.12, 0.12])], 100_000, value, seed=0)
    (result,) = estimate(chain([0.12] * 4), shots, **SELF)
    assert result.trusted
    assert "detectors" not in kinds(result)
    assert sigmas(result, value) < 3 < abs(result.unmitigated - value) / result.stderr


def test_one_syndrome_that_the_model_wrongly_doubts_does_not_collapse_the_fit():
    common = str(chain([0.06] * 3).detector_error_model())
    model, device = (
        stim.DetectorErrorModel(f"{common}\nerror({0.02 - p}) D2\nerror({p}) D2 L0") for p in (0.009, 0.0005)
    )
    events, flips, _ = device.compile_sampler(seed=0).sample(100_000)
    (result,) = estimate(model, RecordedShots.from_arrays(events, flips), **SELF)
    assert result.trusted
    assert sigmas(result, 1) < 3 < (1 - result.unmitigated) / result.stderr


def test_the_discarded_shots_correct_the_model():
    model = model_of("repetition-3", rounds=2)
    readings = Device(model, scale=5, by_kind={"DEPOLARIZE1": 12}).readings(200_000, 1, np.random.default_rng(0))
    (result,) = estimate(model, RecordedShots.from_measurement_arrays(readings), postselect=[0, 1, 2, 3], **SELF)
    assert result.trusted
    assert sigmas(result, 1) < 3 < (1 - result.unmitigated) / result.stderr


def test_under_drift_more_shots_never_give_a_wider_error_bar():
    circuits = [chain([p] * 3, lone=0.004) for p in (0.13, 0.11, 0.09, 0.07)]
    model = chain([0.05] * 3, lone=0.004)
    found = [estimate(model, run(circuits, shots, 1, seed=0), **SELF)[0] for shots in (10_000, 100_000, 1_000_000)]
    assert [each.stderr for each in found] == sorted((each.stderr for each in found), reverse=True)
    assert all(each.trusted and sigmas(each, 1) < 3 < (1 - each.unmitigated) / each.stderr for each in found)
    assert "drift" in kinds(found[-1])


def test_sorted_shots_have_the_error_bar_of_shuffled_ones():
    circuit = chain([0.08, 0.03, 0.1])
    bits = circuit.compile_sampler(seed=0).sample(50_000)
    shuffled, ordered = (
        estimate(circuit.without_noise(), RecordedShots.from_measurement_arrays(each), **SELF)[0]
        for each in (bits, bits[np.lexsort(bits.T)])
    )
    assert ordered.stderr == pytest.approx(shuffled.stderr, rel=0.05)
    assert kinds(ordered) - kinds(shuffled) == {"drift"}
    assert ordered.trusted


@pytest.mark.parametrize("classifier", ["auto", "gap", "count"])
def test_the_seed_does_not_move_a_self_calibrated_value(classifier):
    shots = run([chain([0.1] * 5)], 5000, 0.7, seed=0)
    first, second = (estimate(chain([0.05] * 5), shots, classifier=classifier, seed=seed, **SELF)[0] for seed in (1, 2))
    assert first.estimate == second.estimate


class TestBounds:
    def test_quiet_shots_refute_a_value_that_is_too_small(self):
        """The syndromes are as the model says, but the decoder is wrong whenever a detector fires."""
        events, flips = chain([0.05] * 3).compile_detector_sampler(seed=0).sample(50_000, separate_observables=True)
        flips ^= events.any(axis=1, keepdims=True)
        shots = RecordedShots.from_arrays(events, flips)
        (modelled,), (own,) = (estimate(chain([0.05] * 3), shots, **each) for each in ({"seed": 1, "workers": 1}, SELF))
        assert modelled.value < 0.8
        assert "bound" in kinds(modelled)
        assert not modelled.trusted
        assert max(sigmas(modelled, 1), sigmas(own, 1)) < 2

    def test_a_value_above_1_is_not_trusted(self):
        (result,) = estimate(chain([0.05] * 3, lone=0.1), run([chain([0.05] * 3)], 50_000, 1, seed=0), workers=1)
        assert result.value > 1.2
        assert not result.trusted
        assert "bound" in kinds(result)
        assert sigmas(result, 1) < 2


class TestRelaxation:
    @pytest.mark.parametrize("value", [0.5, 0, -0.6])
    @pytest.mark.parametrize(("rise", "decay"), [(0.02, 0.035), (0.01, 0.06)])
    def test_it_is_recognized_and_corrected(self, rise, decay, value):
        (result,) = estimate(chain([0.03] * 5), read_with_decay(value, rise, decay), **SELF)
        assert result.trusted
        assert abs(result.value - value) < 3 * result.stderr < 0.03
        assert any("flip the logical state" in each.message for each in result.doubts if each.kind == "relaxation")
        # By the quiet shots, on which weights lean, the value would be far off.
        quiet = np.array([1 + value, 1 - value]) * (1 - np.array([rise, decay])) ** 5
        assert (quiet[0] - quiet[1]) / quiet.sum() - value > 3 * result.stderr

    def test_a_protocol_gets_a_wider_error_bar_and_claims_no_correction(self):
        (result,) = estimate(chain([0.03] * 5), read_with_decay(0.5, 0.01, 0.06), protocol=Power(0), **SELF)
        assert any("not corrected" in each.message for each in result.doubts if each.kind == "relaxation")
        assert sigmas(result, 0.5) < 3

    def test_the_cure_that_it_names_works(self):
        (result,) = estimate(chain([0.03] * 5), read_with_decay(0.5, 0.01, 0.06, twirled=True), **SELF)
        assert "relaxation" not in kinds(result)
        assert abs(result.value - 0.5) < 3 * result.stderr < 0.015

    def test_a_calibration_from_the_model_gets_a_wider_error_bar(self):
        (result,) = estimate(chain([0.0225] * 5), read_with_decay(0.5, 0.01, 0.06), seed=1, workers=1)
        assert "relaxation" in kinds(result)
        assert sigmas(result, 0.5) < 3


def test_outcomes_of_other_shots_are_not_trusted_and_the_advice_is_new():
    circuit = memory(p=0.01)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(20_000, separate_observables=True)
    shots = RecordedShots.from_arrays(events, np.roll(flips, 1))
    (result,) = estimate(circuit.without_noise(), shots, **SELF)
    assert not result.trusted
    assert not [each for each in result.warnings if "self-calibrate" in each or "noiseless" in each]


@pytest.mark.slow
def test_trusted_values_on_random_devices_are_within_their_error_bars():
    pulls, decoded, runs = [], [], [random_run(seed, most_shots=30_000) for seed in range(2000, 2060)]
    for each in runs:
        shots = RecordedShots.from_measurement_arrays(each.readings)
        (result,) = estimate(each.circuit, shots, postselect=each.postselect, seconds=2, **SELF)
        if result.trusted:
            pulls.append(sigmas(result, each.value))
            decoded.append(abs(result.unmitigated - each.value) / result.stderr)
    assert len(pulls) >= 0.75 * len(runs)
    assert np.mean(np.array(pulls) < 2) >= 0.9 > np.mean(np.array(decoded) < 2)
    assert max(pulls) < 5 < max(decoded)


@needs_data
def test_ibm_hanoi():
    folder, tables = DATA / "devices" / "hanoi", {}
    with (folder / "counts.csv").open() as file:
        for row in csv.DictReader(file):
            tables.setdefault((row["chain"], int(row["stored"])), {})[row["measurements"]] = int(row["count"])
    circuit, pulls, decoded = stim.Circuit.from_file(folder / "circuit.stim"), [], []
    for (_, stored), counts in tables.items():
        (result,) = estimate(circuit, RecordedShots.from_counts(counts, order="stim"), **SELF)
        if result.trusted:
            pulls.append(sigmas(result, 1 - 2 * stored))
            decoded.append(abs(result.unmitigated - (1 - 2 * stored)) / result.stderr)
    assert len(tables) == 18
    assert len(pulls) >= 14
    assert max(pulls) < 4 < max(decoded)
