"""Regions and the correlated classifier, on circuits."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymatching
import pytest
import stim
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import expit

from salem_core._decoding import observable_graphs, pack
from salem_core._decoding.matching.heralds import find_heralds
from salem_core._decoding.matching.passes import GAP_CAP
from salem_stim._classifiers import choose_classifier, gap, read_dem
from salem_stim._inputs.models import error_model
from tests.stim_plugin.circuits import DATA, memory, needs_data


def sample(circuit, shots):
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True)
    return pack(events), flips


def classify(circuit, events, name="correlated"):
    return choose_classifier(error_model(circuit), name).classifier.classify(events)


def public(name):
    return stim.Circuit.from_file(next(DATA.glob(f"*/{name}.stim")))


def with_erasures(circuit, p):
    """Erases the qubits of each CX with probability p. The heralds' detectors are the ones without coordinates."""
    out, places = stim.Circuit(), []
    for instruction in circuit.flattened():
        targets = instruction.targets_copy()
        if instruction.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(places[target.value] - out.num_measurements) for target in targets]
        places += range(out.num_measurements, out.num_measurements + instruction.num_measurements)
        out.append(instruction.name, targets, instruction.gate_args_copy())
        for qubit in targets if instruction.name == "CX" else []:
            out.append("HERALDED_ERASE", [qubit], p)
            out.append("DETECTOR", [stim.target_rec(-1)])
    return out


def stability(size, rounds, p):
    """A patch with X checks on all sides. Their product is fixed, and only a chain through time can flip it unseen."""
    checks = {"X": [], "Z": []}
    for x, y in itertools.product(range(-1, size), repeat=2):
        qubits = [i * size + j for i in (x, x + 1) for j in (y, y + 1) if 0 <= i < size and 0 <= j < size]
        basis = "X" if (x + y) % 2 else "Z"
        if basis == "X" or len(qubits) == 4:
            checks[basis].append("*".join(f"{basis}{qubit}" for qubit in qubits))
    products, lines = checks["Z"] + checks["X"], []
    for time in range(rounds):
        lines += [f"DEPOLARIZE1({p}) {' '.join(map(str, range(size**2)))}", f"MPP({p}) {' '.join(products)}"]
        lines += [f"DETECTOR rec[{-back}] rec[{-back - len(products)}]" for back in range(1, 1 + len(products)) if time]
        if time == rounds // 2:
            lines.append("OBSERVABLE_INCLUDE(0) " + " ".join(f"rec[{-1 - back}]" for back in range(len(checks["X"]))))
    return stim.Circuit("\n".join(lines))


def assert_edges_add_up(model, observable, graph):
    """Each mechanism's edges have its detectors in the region as their ends, and flip the observable as it does."""
    nodes = model.detectors[:, graph.detectors].toarray()
    incidence = (graph.ends[:, :, None] == np.arange(len(graph.detectors))).sum(axis=1)
    np.testing.assert_array_equal(graph.members.T @ incidence % 2, nodes)
    flips = (graph.members.T @ graph.flips + nodes @ graph.gauge) % 2
    np.testing.assert_array_equal(flips, model.observables[:, [observable]].toarray()[:, 0])


@pytest.mark.parametrize("distance", [3, 5])
def test_the_region_of_a_memory_is_the_checks_of_its_basis(distance):
    circuit = memory(distance=distance, p=1e-3)
    model = read_dem(circuit.detector_error_model())[0]
    (graph,) = observable_graphs(model)
    places = circuit.get_detector_coordinates()
    first_round = [place[:2] for place in places.values() if place[2] == 0]
    assert graph.detectors.tolist() == [detector for detector, place in places.items() if place[:2] in first_round]
    assert graph.on_boundary
    np.testing.assert_array_equal(graph.flips, (graph.ends == len(graph.detectors)).any(axis=1))
    assert_edges_add_up(model, 0, graph)


@needs_data
@pytest.mark.parametrize("name", ["transversal_cnot_d3", "tqec_cnot"])
def test_the_regions_of_logical_gates_add_up_and_keep_the_codes_distance(name):
    model = read_dem(public(name).detector_error_model())[0]
    for observable, graph in enumerate(observable_graphs(model)):
        assert_edges_add_up(model, observable, graph)
        size = len(graph.detectors)
        edges = csr_array((np.ones(len(graph.ends)), graph.ends.T.astype(np.int32)), shape=(size + 2, size + 2))
        assert graph.on_boundary
        assert dijkstra(edges, directed=False, indices=size)[size + 1] == 3


def test_a_colour_code_has_no_region_and_the_refusal_names_the_observable():
    dem = memory("color_code:memory_xyz", distance=5, p=1e-3).detector_error_model()
    assert observable_graphs(read_dem(dem)[0]) == [None]
    with pytest.raises(ValueError, match="those of L0 do not"):
        choose_classifier(dem, "correlated")


def test_it_fails_less_than_pymatchings_correlated_mode_and_its_gaps_say_how_often():
    circuit = memory(distance=5, p=1e-2)
    events, flips = sample(circuit, 40_000)
    predictions, gaps = classify(circuit, events)
    peer = pymatching.Matching.from_detector_error_model(error_model(circuit), enable_correlations=True)
    ours = np.count_nonzero(predictions != flips)
    assert ours < np.count_nonzero(peer.decode_batch(events, bit_packed_shots=True, enable_correlations=True) != flips)
    assert ours < 0.9 * np.count_nonzero(classify(circuit, events, "gap")[0] != flips)
    assert 0.6 < expit(-gaps).sum() / ours < 1.4


def test_heralds_are_recognized_and_used():
    plain = memory(distance=5, p=1e-3, rounds=3)
    circuit = with_erasures(plain, 0.01)
    heralds = find_heralds(read_dem(error_model(circuit))[0])
    assert heralds.tolist() == [not place for place in circuit.get_detector_coordinates().values()]
    assert not find_heralds(read_dem(error_model(plain))[0]).any()
    events, flips = sample(circuit, 5000)
    assert 10 * np.sum(classify(circuit, events)[0] != flips) < np.sum(classify(circuit, events, "gap")[0] != flips)


def test_silent_heralds_leave_the_weights_of_the_circuit_without_erasures():
    plain = memory(distance=3, p=1e-2)
    circuit = with_erasures(plain, 0.05)
    ordinary = np.array([bool(place) for place in circuit.get_detector_coordinates().values()])
    events = np.zeros((500, len(ordinary)), dtype=bool)
    events[:, ordinary] = plain.compile_detector_sampler(seed=1).sample(len(events))
    expected = classify(plain, pack(events[:, ordinary]))[1]
    np.testing.assert_allclose(classify(circuit, pack(events))[1], expected, atol=0.01)


def test_a_stability_experiment_has_the_exact_gap_when_only_its_own_checks_are_read():
    circuit = stability(size=4, rounds=6, p=0.04)
    model = read_dem(error_model(circuit))[0]
    (graph,) = observable_graphs(model)
    own = model.marginal(graph.detectors, np.array([0]))
    lines = [f"error({p}) " + " ".join([*(f"D{d}" for d in ds), *["L0"] * len(os)]) for p, ds, os in own.errors()]
    dem, events = stim.DetectorErrorModel("\n".join(lines)), pack(own.sample(2000, np.random.default_rng(0)))
    found, exact = (choose_classifier(dem, name).classifier.classify(events)[1] for name in ("correlated", "gap"))
    assert np.mean(exact < GAP_CAP) > 0.5
    assert np.mean(np.abs(found - np.minimum(exact, GAP_CAP)) < 0.01) > 0.98


def test_a_shots_answer_does_not_depend_on_its_batch_its_thread_or_pickling():
    circuit = with_erasures(memory(distance=3, p=1e-2), 0.02)
    events, _ = sample(circuit, 2000)
    classifier = choose_classifier(error_model(circuit), "correlated").classifier
    expected = np.hstack(classifier.classify(events))
    with ThreadPoolExecutor(2) as pool:
        pieces = pool.map(pickle.loads(pickle.dumps(classifier)).classify, np.split(events[::-1], 20))
    np.testing.assert_array_equal(np.vstack([np.hstack(piece) for piece in pieces])[::-1], expected)


def test_the_screen_does_not_change_the_plain_gap(monkeypatch):
    circuit = memory(distance=7, p=4e-3, rounds=3)
    events, _ = sample(circuit, 2000)
    monkeypatch.setattr(gap, "_SCREENED_GAP", np.inf)
    expected = np.hstack(classify(circuit, events, "gap"))
    monkeypatch.setattr(gap, "_SCREENED_GAP", 0)
    assert 0.2 < np.mean(expected[:, 1] == gap.GAP_CAP) < 0.95
    np.testing.assert_allclose(np.hstack(classify(circuit, events, "gap")), expected, atol=2e-3)


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(("name", "shots", "limit"), [("deep_d3", 5000, 0.047), ("deep_d5", 5000, 4.6e-3)])
def test_deep_transversal_circuits_fail_less_than_with_plain_matching_on_each_region(name, shots, limit):
    circuit = public(f"transversal_{name}")
    events, flips = sample(circuit, shots)
    assert np.mean(classify(circuit, events)[0] != flips) < limit
