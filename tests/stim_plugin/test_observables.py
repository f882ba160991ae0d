"""Products, weighted sums and distributions of a circuit's observables."""

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from salem_stim import Calibration, RecordedShots, calibrate, estimate, rewrite
from salem_stim._inputs import parse_observables
from tests.helpers import MITIGATING, sigmas
from tests.stim_plugin.circuits import injected, many_repetition_codes

BELL = stim.Circuit(injected("H 0\nCX 0 1", "ZZ", p=0.02))
GHZ = stim.Circuit(injected("H 0\nCX 0 1 1 2", "ZZZ", p=0.02))
QUICK = {"seed": 1, "workers": 1}


def recorded(circuit, shots, seed=0):
    return RecordedShots.from_measurement_arrays(circuit.compile_sampler(seed=seed).sample(shots))


@given(st.lists(st.tuples(st.floats(-9, 9), st.lists(st.integers(0, 3), max_size=4)), min_size=1), st.integers(0, 15))
def test_an_observable_means_what_python_takes_it_to_mean(terms, bits):
    text = " - ".join("*".join([repr(size), *(f"L{k}" for k in factors)]) for size, factors in terms) + " + 99*L3"
    (observable,), signs = parse_observables(text, 4), [1 - 2 * (bits >> k & 1) for k in range(4)]
    value = sum(size * np.prod([signs[k] for k in each]) for each, size in observable.coefficients.items())
    assert observable.constant + value == pytest.approx(eval(text, {f"L{k}": signs[k] for k in range(4)}))


@pytest.mark.parametrize("text", ["", "L0 L1", "L0*", "L2", "3", "L0 - L0", "X0", "L0/2", "1e999*L0", "(L0)"])
def test_a_bad_observable_is_named(text):
    with pytest.raises(ValueError, match="observable"):
        estimate(BELL, 10, observables=[text])


def test_the_halves_of_a_bell_pair_are_random_and_their_product_is_one():
    with pytest.warns(UserWarning, match="outcome of L0 is random"):
        results = estimate(BELL, 50_000, observables=["L1*L0", "L0", "2 - 0.5*L0*L1"], methods=MITIGATING, **QUICK)
    assert [(each.observable, each.name) for each in results[:3]] == [(0, "L1*L0"), (1, "L0"), (2, "2 - 0.5*L0*L1")]
    for result in results:
        assert sigmas(result, [1, 0, 1.5][result.observable]) < 3.5
    assert 1 - results[0].unmitigated > 20 * results[0].stderr


def test_bits_that_are_the_opposite_of_their_parities_are_pointed_out():
    with pytest.warns(UserWarning, match="L1 has the parity 1 in stim's noiseless reference"):
        estimate(injected("H 0\nCX 0 1\nX 1", "ZZ"), 1000, observables="L0*L1", **QUICK)


def test_a_product_has_a_confidence_and_a_channel_of_its_own():
    """The likeliest error flips both observables, and so not their product."""
    dem = stim.DetectorErrorModel("error(0.3) L0 L1\nerror(0.1) D0 L0\nerror(0.1) D0")
    alone, product = estimate(dem, 20_000, observables=["L0", "L0*L1"], **QUICK)
    assert (alone.logical_error_rate, product.logical_error_rate) == pytest.approx(
        (0.3 * 0.9 + 0.7 * 0.1, 0.1), abs=0.01
    )
    assert product.overhead == pytest.approx(0.82 / 0.8**2, rel=0.02)
    assert max(sigmas(alone, 1), sigmas(product, 1)) < 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("circuit", "text", "truth"),
    [
        (BELL, "L0 + L1", 0),
        (BELL, "L0 - L1", 0),
        (GHZ, "L0*L1 + L0*L2", 2),
        (GHZ, "L0*L1 - L0*L2 + 0.1*L1", 0),
    ],
)
def test_the_error_bar_of_a_sum_holds_the_correlation_of_its_terms(circuit, text, truth):
    options = {"observables": text, "classifier": "gap", "workers": 1}
    results = [estimate(circuit, 3000, seed=seed, **options)[0] for seed in range(60)]
    deviations = [(each.value - truth) / each.stderr for each in results]
    assert 0.72 < np.sqrt(np.mean(np.square(deviations))) < 1.28


def test_a_saved_calibration_serves_products_from_its_joint_counts(tmp_path):
    calibrate(GHZ, classifier="gap", precision=0.01, **QUICK).save(tmp_path / "plain")
    plain = Calibration.load(tmp_path / "plain")
    for shots in (40_000, recorded(GHZ, 40_000)):
        (result,) = estimate(GHZ, shots, calibration=plain, observables="L0*L1 + L1*L2", **QUICK)
        assert abs(result.value - 2) < 3 * result.stderr < (2 - result.unmitigated) / 4

    calibrate(GHZ, observables=["L0*L1 + L1*L2"], classifier="gap", **QUICK).save(tmp_path / "products")
    products = Calibration.load(tmp_path / "products")
    assert [each.name for each in estimate(GHZ, 100, calibration=products, **QUICK)] == products.observables
    assert sigmas(estimate(GHZ, 40_000, calibration=products, observables="L0*L2", **QUICK)[0], 1) < 3
    with pytest.raises(ValueError, match="does not serve L0:"):
        estimate(GHZ, 100, calibration=products, observables="L0")
    with pytest.raises(ValueError, match="products"):
        rewrite(GHZ, products)


def test_known_shots_calibrate_a_fixed_product_and_no_random_observable():
    known, data = recorded(BELL, 40_000).split()
    (result,) = estimate(BELL, data, calibration=known, observables="L0*L1", workers=1)
    assert abs(result.value - 1) < 3 * result.stderr < 1 - result.unmitigated
    with pytest.raises(ValueError, match="L0 is not fixed"):
        estimate(BELL, data, calibration=known)


class Majority:
    def classify(self, detection_events):
        bits = np.unpackbits(detection_events, axis=1, count=4, bitorder="little").reshape(-1, 2, 2)
        return bits[..., 0] > bits[..., 1], -1.0 * bits.any(axis=2)


def test_your_own_classifier_and_decoder_serve_products(tmp_path):
    circuit = many_repetition_codes(2)
    calibrate(circuit, observables="L0*L1", classifier=Majority(), **QUICK).save(tmp_path / "own")
    own = {"calibration": Calibration.load(tmp_path / "own", classifier=Majority())}
    for options in (own, {"decoder": "pymatching"}):
        (result,) = estimate(circuit, 30_000, observables="L0*L1", **options, **QUICK)
        assert result.logical_error_rate == pytest.approx(2 * 0.028 * 0.972, rel=0.1)
        assert sigmas(result, 1) < 3


@pytest.mark.filterwarnings("ignore:.*(fire no detector|hardly test)")
@pytest.mark.parametrize("options", [{}, {"calibration": "self"}, {"repeat": 2}], ids=["joint", "self", "chained"])
def test_the_distribution_of_a_ghz_state(options):
    results = estimate(
        GHZ, 40_000, distribution=True, methods=["extlem", "inv-rej", "fine"], classifier="gap", **options, **QUICK
    )
    outcomes = [each for each in results if each.outcome is not None]
    assert [each.name for each in outcomes[:3]] == ["P(000)", "P(100)", "P(010)"]
    assert sum(each.value for each in outcomes) == pytest.approx(3)
    for each in outcomes:
        truth = 0.5 * (each.outcome in ("000", "111"))
        assert abs(each.value - truth) < 3.5 * each.stderr < abs(each.unmitigated - truth)


def test_the_bits_of_a_distribution_are_those_of_the_named_observables_in_order():
    text = "R_X(0.3) 1\nR_X(1) 2\nX_ERROR(0.1) 0 1 2\nM 0 1 2\n"
    text += "\n".join(f"OBSERVABLE_INCLUDE({k}) rec[{k - 3}]" for k in range(3))
    _, *outcomes = estimate(text, 50_000, observables="L2*L1", distribution=True, **QUICK)
    one = np.sin(0.15 * np.pi) ** 2
    for each, (bits, truth) in zip(outcomes, {"00": 0, "10": 0, "01": 1 - one, "11": one}.items(), strict=True):
        assert each.outcome == bits
        assert abs(each.value - truth) < 3 * each.stderr < abs(each.unmitigated - truth)


def test_a_distribution_takes_twelve_observables():
    outcomes = estimate(many_repetition_codes(12, 0.08), 30_000, distribution=True, **QUICK)[12:]
    deviations = np.array([(each.value - (each.observable == 0)) / each.stderr for each in outcomes])
    assert len(outcomes) == 4096
    assert np.abs(deviations).max() < 4
    assert 1 - outcomes[0].unmitigated > 20 * outcomes[0].stderr
    with pytest.raises(ValueError, match="up to 12 observables, not 13"):
        estimate(many_repetition_codes(13), distribution=True)
    with pytest.raises(ValueError, match="up to 6 observables with self-calibration"):
        estimate(many_repetition_codes(7), distribution=True, calibration="self")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["extlem", "fine"])
def test_the_error_bars_of_a_distribution_hold_those_of_a_small_calibration(method):
    deviations = []
    for seed in range(100):
        calibration = calibrate(GHZ, classifier="gap", max_shots=4000, precision=1e-3, seed=seed, workers=1)
        with pytest.warns(UserWarning, match="max_shots"):
            found = estimate(
                GHZ, 20_000, methods=method, calibration=calibration, distribution=True, seed=seed, workers=1
            )
        deviations.append([(each.value - 0.5 * (each.observable in (0, 7))) / each.stderr for each in found[3:]])
    assert np.sqrt(np.mean(np.square(deviations), axis=0)) == pytest.approx(1, abs=0.25)
