"""Another decoder's outcomes and confidences, with no circuit."""

import numpy as np
import pymatching
import pytest
import stim

from salem_stim import estimate_decoded
from tests.helpers import MITIGATING, sigmas
from tests.stim_plugin.circuits import DATA, memory, needs_data
from tests.stim_plugin.devices import of_value


def decoded(value, shots=40_000, seed=0):
    """Outcomes, and the true logarithm of the odds of each."""
    rng = np.random.default_rng(seed)
    ratios = rng.gamma(2, 2, shots)
    return of_value(rng.random(shots) < 1 / (1 + np.exp(ratios)), value, rng), ratios


@pytest.mark.parametrize("factor", [0.5, 1, 2.5])
@pytest.mark.parametrize("value", [1, -0.6])
def test_every_method_finds_the_value_whatever_the_unit_of_the_confidences(value, factor):
    outcomes, ratios = decoded(value)
    for result in estimate_decoded(outcomes, factor * ratios, methods=MITIGATING):
        assert result.trusted
        assert sigmas(result, value) < 3 < abs(result.unmitigated - value) / result.stderr


def test_the_gap_of_pymatching_serves_as_a_confidence():
    circuit = memory("repetition_code:memory", distance=5, p=0.06)
    # With the observable as one more detector, each of its two values gets a matching of its own.
    model = str(circuit.detector_error_model(decompose_errors=True).flattened())
    matching = pymatching.Matching(stim.DetectorErrorModel(model.replace("L0", f"D{circuit.num_detectors}")))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(20_000, separate_observables=True)
    kept, flipped = (
        matching.decode_batch(np.pad(events, ((0, 0), (0, 1)), constant_values=bit), return_weights=True)[1]
        for bit in (False, True)
    )
    outcomes = of_value(flips[:, 0] ^ (flipped < kept), 0.8, np.random.default_rng(0))
    (result,) = estimate_decoded(outcomes, abs(kept - flipped))
    assert sigmas(result, 0.8) < 3 < (0.8 - result.unmitigated) / result.stderr


def test_each_column_is_an_observable():
    columns = [decoded(value, seed=seed) for seed, value in enumerate([0.9, -0.5])]
    results = estimate_decoded(*(np.column_stack(each) for each in zip(*columns, strict=True)))
    assert [each.name for each in results] == ["L0", "L1"]
    for result, column in zip(results, columns, strict=True):
        assert result.value == pytest.approx(estimate_decoded(*column)[0].value)


def test_infinite_confidences_are_sure_shots():
    outcomes, ratios = decoded(0.8)
    (result,) = estimate_decoded(outcomes.tolist(), np.where(ratios > 9, np.inf, ratios).tolist())
    assert sigmas(result, 0.8) < 3 < (0.8 - result.unmitigated) / result.stderr


@pytest.mark.filterwarnings("ignore")
def test_confidences_that_belong_to_other_shots_are_not_trusted():
    outcomes, ratios = decoded(1)
    (result,) = estimate_decoded(outcomes, ratios.max() - ratios)
    assert not result.trusted


@pytest.mark.filterwarnings("ignore")
def test_one_confidence_for_all_gives_no_estimate():
    (result,) = estimate_decoded(decoded(1)[0], np.full(40_000, 3.0))
    assert result.estimate is None
    assert "tell the shots apart" in result.warnings[-1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("value", [1, -0.6])
def test_confidences_that_say_nothing_leave_the_decoded_value_which_is_not_trusted(value):
    outcomes, ratios = decoded(value)
    plain, result = estimate_decoded(outcomes, np.roll(ratios, 1), methods=["ec", "fine"])
    assert sigmas(result, value) > 5
    assert (plain.trusted, result.trusted) == (True, False)


@pytest.mark.filterwarnings("ignore")
def test_two_confidences_are_trusted_only_where_no_failure_can_hide():
    outcomes, ratios = decoded(0.6)
    (result,) = estimate_decoded(outcomes, np.where(ratios > 2, 9, 1))
    assert sigmas(result, 0.6) > 3
    assert not result.trusted
    rng = np.random.default_rng(0)
    ratios = rng.choice([1, 5], 20_000)
    (result,) = estimate_decoded(rng.random(20_000) < 1 / (1 + np.exp(ratios)), ratios)
    assert result.trusted
    assert sigmas(result, 1) < 3 < (1 - result.unmitigated) / result.stderr


def test_numbers_that_are_held_as_objects_give_the_same_value():
    outcomes, ratios = decoded(0.6, shots=5000)
    (result,) = estimate_decoded(outcomes.astype(object), ratios.astype(object))
    assert result.value == estimate_decoded(outcomes, ratios)[0].value


@pytest.mark.parametrize(
    ("outcomes", "confidences", "words"),
    [
        ([], [], "not empty"),
        ([1, -1], [2, 3], "pass outcomes < 0"),
        ([0, 1], [2, 3, 4], "one for each outcome"),
        ([0, 1], [2, np.nan], "shot 1 is NaN"),
        ([0, 1], [0.1, 0.9], "as probabilities do"),
        ([0, 1], [-4, 5], "np.abs"),
        ([0, 1], [2e6, 5e6], "undo any scaling"),
        (np.ma.array([0, 1], mask=[0, 1]), [2, 3], "masked entries"),
        ([0, 1], [True, False], "come after the outcomes"),
    ],
)
def test_bad_input_is_named(outcomes, confidences, words):
    with pytest.raises(ValueError, match=words):
        estimate_decoded(outcomes, confidences)


@needs_data
def test_a_loss_aware_decoder_on_neutral_atoms():
    table = np.loadtxt(DATA / "devices" / "harvard_cnot" / "authors_decoder.csv", delimiter=",", skiprows=1)
    (result,) = estimate_decoded(*table.T)
    assert result.trusted
    assert sigmas(result, 1) < 2 < 10 < (1 - result.unmitigated) / result.stderr
