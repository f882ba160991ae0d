import itertools
import pickle
from pathlib import Path

import numpy as np
import pymatching
import pytest
import sinter
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from salem_stim._classifiers import designs, gap
from salem_stim._classifiers.choice import CLASSIFIERS, Workload, choose_classifier
from salem_stim._classifiers.gap import GAP_CAP
from tests.stim_plugin.circuits import memory

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the public circuits and hardware data are absent")


def generated(task="surface_code:rotated_memory_z", distance=5, p=3e-3, decompose=True):
    circuit = memory(task, distance, p)
    return circuit.detector_error_model(decompose_errors=decompose, ignore_decomposition_failures=True)


def toric(size, p):
    lines = []
    for x, y in itertools.product(range(size), repeat=2):
        lines.append(f"error({p}) D{x * size + y} D{(x + 1) % size * size + y}" + " L0" * (x == 0))
        lines.append(f"error({p}) D{x * size + y} D{x * size + (y + 1) % size}" + " L1" * (y == 0))
    return stim.DetectorErrorModel("\n".join(lines))


def pack(bits):
    return np.packbits(np.asarray(bits, dtype=bool), axis=1, bitorder="little")


def sample(dem, shots):
    events, flips, _ = dem.compile_sampler(seed=1).sample(shots)
    return pack(events), flips


def classify(dem, name, events, **options):
    return choose_classifier(dem, name, **options).classifier.classify(events)


def dem_of(errors, detectors=5, observables=2):
    lines = [f"error({p!r}) " + " ".join([*(f"D{d}" for d in ds), *(f"L{o}" for o in os)]) for p, ds, os in errors]
    return stim.DetectorErrorModel(
        "\n".join([*lines, f"detector D{detectors - 1}", f"logical_observable L{observables - 1}"])
    )


def brute_force(errors, combine):
    """The sum or the maximum of the probabilities of all sets of errors, by [syndrome, observable, value]."""
    table = np.zeros((32, 2, 2))
    for chosen in itertools.product([0, 1], repeat=len(errors)):
        probability, syndrome, flips = 1.0, 0, 0
        for on, (p, detectors, observables) in zip(chosen, errors, strict=True):
            probability *= p if on else 1 - p
            syndrome ^= on * sum(1 << bit for bit in detectors)
            flips ^= on * sum(1 << bit for bit in observables)
        for observable in range(2):
            index = syndrome, observable, flips >> observable & 1
            table[index] = combine(table[index], probability)
    return table


def signed_ratios(table):
    possible = table[:, 0].any(axis=1)
    with np.errstate(divide="ignore"):
        return possible, np.log(table[possible, :, 0]) - np.log(table[possible, :, 1])


def small_models(degree, observables, **options):
    probabilities = st.sampled_from([0.0, 1e-9, 0.5, 0.8, 1.0]) | st.floats(0.01, 0.4)
    bits = st.frozensets(st.integers(0, 4), max_size=degree), st.frozensets(st.integers(0, observables - 1))
    return st.lists(st.tuples(probabilities, *bits), max_size=8, **options)


ALL_SYNDROMES = np.arange(32, dtype=np.uint8)[:, None]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(small_models(degree=4, observables=2))
def test_the_table_equals_brute_force_even_for_rare_syndromes(errors):
    possible, expected = signed_ratios(brute_force(errors, np.add))
    flips, confidences = classify(dem_of(errors), "table", ALL_SYNDROMES)
    np.testing.assert_allclose(np.where(flips, -confidences, confidences)[possible], expected, atol=1e-9)
    assert not np.isnan(confidences).any()


@settings(max_examples=150, deadline=None, derandomize=True)
@given(small_models(degree=2, observables=1, unique_by=lambda error: error[1:]), st.booleans())
def test_the_gap_equals_brute_force_on_any_small_graph(errors, pairing):
    possible, expected = signed_ratios(brute_force(errors, max))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gap, "MAX_PAIRED_DETECTORS", 1000 if pairing else 0)
        choice = choose_classifier(dem_of(errors), "gap")
        flips, confidences = choice.classifier.classify(ALL_SYNDROMES)
    assert not np.isnan(confidences).any()
    if pairing or not choice.doubts:
        found = np.where(flips, -confidences, confidences)[possible]
        np.testing.assert_allclose(found.clip(-GAP_CAP, GAP_CAP), expected.clip(-GAP_CAP, GAP_CAP), atol=2e-3)


@pytest.mark.parametrize("moved", [False, True])
def test_the_gap_equals_two_forced_matchings_wherever_the_observable_was_moved(moved):
    dem = generated(p=8e-3).flattened()
    bits = dem.compile_sampler(seed=2).sample(1500)[0]
    forced = pymatching.Matching(stim.DetectorErrorModel(str(dem).replace("L0", f"D{dem.num_detectors}")))
    even, odd = (
        forced.decode_batch(np.insert(bits, dem.num_detectors, flip, axis=1), return_weights=True)[1] for flip in (0, 1)
    )
    expected = (odd - even).clip(-GAP_CAP, GAP_CAP)
    if moved:
        inside = choose_classifier(dem, "gap").classifier.parts[0].detectors[::3]
        text = str(dem) + "\n"
        for detector in inside:
            text = "\n".join(
                line.replace(f" D{detector} ", f" D{detector} L0 ") if line.startswith("error") else line
                for line in text.replace("\n", " \n").split("\n")
            )
        dem, expected = stim.DetectorErrorModel(text), expected * (-1) ** bits[:, inside].sum(axis=1)
    choice = choose_classifier(dem, "gap")
    flips, gaps = choice.classifier.classify(pack(bits))
    events = bits[:, choice.classifier.parts[0].detectors].sum(axis=1)
    assert events.min() < gap.MAX_PAIRED_EVENTS < events.max()
    assert not choice.doubts
    np.testing.assert_allclose(np.where(flips, -gaps, gaps)[:, 0], expected, atol=2e-3)


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "surface_code:unrotated_memory_z"])
def test_an_undecomposed_surface_code_has_the_gap_of_the_checks_of_its_basis(task):
    dem = generated(task, 3, decompose=False).flattened()
    places = dem.get_detector_coordinates()
    first_round = {(x, y) for x, y, time in places.values() if time == 0}
    basis = [detector for detector, (x, y, _) in places.items() if (x, y) in first_round]
    graph = stim.DetectorErrorModel(f"detector D{dem.num_detectors - 1}")
    for error in dem:
        kept = [target for target in error.targets_copy() if target.is_logical_observable_id() or target.val in basis]
        if error.type == "error" and kept:
            graph.append("error", error.args_copy(), kept)
    events, _ = sample(dem, 500)
    bits = np.unpackbits(events, axis=1, count=dem.num_detectors, bitorder="little")
    expected = classify(graph, "gap", pack(bits * np.isin(np.arange(dem.num_detectors), basis)))
    choice = choose_classifier(dem, "gap")
    assert not choice.doubts
    np.testing.assert_allclose(choice.classifier.classify(events), expected, atol=1e-9)


def test_a_piece_without_detectors_is_not_taken_for_an_undetectable_error():
    flips, gaps = classify(stim.DetectorErrorModel("error(0.2) D0 ^ L0\nerror(0.01) D0"), "gap", pack([[1]]))
    assert (flips.item(), gaps.item()) == (True, pytest.approx(np.log(99 / 4)))


@pytest.mark.parametrize("name", ["gap", "bplsd", "count"])
@pytest.mark.parametrize(
    "dem",
    [generated(p=8e-3), toric(8, 0.07), generated("color_code:memory_xyz", 5, 2e-3, decompose=False)],
    ids=["surface", "toric", "colour"],
)
def test_confidence_foretells_failure_and_depends_on_the_syndrome_alone(dem, name):
    events, actual = sample(dem, 1000)
    classifier = choose_classifier(dem, name).classifier
    fresh = pickle.dumps(classifier)
    flips, confidences = classifier.classify(events)
    wrong = flips != actual
    assert wrong.mean() < actual.mean() / 2
    assert confidences[wrong].mean() < confidences.mean() - 2 * confidences.std() / np.sqrt(wrong.sum())
    assert len(pickle.dumps(classifier)) < 1.1 * len(fresh)
    again = pickle.loads(fresh).classify(events[::-3])
    np.testing.assert_array_equal(again[0], flips[::-3])
    np.testing.assert_array_equal(again[1], confidences[::-3])


def test_the_gap_falls_back_for_each_observable_and_says_so():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0\nerror(0.1) D1 D2 D3 L1\nerror(0.3) D1 D2 D3")
    choice = choose_classifier(dem, "gap")
    _, confidences = choice.classifier.classify(pack([[0, 1, 1, 1]]))
    np.testing.assert_allclose(confidences, [[np.log(36), np.log(0.27 / 0.07)]])
    assert len(choice.doubts) == 1
    assert "L1, whose errors are not graphlike" in choice.doubts[0].message
    assert "L0, L1, on a cycle" in choose_classifier(toric(6, 0.01), "gap").doubts[0].message


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_more_than_64_observables_are_kept_apart(name):
    dem = stim.DetectorErrorModel(
        "\n".join(f"error(0.1) D{k} L{k}\nerror(0.001) D{k} D{k + 1}" for k in range(0, 140, 2)) + "\nerror(1) L139"
    )
    events, actual = sample(dem, 200)
    np.testing.assert_array_equal(classify(dem, name, events)[0], actual)


@pytest.mark.parametrize("name", ["gap", "bplsd", "posterior"])
def test_more_than_64_observables_may_share_a_component(name):
    dem = stim.DetectorErrorModel("\n".join(f"error(0.01) D{k} D{k + 1} L{k}" for k in range(70)))
    events, actual = sample(dem, 200)
    np.testing.assert_array_equal(classify(dem, name, events)[0], actual)


@pytest.mark.parametrize("decoder", [None, "vacuous"])
@pytest.mark.parametrize("name", CLASSIFIERS)
@pytest.mark.parametrize(
    "text",
    [
        "",
        "logical_observable L1",
        "error(0.1) D0",
        "error(0.7) L0",
        "error(0) D0 L0\ndetector D8",
        "error(0.5) D0 L0\nerror(1) D0 D1 ^ D1",
        "repeat 3 {\nerror[a (tag) ^ D7](0.1) D0 D1 L0\nshift_detectors 1\n}",
    ],
)
def test_degenerate_models_and_empty_batches_give_the_right_shapes(text, name, decoder):
    dem = stim.DetectorErrorModel(text)
    classifier = choose_classifier(dem, name, decoder).classifier
    for shots in (0, 3):
        flips, confidences = classifier.classify(pack(np.ones((shots, dem.num_detectors))))
        assert flips.shape == confidences.shape == (shots, dem.num_observables)
        assert flips.dtype == bool
        assert not np.isnan(confidences).any()


@pytest.mark.parametrize("decoder", [None, "pymatching"])
@pytest.mark.parametrize("name", ["gap", "table", "bplsd", "posterior"])
def test_impossible_syndromes_have_no_confidence(name, decoder):
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0\nerror(0.1) D1 D2\nerror(0.1) D0 D2\ndetector D3")
    flips, confidences = classify(dem, name, pack([[1, 0, 0, 0], [0, 0, 0, 1], [1, 1, 0, 0]]), decoder=decoder)
    np.testing.assert_allclose(confidences[:, 0], [0, 0, np.log(9)])
    assert flips[2, 0]


class FirstDetector(sinter.Decoder):
    def decode_via_files(self, *, num_shots, dets_b8_in_path, obs_predictions_b8_out_path, **_):
        events = np.fromfile(dets_b8_in_path, dtype=np.uint8).reshape(num_shots, -1)
        (events[:, 0] & 1).tofile(obs_predictions_b8_out_path)


def test_a_decoder_predicts_and_disagreement_negates_the_confidence():
    dem = generated(distance=3, p=0.01)
    events, _ = sample(dem, 300)
    own, gaps = classify(dem, "gap", events)
    choice = choose_classifier(dem, "gap", FirstDetector())
    flips, confidences = pickle.loads(pickle.dumps(choice.classifier)).classify(events)
    assert choice.decoder == "FirstDetector"
    assert (own != flips).any()
    np.testing.assert_array_equal(flips, events[:, :1] & 1)
    np.testing.assert_array_equal(confidences, np.where(own == flips, gaps, -gaps))


def test_count_looks_only_at_the_component_of_the_observable():
    dem = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.1) D2")
    for decoder in (None, "pymatching"):
        flips, confidences = classify(dem, "count", pack([[1, 1, 1], [0, 1, 1], [0, 0, 1]]), decoder=decoder)
        assert (flips[:, 0].tolist(), confidences[:, 0].tolist()) == ([False, True, False], [-2, -1, 0])


def test_errors_that_a_matching_decoder_drops_are_reported():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\nerror(0.1) L0\nerror(0.1) D0\nerror(0.2) D0 L0")
    (doubt,) = choose_classifier(dem, decoder="pymatching").doubts
    assert doubt.message.count("1 that") == 3
    assert not choose_classifier(generated(), decoder="pymatching").doubts


def test_a_classifier_of_the_user_is_used_as_it_is():
    class Mine:
        def classify(self, detection_events):
            return detection_events > 0, detection_events * 1.0

    mine = Mine()
    choice = choose_classifier(stim.DetectorErrorModel("error(0.1) D0 L0"), mine)
    assert (choice.classifier, choice.name) == (mine, "Mine")


@pytest.mark.parametrize(
    ("dem", "shots", "name"),
    [
        (generated("repetition_code:memory", 3), 10**5, "table"),
        (generated(distance=3), 10**5, "posterior"),
        (generated(p=0.01), 10**4, "posterior"),
        (generated(p=0.001), 10**4, "correlated"),
        (generated(p=0.01), 10**6, "correlated"),
        (generated(p=0.01), 10**9, "gap"),
        (generated("color_code:memory_xyz", decompose=False), 1000, "relay"),
    ],
    ids=["small", "narrow", "noisy", "rare failures", "graphlike", "many shots", "hyperedges"],
)
def test_auto_picks_the_strongest_affordable_and_its_name_rebuilds_it(dem, shots, name):
    choice = choose_classifier(dem, workload=Workload(shots))
    assert choice.name == name
    events, _ = sample(dem, 50)
    np.testing.assert_array_equal(choice.classifier.classify(events), classify(dem, name, events))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {"classifier": "best"}, "classifier must be one of"),
        ("", {"decoder": "best"}, "decoder must be"),
        ("repeat 1000000000 {\nerror(0.1) D0\nshift_detectors 1\n}", {}, "fewer rounds"),
        (str(toric(6, 0.1)), {"classifier": "table"}, "up to 24 independent detectors"),
        ("error(1) D0 L0", {"decoder": "pymatching"}, "fails on this error model"),
    ],
    ids=["classifier", "decoder", "huge", "table", "certain error"],
)
def test_bad_requests_name_their_cause(text, options, message):
    with pytest.raises(ValueError, match=message):
        choose_classifier(stim.DetectorErrorModel(text), **options)


def test_events_of_the_wrong_width_are_refused():
    with pytest.raises(ValueError, match=r"shape \(shots, 15\)"):
        classify(generated(), "gap", np.zeros((2, 120), dtype=np.uint8))


def test_without_ldpc_there_is_an_install_hint_or_another_choice(monkeypatch):
    monkeypatch.setattr(designs, "has_ldpc", lambda: False)
    colour = generated("color_code:memory_xyz", decompose=False)
    with pytest.raises(ValueError, match=r"pip install '\.\[ldpc\]'"):
        choose_classifier(colour, "bplsd")
    assert choose_classifier(colour).name == "relay"
    assert choose_classifier(toric(12, 0.01)).name == "correlated"


@needs_data
@pytest.mark.parametrize(
    ("name", "classifier", "error_rate"),
    [
        ("bb_72_12_6", "relay", 0.02),
        ("color_midout_d5", "relay", 0.02),
        ("color_superdense_d3", "table", 0.02),
        ("negative_weight_toy", "table", 0.15),
        ("tqec_cnot", "correlated", 0.04),
        ("transversal_cnot_d3", "relay", 0.03),
    ],
)
@pytest.mark.slow
def test_public_circuits_are_decoded(name, classifier, error_rate):
    dem = stim.Circuit.from_file(DATA / "circuits" / f"{name}.stim").detector_error_model(
        decompose_errors=True, ignore_decomposition_failures=True, approximate_disjoint_errors=True
    )
    events, actual = sample(dem, 300)
    choice = choose_classifier(dem)
    assert choice.name == classifier
    assert (choice.classifier.classify(events)[0] != actual).mean() < error_rate


@needs_data
def test_the_gap_predicts_as_pymatching_does_on_hardware_data():
    folder = DATA / "hardware" / "sycamore_d5_r05"
    dem = stim.DetectorErrorModel.from_file(folder / "pij_from_even_for_odd.dem")
    events = np.fromfile(folder / "detection_events.b8", dtype=np.uint8).reshape(-1, 15)[1:2000:2]
    choice = choose_classifier(dem, "gap")
    flips, gaps = choice.classifier.classify(events)
    expected = pymatching.Matching(dem).decode_batch(events, bit_packed_shots=True)
    assert not choice.doubts
    np.testing.assert_array_equal(flips[gaps > 1e-3], expected[gaps > 1e-3])
