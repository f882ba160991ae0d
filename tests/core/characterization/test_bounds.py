"""The bounds that a recorded run gives with no model."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from salem_core._characterization import CommonSyndromes, Counts, lower_bounds, to_levels


def run(value, fidelities, shots, rng):
    """One byte of syndrome for each shot, which decides its fidelity, and whether its outcome is -1."""
    syndromes = np.minimum(rng.geometric(0.5, shots) - 1, len(fidelities) - 1).astype(np.uint8)
    return syndromes[:, None], rng.random((shots, 1)) < (1 - value * np.array(fidelities)[syndromes, None]) / 2


def best_bound(syndromes, minus):
    counts = Counts.of(to_levels(-1.0 * syndromes), minus, np.bitwise_count(syndromes)[:, 0])
    return max(lower_bounds(counts, 0, CommonSyndromes.of(syndromes, minus))).size


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(-1, 1), st.lists(st.floats(-1, 1), min_size=1, max_size=6), st.integers(1, 3000), st.integers(0, 99))
def test_no_bound_exceeds_the_value(value, fidelities, shots, seed):
    assert best_bound(*run(value, fidelities, shots, np.random.default_rng(seed))) <= abs(value)


def test_one_reliable_syndrome_gives_a_tight_bound_wherever_the_model_ranks_it():
    syndromes, minus = run(-0.8, [0.1, 0.2, 1, 0.1], 200_000, np.random.default_rng(0))
    stderr = np.sqrt((1 - 0.8**2) / np.sum(syndromes == 2))
    assert abs(1 - 2 * minus.mean()) < 0.25 < 0.8 - 7 * stderr < best_bound(syndromes, minus) < 0.8


def test_batches_add_up_and_a_table_counts_as_its_shots():
    syndromes, minus = run(0.5, [1, 0.8, 0.5], 5000, np.random.default_rng(0))
    whole = CommonSyndromes.of(syndromes, minus)
    rows, repeats = np.unique(np.hstack([syndromes, minus]), axis=0, return_counts=True)
    table = CommonSyndromes.of(np.ascontiguousarray(rows[:, :1]), rows[:, 1:] > 0, repeats)
    parts = CommonSyndromes.of(syndromes[:99], minus[:99]) + CommonSyndromes.of(syndromes[99:], minus[99:])
    for other in (table, parts):
        assert (other.shots.tolist(), other.flips.tolist()) == (whole.shots.tolist(), whole.flips.tolist())
    assert whole.is_ordered
    assert not table.is_ordered
    assert CommonSyndromes.of(np.sort(syndromes, axis=0), minus).is_sorted
