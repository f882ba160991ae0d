import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.posterior.beliefs import OWN, Beliefs
from salem_core._decoding.posterior.lanes import from_lanes, to_lanes
from salem_core._decoding.posterior.order import SweepOrder
from salem_core._decoding.posterior.posterior import Posterior
from salem_core._decoding.posterior.pruned import PrunedSweep
from salem_core._decoding.syndromes import pack

DETECTORS, OBSERVABLES = 6, 2
SYNDROMES = np.arange(1 << DETECTORS)[:, None] >> np.arange(DETECTORS) & 1 == 1


def errors(probabilities):
    bits = st.sets(st.integers(0, DETECTORS - 1), max_size=4), st.sets(st.integers(0, OBSERVABLES - 1))
    return st.lists(st.tuples(probabilities, *(each.map(list) for each in bits)), max_size=9)


def brute_force(errors):
    """P(syndrome, class), by a sum over all sets of errors."""
    joint = np.zeros((1 << DETECTORS, 1 << OBSERVABLES))
    for happened in itertools.product([False, True], repeat=len(errors)):
        chance, syndrome, logical = 1.0, 0, 0
        for (p, detectors, observables), happens in zip(errors, happened, strict=True):
            chance *= p if happens else 1 - p
            syndrome ^= happens * sum(1 << bit for bit in detectors)
            logical ^= happens * sum(1 << bit for bit in observables)
        joint[syndrome, logical] += chance
    return joint


def conditional(joint):
    possible = joint.any(axis=1)
    return possible, joint[possible] / joint[possible].sum(axis=1, keepdims=True)


def lattice(size, rounds, p=0.01):
    """A repetition code with faulty measurements."""
    errors = [(p, [k, k + size], []) for k in range(size * (rounds - 1))]
    for start in range(0, size * rounds, size):
        errors += [(p, [start], [0]), (p, [start + size - 1], [])]
        errors += [(p, [k, k + 1], []) for k in range(start, start + size - 1)]
    return ErrorModel.from_errors(errors, size * rounds, 1)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(errors(st.floats(1e-6, 1 - 1e-6) | st.sampled_from([0, 0.5, 1])))
def test_the_posterior_equals_brute_force(errors):
    posterior = Posterior(ErrorModel.from_errors(errors, DETECTORS, OBSERVABLES))
    possible, expected = conditional(brute_force(errors))
    found = posterior.probabilities(pack(SYNDROMES))
    np.testing.assert_allclose(found[possible], expected, rtol=1e-9)
    np.testing.assert_array_equal(found[~possible], 0.25)
    flips, ratios = posterior.classify(pack(SYNDROMES[possible]))
    flipped = np.exp(-np.logaddexp(0, np.where(flips, -ratios, ratios)))
    np.testing.assert_allclose(flipped, expected @ [[0, 0], [1, 0], [0, 1], [1, 1]], rtol=1e-9)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(errors(st.floats(0.1, 0.45)).filter(lambda errors: any(each[1] for each in errors)))
def test_a_wide_beam_is_exact_whatever_steers_it(errors):
    model = ErrorModel.from_errors(errors, DETECTORS, OBSERVABLES)
    possible, expected = conditional(brute_force(errors))
    odds = np.tile(np.exp(-model.weights), (len(expected), 1))
    outlook = np.random.default_rng(1).uniform(0.2, 2, (len(expected), model.detectors.nnz))
    masses = PrunedSweep.of(SweepOrder.of(model), model).masses(SYNDROMES[possible], odds, outlook, 256)
    np.testing.assert_allclose(masses / masses.sum(axis=1, keepdims=True), expected, atol=1e-9)


def test_beliefs_are_exact_on_a_tree_and_leave_out_the_own_detectors():
    errors = [(0.1, [0], [0]), (0.2, [0, 1], [0]), (0.05, [1, 2], []), (0.3, [2], []), (0.15, [0], [])]
    beliefs = Beliefs.of(ErrorModel.from_errors(errors, 3, 1), np.array([OWN, 0, 0]))
    odds = from_lanes(beliefs.propagate(to_lanes(SYNDROMES[:8, :3]), outlook=False)[0], 8)
    others = brute_force([(p, [d for d in detectors if d], flips) for p, detectors, flips in errors])[np.arange(8) & 6]
    np.testing.assert_allclose(odds[:, 0], others[:, 1] / others[:, 0], rtol=1e-9)


def test_the_frontier_is_found_in_shuffled_detectors_and_does_not_grow_with_depth():
    model = lattice(5, 300)
    shuffled = model.marginal(np.random.default_rng(1).permutation(model.num_detectors), np.arange(1))
    assert SweepOrder.of(model).width == SweepOrder.of(lattice(5, 10)).width == 6
    assert SweepOrder.of(shuffled).width <= 12


def test_a_deep_sweep_does_not_underflow():
    model = lattice(3, 2000, p=1e-5)
    events = pack(lattice(3, 2000, p=0.002).sample(4, np.random.default_rng(1)))
    assert np.bitwise_count(events).sum(axis=1).min() > 25
    shifted = model.marginal(np.arange(model.num_detectors)[::-1], np.arange(1))
    backwards = pack(np.unpackbits(events, axis=1, bitorder="little")[:, ::-1])
    found = Posterior(model).probabilities(np.vstack([events, ~events]))
    np.testing.assert_allclose(found, Posterior(shifted).probabilities(np.vstack([backwards, ~backwards])), rtol=1e-9)
    assert (found[:4].max(axis=1) > 0.6).any()


def test_a_state_of_the_pruned_sweep_may_be_wider_than_a_word():
    rng = np.random.default_rng(1)
    errors = [(0.004, rng.choice(300, 5, replace=False).tolist(), [0] * (k % 2)) for k in range(600)]
    model = ErrorModel.from_errors(errors, 300, 1)
    faults = (rng.random((30, 600)) < 0.004).astype(int)
    assert SweepOrder.of(model).width > 128
    flips, _ = Posterior(model, max_states=4096).classify(pack(faults @ model.detectors % 2))
    np.testing.assert_array_equal(flips, faults @ model.observables % 2)


def test_a_pruned_sweep_has_no_confidence_in_an_impossible_syndrome():
    model = ErrorModel.from_errors([(0.1, range(40), [0]), (0.1, range(40), []), (0.1, range(20), [])], 40, 1)
    posterior = Posterior(model, max_states=2)
    assert posterior.sweeps == {"pruned"}
    assert posterior.classify(pack(np.arange(40)[None] % 2))[1] < 0.1


def test_sampled_events_have_the_rates_of_the_model():
    model = ErrorModel.from_errors([(0.3, [0, 1], []), (0.9, [1], []), (0.5, [2], [])], 3, 0)
    np.testing.assert_allclose(model.sample(40_000, np.random.default_rng(1)).mean(axis=0), [0.3, 0.66, 0.5], atol=0.01)


def test_a_pickle_keeps_the_settings_and_drops_the_caches():
    posterior = Posterior(lattice(4, 4), max_states=8)
    size, events = len(pickle.dumps(posterior)), pack(np.eye(16, dtype=bool))
    answers = posterior.classify(events)
    assert len(pickle.dumps(posterior)) < size + 100
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(posterior)).classify(events), answers)


@pytest.mark.parametrize("options", [{"max_states": 1}, {"max_states": 2.5}, {"max_states": 1 << 30}, {"workers": 0}])
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Posterior(lattice(3, 3), **options)


def test_the_joint_posterior_of_many_observables_is_refused():
    with pytest.raises(ValueError, match="use classify"):
        Posterior(ErrorModel.from_errors([], 1, 13)).probabilities(np.zeros((1, 1), dtype=np.uint8))
