import numpy as np
import pymatching
import pytest
import sinter
import stim

import salem_stim
from benchmarks.bench_posterior import exact_rates
from salem_stim import PosteriorClassifier
from salem_stim._classifiers.choice import choose_classifier
from tests.helpers import sigmas
from tests.stim_plugin.circuits import DATA, memory, needs_data


def experiment(circuit, shots):
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True, bit_packed=True)
    return circuit.detector_error_model(decompose_errors=True), events, flips


def signed(classifier, events):
    flips, confidences = classifier.classify(events)
    return np.where(flips, -confidences, confidences)


def test_at_distance_3_the_posterior_equals_the_table_of_all_syndromes():
    dem, events, _ = experiment(memory(p=0.02), 2000)
    events = np.vstack([events, np.random.default_rng(1).integers(256, size=(500, 3), dtype=np.uint8)])
    posterior, table = PosteriorClassifier.from_dem(dem), choose_classifier(dem, "table").classifier
    assert posterior.sweeps == {"exact"}
    np.testing.assert_allclose(signed(posterior, events), signed(table, events), rtol=0, atol=1e-9)


@pytest.mark.slow
def test_exact_blowup_rates_at_distance_3_match_an_independent_calculation():
    gap, posterior, ml = exact_rates(1e-11).values()
    binary = "inv-rej", "inv-inv", "inv-msrej"
    np.testing.assert_allclose([posterior["error rate"], ml["error rate"]], [4.655e-4, 3.581e-4], rtol=0.01)
    np.testing.assert_allclose([posterior["fine"], ml["fine"]], [2.54, 3.30], atol=0.03)
    np.testing.assert_allclose([gap[name] for name in binary], [3.45, 3.31, 2.81], atol=0.03)
    np.testing.assert_allclose([posterior[name] for name in binary], [2.85, 2.84, 2.33], atol=0.03)


@pytest.mark.parametrize(("max_states", "sweep"), [(1 << 15, "exact"), (1 << 6, "sector"), (4, "pruned")])
def test_an_answer_depends_on_its_syndrome_alone(max_states, sweep):
    dem, events, _ = experiment(memory(p=0.02), 300)
    one, two = (PosteriorClassifier.from_dem(dem, max_states=max_states, workers=count) for count in (1, 2))
    assert one.sweeps == {sweep}
    pieces = [signed(one, piece) for piece in np.split(events[::-1], [1, 4, 100])]
    np.testing.assert_array_equal(np.vstack(pieces)[::-1], signed(two, events))
    np.testing.assert_array_equal(signed(one, events), signed(two, events))


@pytest.mark.parametrize("decompose", [False, True])
def test_the_other_sector_brings_the_sweep_close_to_exact(decompose):
    circuit = memory(p=0.005)
    dem, events = circuit.detector_error_model(decompose_errors=decompose), experiment(circuit, 3000)[1]
    exact, sector = (PosteriorClassifier.from_dem(dem, max_states=size) for size in (1 << 15, 1 << 6))
    assert sector.sweeps == {"sector"}
    truth = exact.probabilities(events)
    divergence = (truth * np.log(truth / sector.probabilities(events))).sum()
    assert 0 < divergence < 0.05 * -(truth * np.log(truth)).sum()


@pytest.mark.parametrize("max_states", [1 << 15, 1 << 12], ids=["sector", "pruned"])
def test_at_distance_5_it_fails_much_less_than_matching(max_states):
    dem, events, flips = experiment(memory(distance=5, p=7e-3), 10_000)
    ours = PosteriorClassifier.from_dem(dem, max_states=max_states).classify(events)[0]
    theirs = pymatching.Matching(dem).decode_batch(events, bit_packed_shots=True)
    assert (ours != flips).sum() < 0.8 * (theirs != flips).sum()


@needs_data
def test_on_hardware_data_it_fails_much_less_than_matching():
    folder = DATA / "hardware" / "sycamore_d5_r05"
    posterior = PosteriorClassifier.from_dem(stim.DetectorErrorModel.from_file(folder / "pij_from_even_for_odd.dem"))
    events = np.fromfile(folder / "detection_events.b8", dtype=np.uint8).reshape(-1, 15)[1:6000:2]
    flips, theirs = (
        np.loadtxt(folder / f"obs_flips_{name}.01")[1:6000:2] for name in ("actual", "predicted_by_pymatching")
    )
    assert (posterior.classify(events)[0][:, 0] != flips).sum() < 0.8 * (theirs != flips).sum()


@pytest.mark.parametrize("decoder", [None, "pymatching"])
def test_a_crude_posterior_causes_no_bias(decoder):
    circuit = memory(p=0.015)
    crude = PosteriorClassifier.from_dem(circuit.detector_error_model(), max_states=4)
    options = {"classifier": crude, "decoder": decoder, "seed": 1, "workers": 1}
    ec, fine = salem_stim.estimate(circuit, 10_000, methods=["ec", "fine"], **options)
    assert sigmas(fine, 1) < 3 < 15 < sigmas(ec, 1)


@pytest.mark.filterwarnings("ignore:max_shots")
def test_a_deep_memory_is_mitigated_under_one_global_decoder():
    circuit = memory(p=5e-3, rounds=40)
    calibration = salem_stim.calibrate(
        circuit, classifier="posterior", sampling="direct", max_shots=4000, seed=1, workers=1
    )
    ec, fine = salem_stim.estimate(circuit, 2000, methods=["ec", "fine"], calibration=calibration, seed=2, workers=1)
    assert sigmas(fine, 1) < 3 < 10 < sigmas(ec, 1)


def test_sinter_decodes_with_the_posterior():
    dem, events, _ = experiment(memory(), 500)
    options = {"decoder": "posterior", "custom_decoders": salem_stim.sinter_decoders()}
    found = sinter.predict_observables_bit_packed(dem=dem, dets_bit_packed=events, **options)
    np.testing.assert_array_equal(found, PosteriorClassifier.from_dem(dem).classify(events)[0])


def test_a_circuit_is_not_taken_for_a_model():
    with pytest.raises(TypeError, match="detector_error_model"):
        PosteriorClassifier.from_dem(memory())


def test_a_checkpoint_tells_apart_classifiers_of_one_name(tmp_path):
    circuit = memory("repetition_code:memory", p=0.05)
    options = {"sampling": "direct", "max_shots": 4000, "seed": 1, "workers": 1}
    rates = []
    for prior in (circuit, memory("repetition_code:memory", p=0.3)):
        classifier = PosteriorClassifier.from_dem(prior.detector_error_model(), workers=1)
        kept, fresh = (
            salem_stim.calibrate(circuit, classifier=classifier, checkpoint=path, **options).classes()
            for path in (tmp_path / "run", None)
        )
        assert kept == fresh
        rates.append(kept)
    assert rates[0] != rates[1]
