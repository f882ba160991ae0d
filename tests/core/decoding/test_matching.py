"""The matcher and its gaps, against PyMatching and against enumeration."""

import numpy as np
import pymatching
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salem_core._decoding import CorrelatedClassifier, ErrorModel, Screen, pack
from salem_core._decoding.matching.blossom import match, trace_pairs
from salem_core._decoding.matching.passes import GAP_CAP
from salem_core._decoding.matching.state import Adjacency, Matcher
from salem_core._execution import lean_kernel

SEEDS = st.integers(0, 2**32)


@lean_kernel()
def matched_edges(matcher, events, edges):
    return trace_pairs(matcher, edges) if match(matcher, events) else -1


def random_edges(rng, size, extra, exits):
    """A connected graph with so many more edges than a tree, and so many edges to the boundary, node ``size``."""
    tree = {(int(rng.integers(max(node - 3, 0), node)), node) for node in range(1, size)}
    more = {tuple(sorted(rng.choice(size, 2, replace=False).tolist())) for _ in range(extra)}
    return np.array(sorted(tree | more | {(int(node), size) for node in rng.integers(size, size=exits)}))


def lightest(ends, weights, size, events):
    peer = pymatching.Matching()
    for (first, second), weight in zip(ends.tolist(), weights.tolist(), strict=True):
        if second == size:
            peer.add_boundary_edge(first, weight=weight)
        else:
            peer.add_edge(first, second, weight=weight)
    return peer.decode(events, return_weight=True)[1]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(SEEDS, st.integers(2, 60), st.integers(0, 3), st.sampled_from([2, 5, 1000]), st.sampled_from([0.3, 0.9]))
def test_matchings_explain_the_events_and_weigh_what_pymatchings_do(seed, size, exits, spread, density):
    # Few distinct weights give ties and zeros, and dense events give nested blossoms.
    rng = np.random.default_rng(seed)
    ends = random_edges(rng, size, size, exits)
    matcher = Matcher.of(Adjacency.of(ends, np.zeros(len(ends), dtype=int), np.zeros(len(ends), dtype=bool), size))
    found = np.empty(size * size, dtype=np.int64)
    for _ in range(4):
        weights, events = 2 * rng.integers(spread, size=len(ends)), rng.random(size) < density
        weights[0] = 2
        matcher.arcs["weight"] = weights[matcher.arcs["edge"]]
        count = matched_edges(matcher, np.flatnonzero(events), found)
        assert (count < 0) == (exits == 0 and events.sum() % 2 == 1)
        if count >= 0:
            np.testing.assert_array_equal(np.bincount(ends[found[:count]].ravel(), minlength=size)[:size] % 2, events)
            assert weights[found[:count]].sum() == pytest.approx(lightest(ends, weights, size, events), abs=0.1)


def class_weights(ends, weights, flips, size):
    """The least weight of any set of edges, as [syndrome, flip], by trying each edge with and without."""
    table, effects = np.full(2 << size, np.inf), np.arange(2 << size)
    table[0] = 0
    for (first, second), weight, flip in zip(ends.tolist(), weights, flips.tolist(), strict=True):
        table = np.minimum(table, table[effects ^ (2 << first | 2 << second | flip) % (2 << size)] + weight)
    return table.reshape(-1, 2)


def all_syndromes(size):
    return pack(np.arange(1 << size)[:, None] >> np.arange(size) & 1 == 1)


def lattice(rng, rows, columns, wraps):
    """A grid whose left and right sides are two boundaries or are joined. Edges out of the left side flip."""
    nodes = np.arange(rows * columns).reshape(rows, columns)
    pairs = [(nodes[:-1], nodes[1:]), (nodes[:, :-1], nodes[:, 1:]), (nodes[:-1, :-1], nodes[1:, 1:])]
    boundary = np.full(rows, nodes.size)
    pairs += [(nodes[:, 0], nodes[:, -1])] if wraps else [(nodes[:, -1], boundary), (nodes[:, 0], boundary)]
    ends = np.concatenate([np.stack([first.ravel(), second.ravel()], axis=1) for first, second in pairs])
    return ends, rng.uniform(1.5, 4, len(ends)), np.arange(len(ends)) >= len(ends) - rows


@pytest.mark.parametrize("wraps", [False, True], ids=["on the boundary", "on a bulk cycle"])
def test_the_gap_is_never_too_small_and_nearly_always_exact_for_any_number_of_events(wraps):
    size = 15
    ends, weights, flips = lattice(np.random.default_rng(0), 3, 5, wraps)
    errors = zip(1 / (1 + np.exp(weights)), ends.tolist(), flips.tolist(), strict=True)
    model = ErrorModel.from_errors([(p, [n for n in ns if n < size], [0] * f) for p, ns, f in errors], size, 1)
    even, odd = class_weights(ends, weights, flips, size).T
    predictions, gaps = (each[:, 0] for each in CorrelatedClassifier.of(model).classify(all_syndromes(size)))
    possible = np.isfinite(even)
    assert possible.mean() == (0.5 if wraps else 1)
    assert not gaps[~possible].any()
    difference = even[possible] - odd[possible]
    clear = np.abs(difference) > 0.01
    np.testing.assert_array_equal(predictions[possible][clear], difference[clear] > 0)
    excess = gaps[possible] - np.minimum(np.abs(difference), GAP_CAP)
    assert excess.min() > -0.01
    assert np.mean(excess < 0.01) > 0.95


@settings(max_examples=20, deadline=None, derandomize=True)
@given(SEEDS, st.sampled_from([1.0, 3.0, 6.0]))
def test_the_screen_passes_only_shots_with_a_larger_gap(seed, threshold):
    size = 14
    ends, weights, flips = lattice(np.random.default_rng(seed), 2, 7, wraps=False)
    even, odd = class_weights(ends, weights, flips, size).T
    is_safe, predictions = Screen.of(ends, weights, flips, size).run(all_syndromes(size), threshold)
    assert np.abs(even - odd)[is_safe].min() > threshold
    np.testing.assert_array_equal(predictions[is_safe], (odd < even)[is_safe])
    assert is_safe.sum() > (np.abs(even - odd) > threshold).sum() / 2
