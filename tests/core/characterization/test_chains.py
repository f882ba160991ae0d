"""Importance sampling along chains of faults, against exact sums."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salem_core._characterization.rare.pool import Pool
from salem_core._characterization.rare.tilted import Tilted
from salem_core._decoding import ErrorModel


def lattice(length, width, probabilities):
    """Rows of nodes between two boundaries, with rungs and diagonals, so that chains can wander."""

    def node(x, y):
        return [y * length + x] if 0 <= x < length else []

    edges = [(node(x - 1, y) + node(x, y), [0] * (x == 0)) for x in range(length + 1) for y in range(width)]
    edges += [(node(x, y) + node(x, z), []) for x in range(length) for y, z in itertools.combinations(range(width), 2)]
    edges += [(node(x, y) + node(x + 1, y + 1), []) for x in range(length - 1) for y in range(width - 1)]
    errors = [(p, *edge) for p, edge in zip(itertools.cycle(probabilities), edges)]
    return ErrorModel.from_errors(errors, length * width, 1)


def happened(paths, count):
    listed = np.arange(paths.faults.shape[1]) < paths.sizes[:, None]
    return ((paths.faults[:, :, None] == np.arange(count)) & listed[:, :, None]).sum(axis=1) % 2 == 1


@given(st.integers(1, 4), st.integers(1, 4), st.lists(st.floats(0.003, 0.1), min_size=1, max_size=5), st.booleans())
def test_the_weights_restore_the_probability_of_every_fault(length, width, probabilities, postselects):
    model = lattice(length, width, probabilities)
    paths, weights = Tilted(model, tuple(range(length)) * postselects).draw(8000, np.random.default_rng(1))
    faults = happened(paths, model.num_errors)
    for values, exact in [(weights, 1), (weights * faults.sum(axis=1), model.probabilities.sum())]:
        assert abs(values.mean() - exact) < 4.5 * values.std() / len(values) ** 0.5
    assert faults.sum(axis=1).mean() > model.probabilities.sum() + 0.3


def test_a_failure_of_six_faults_is_measured_to_two_percent():
    """Majority voting among eleven bits."""
    p, model = 1e-3, lattice(10, 1, [1e-3])
    tilted = Tilted(model)
    paths, weights = tilted.draw(150_000, np.random.default_rng(1))
    wrong = happened(paths, 11).sum(axis=1, keepdims=True) > 5
    found = Pool.of(np.ones(wrong.shape, dtype=int), wrong, weights).outcomes(np.eye(2))
    exact = 462 * p**6 * (1 - p) ** 5 + 330 * p**7 * (1 - p) ** 4
    assert tilted.distance == 11
    assert abs(found.error_rate - exact) < 3 * found.error_rate_variance**0.5 < 0.06 * exact
    assert found.values.sum() == pytest.approx(1)
