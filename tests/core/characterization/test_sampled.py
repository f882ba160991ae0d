from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from salem_core import NoEstimateError
from salem_core._characterization.sampled.counts import LEVELS, Counts, to_levels
from salem_core._characterization.sampled.mismatch import describe_mismatch
from salem_core._characterization.sampled.partition import classes_for_threshold, optimal_classes
from salem_core._mitigation import ChannelErrors
from salem_core._shots import ChainedCopies
from tests.core.sampled import channels_of, processor_for
from tests.helpers import MITIGATING, sigmas

# A classifier with twenty levels, from a decoder that is mostly wrong to one that is nearly sure.
USED = np.arange(500, 520)
FREQUENCIES = 1.4 ** np.arange(20) / (1.4 ** np.arange(20)).sum()
ERROR_RATES = 1 / (1 + np.exp(np.linspace(-1.5, 7, 20)))


def draw(rng, shots, frequencies=FREQUENCIES, rates=ERROR_RATES):
    counts = np.zeros((LEVELS, 2), dtype=np.int64)
    counts[USED] = rng.multinomial(shots, (frequencies[:, None] * np.stack([1 - rates, rates], 1)).ravel()).reshape(
        -1, 2
    )
    return counts


@given(st.lists(st.floats(allow_nan=False), min_size=2, max_size=20))
def test_levels_keep_the_order(confidences):
    levels = to_levels(np.sort(confidences))
    assert (np.diff(levels) >= 0).all()
    assert 0 <= levels[0] <= levels[-1] < LEVELS


def test_small_integers_get_a_level_each():
    assert len(set(to_levels(np.arange(-32.0, 33)))) == 65


def test_classes_follow_real_steps_and_not_noise():
    rng, even = np.random.default_rng(1), np.full(20, 0.05)
    steps = optimal_classes(draw(rng, 200_000, even, np.repeat([0.4, 0.1, 0.01], [5, 7, 8])))[USED]
    assert all(steps[i - 1] > steps[i] for i in (5, 12))
    assert np.mean([optimal_classes(draw(rng, 5000, even, np.full(20, 0.1))).max() for _ in range(20)]) < 3


def test_a_threshold_cuts_where_the_error_rate_crosses_it():
    classes = classes_for_threshold(draw(np.random.default_rng(1), 10**8), 0.2)
    assert (classes[USED] == (ERROR_RATES > 0.2)).all()


def test_overheads_match_the_closed_forms_and_fall_with_more_classes():
    rng = np.random.default_rng(1)
    counts = draw(rng, 10**10), draw(rng, 10**10)
    costs = [processor_for(*counts, method).cost.overhead for method in ("extlem", "inv-rej", "inv-inv", "fine")]
    assert costs[0] == pytest.approx((1 - 2 * FREQUENCIES @ ERROR_RATES) ** -2, rel=1e-4)
    assert costs[-1] == pytest.approx(1 / (FREQUENCIES @ (1 - 2 * ERROR_RATES) ** 2), rel=1e-4)
    assert all(first > second for first, second in pairwise(costs))


@pytest.mark.parametrize("method", MITIGATING)
def test_coverage_includes_the_error_of_a_small_calibration(method):
    rng, covered, naive = np.random.default_rng(1), [], []
    for _ in range(600):
        processor = processor_for(draw(rng, 1500), draw(rng, 4500), method)
        tally = processor.tally_counts(draw(rng, 20_000))
        covered.append(sigmas(processor.estimate(tally), 1) < 2)
        naive.append(sigmas(tally._carrying(ChannelErrors()).estimates()[0], 1) < 2)
    assert 0.92 <= np.mean(covered) <= 0.98
    assert np.mean(naive) < 0.85


@pytest.mark.parametrize("method", ["extlem", "inv-msrej", "fine"])
def test_coverage_of_chained_copies(method):
    rng, covered, repeat = np.random.default_rng(1), [], 20
    for _ in range(300):
        processor = processor_for(draw(rng, 10_000), draw(rng, 30_000), method, repeat)
        chains, picks = ChainedCopies(processor, 2000), rng.choice(20, (2000, repeat), p=FREQUENCIES)
        for part in np.split(picks, [7], axis=1):
            chains.extend(USED[part], rng.random(part.shape) < ERROR_RATES[part])
        estimate = processor.estimate(chains.tally())
        covered.append(sigmas(estimate, 1) < 2)
    assert 0.92 <= np.mean(covered) <= 0.98
    assert estimate.observed_overhead == pytest.approx(processor.cost.overhead, rel=0.15)


def test_a_class_without_failures_is_not_perfect():
    counts = draw(np.random.default_rng(1), 1000, rates=np.zeros(20))
    processor = processor_for(counts, counts, "fine")
    assert channels_of(processor).error_rates[0] > 0
    assert processor.estimate(processor.tally_counts(1000 * counts)).stderr > 1 / 1000


def test_a_coin_gives_no_estimate():
    rng = np.random.default_rng(1)
    for method in MITIGATING:
        processor = processor_for(*(draw(rng, 10_000, rates=np.full(20, 0.5)) for _ in "tc"), method)
        with pytest.raises(NoEstimateError, match="coin"):
            processor.estimate(processor.tally_counts(draw(rng, 1000)))


def test_a_mismatch_in_rare_classes_is_found_and_chance_is_not():
    rng = np.random.default_rng(1)

    def counts(shots, frequencies=FREQUENCIES):
        return Counts(draw(rng, shots, frequencies)[None], np.array([shots, shots, 2 * shots]))

    assert not any(describe_mismatch(counts(200_000), counts(shots)) for shots in [3, 50, 1000, 50_000] * 50)
    tilted = FREQUENCIES * np.where(np.arange(20) < 5, 2, 1)
    assert "observable 0" in describe_mismatch(counts(200_000), counts(50_000, tilted / tilted.sum()))


@pytest.mark.parametrize("failures", [1, 3, 5, 10, 30])
def test_error_bars_hold_when_the_calibration_sees_few_failures(failures):
    shots, seen = 100_000, np.arange(100)
    rate, distances = failures / shots, []
    for wrong in seen:
        counts, data = np.zeros((2, LEVELS, 2), dtype=np.int64)
        counts[0], data[0] = (shots - wrong, wrong), (10**6 * (shots - failures), 10**6 * failures)
        processor = processor_for(0 * counts, counts, "extlem")
        distances.append(sigmas(processor.estimate(processor.tally_counts(data)), 1))
    chances = binom.pmf(seen, shots, rate)
    assert chances @ (np.array(distances) < 2) > 0.92
    assert chances @ (np.array(distances) > 4.1) < 1e-3


def test_a_small_calibration_with_clustered_events_raises_no_false_alarm():
    rng = np.random.default_rng(1)

    def counts(shots, rate=0.01):
        events = 2 * rng.poisson(rate, shots)
        return Counts(np.zeros((0, LEVELS, 2), dtype=int), np.array([shots, events.sum(), events @ events]))

    data = counts(100_000)
    assert sum(describe_mismatch(counts(shots), data) is not None for shots in [5, 20, 100] * 1000) <= 2
    assert "detection events" in describe_mismatch(counts(100_000, rate=0), counts(20, rate=2))
