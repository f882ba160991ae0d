import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim

from salem_core._decoding import CompositeClassifier, ErrorModel, TableClassifier, pack, relay_parts, unpack
from salem_stim._classifiers import read_dem


def relay(model):
    return CompositeClassifier.of(model, relay_parts(model, range(model.num_observables)))


def bicycle_code(rows, columns, p):
    """A bivariate bicycle code under depolarizing noise, with the observables of one basis. (6, 6) is [[72,12,6]]."""
    x = np.kron(np.roll(np.eye(rows, dtype=int), 1, axis=1), np.eye(columns, dtype=int))
    y = np.kron(np.eye(rows, dtype=int), np.roll(np.eye(columns, dtype=int), 1, axis=1))
    a, b = x @ x @ x + y + y @ y, y @ y @ y + x + x @ x
    checks = [stim.PauliString("".join("_Z"[bit] for bit in row)) for row in np.hstack([b.T, a.T])]
    checks += [stim.PauliString("".join("_X"[bit] for bit in row)) for row in np.hstack([a, b])]
    size, qubits = len(checks), " ".join(map(str, range(len(checks))))
    tableau = stim.Tableau.from_stabilizers(checks, allow_redundant=True, allow_underconstrained=True)
    # Any operator that commutes with the checks still does so without its X part, since the code is CSS.
    free = [output(index) for index in range(size - 12, size) for output in (tableau.x_output, tableau.z_output)]
    logicals = [stim.PauliString("".join("_Z"[bit] for bit in each.to_numpy()[1].tolist())) for each in free]
    measured = [*checks, *(each for each in logicals if each.weight)]
    circuit = stim.Circuit()
    for noise in (f"DEPOLARIZE1({p}) {qubits}", ""):
        for each in measured:
            circuit.append("MPP", stim.target_combined_paulis(each))
        circuit += stim.Circuit(noise)
    for index in range(len(measured)):
        name = "DETECTOR" if index < size else f"OBSERVABLE_INCLUDE({index - size})"
        circuit += stim.Circuit(f"{name} rec[{index - len(measured)}] rec[{index - 2 * len(measured)}]")
    return circuit


def sampled(circuit, shots):
    events, flips = circuit.compile_detector_sampler(seed=1).sample(shots, separate_observables=True, bit_packed=True)
    return read_dem(circuit.detector_error_model())[0], events, unpack(flips, circuit.num_observables)


def test_it_is_close_to_maximum_likelihood_on_a_colour_code():
    circuit = stim.Circuit.generated("color_code:memory_xyz", distance=3, rounds=4, after_clifford_depolarization=0.01)
    model, events, flips = sampled(circuit, 20_000)
    predictions, confidences = relay(model).classify(events)
    wrong, best = predictions != flips, TableClassifier(model).classify(events)[0] != flips
    assert wrong.sum() < 1.1 * best.sum() < flips.sum()
    doubtful = confidences < np.quantile(confidences, 0.2)
    assert wrong[doubtful].mean() > 5 * wrong[~doubtful].mean()


def test_it_corrects_any_two_errors_of_a_code_of_distance_six():
    model = sampled(bicycle_code(6, 6, 0.01), 1)[0]
    first, second = np.array(list(itertools.combinations(range(model.num_errors), 2)))[::7].T
    detectors, observables = (each.toarray().astype(bool) for each in (model.detectors, model.observables))
    predictions, confidences = relay(model).classify(pack(detectors[first] ^ detectors[second]))
    assert np.array_equal(predictions, observables[first] ^ observables[second])
    assert confidences.min() > 0


def test_the_other_sector_halves_the_failures():
    model, events, flips = sampled(bicycle_code(6, 6, 0.06), 3000)
    own = np.arange(36)
    blind = relay(model.marginal(own, np.arange(model.num_observables))).classify(pack(unpack(events, 72)[:, own]))[0]
    assert 2 * (relay(model).classify(events)[0] != flips).any(axis=1).sum() < (blind != flips).any(axis=1).sum()


@pytest.mark.parametrize("size", [(6, 6), (18, 12)], ids=["always searched", "searched when disputed"])
def test_an_answer_depends_on_its_own_syndrome_alone(size):
    model, events, _ = sampled(bicycle_code(*size, 0.07), 100)
    classifier = relay(model)
    together = classifier.classify(events)
    with ThreadPoolExecutor(3) as threads:
        apart = list(threads.map(pickle.loads(pickle.dumps(classifier)).classify, np.split(events[::-1], [1, 34, 40])))
    for whole, pieces in zip(together, zip(*apart, strict=True), strict=True):
        assert np.array_equal(whole[::-1], np.concatenate(pieces))


def test_a_syndrome_that_no_errors_explain_has_no_confidence():
    model = ErrorModel.from_errors([(0.1, [0, 1, 2], [0]), (0.1, [0], []), (0.01, [], [0])], 3, 1)
    _, confidences = relay(model).classify(np.array([[0b010], [0b111]], dtype=np.uint8))
    assert confidences[0, 0] == 0
    assert confidences[1, 0] == pytest.approx(np.log(99), abs=0.01)
