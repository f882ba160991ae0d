"""Importance sampling against the enumeration of all fault paths of a small model."""

import numpy as np
import pytest
from scipy.stats import binom, chisquare

from salem_core._characterization.rare.characterize import _merged, sample_rare
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.job import Job
from salem_core._characterization.rare.moves import Moves
from salem_core._characterization.rare.paths import Paths
from salem_core._characterization.rare.splitting import REPLICATES, Ladder
from salem_core._characterization.rare.strata import Strata
from salem_core._characterization.sampled.counts import LEVELS, to_levels
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.sampled.rates import class_rates, logical_error_rate
from salem_core._decoding.error_model import ErrorModel
from salem_core._execution.runner import Runner
from tests.core.sampled import channels_of, processor_for

DETECTORS = 6


def chain(p):
    """A repetition code with unequal edges, some longer edges, hyperedges, and a constant flip."""
    errors = [(p * (1 + i % 3), [d for d in (i - 1, i) if 0 <= d < DETECTORS], [0] * (i == 0)) for i in range(7)]
    errors += [(p / 9, [0, 2], []), (p / 5, [3, 5], []), (p / 30, [1, 2, 4], []), (p / 20, [0, 3, 4, 5], [0])]
    return ErrorModel.from_errors([*errors, (1.0, [2], [0])], DETECTORS, 1)


def enumerated(model):
    """The faults, probability, syndrome and flip of every path."""
    bits = np.arange(1 << model.num_errors)[:, None] >> np.arange(model.num_errors) & 1
    probabilities = np.where(bits, model.probabilities, 1 - model.probabilities).prod(axis=1)
    syndromes = (bits @ model.detectors.toarray() + model.detector_flips) % 2 @ (1 << np.arange(DETECTORS))
    return bits, probabilities, syndromes, (bits @ model.observables.toarray() + model.observable_flips)[:, 0] % 2


def decoded(p):
    """The experiment under maximum likelihood, and its true masses[level, wrong]."""
    model = chain(p)
    _, probabilities, syndromes, flips = enumerated(model)
    joint = np.bincount(2 * syndromes + flips, probabilities).reshape(-1, 2)
    predictions, levels = joint.argmax(axis=1), to_levels(np.abs(np.log(joint[:, 0] / joint[:, 1])))
    truth = np.bincount(2 * levels[syndromes] + (predictions[syndromes] != flips), probabilities, 2 * LEVELS)
    return DecodedModel(model, lambda events: (predictions[events] > 0, levels[events]), 10**5), truth.reshape(-1, 2)


def run(experiment, sampling, budget, seed, precision=0.01):
    job = Job(experiment, Runner(1), "", np.random.SeedSequence(seed), lambda _: True)
    return sample_rare(job, sampling, precision, budget, budget)


def follows(paths, probabilities):
    numbers = ((1 << paths.faults) * (np.arange(paths.faults.shape[1]) < paths.sizes[:, None])).sum(axis=1)
    seen, expected = np.bincount(numbers, minlength=len(probabilities)), probabilities / probabilities.sum()
    assert not seen[expected == 0].any()
    common = expected * len(numbers) > 10
    seen, expected = (np.append(each[common], each[~common].sum()) for each in (seen, expected * len(numbers)))
    return chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_strata_have_exact_probabilities_and_draws():
    model = chain(0.1)
    bits, probabilities, *_ = enumerated(model)
    strata = Strata(model.probabilities / (1 - model.probabilities))
    np.testing.assert_allclose(strata.probabilities, np.bincount(bits.sum(axis=1), probabilities), rtol=1e-10)
    for size in (1, 3, 9):
        paths = strata.draw(np.full(50_000, size), np.random.default_rng(size))
        assert follows(paths, probabilities * (bits.sum(axis=1) == size))
        assert not follows(paths, probabilities**0.9 * (bits.sum(axis=1) == size))


def test_the_tail_bounds_the_strata_that_are_left_out():
    strata = Strata(np.full(5000, 1e-3 / (1 - 1e-3)))
    assert 0 < binom.sf(len(strata.probabilities) - 1, 5000, 1e-3) <= strata.tail < 1e-29


def test_moves_and_draws_give_the_model_at_a_scaled_noise():
    experiment, rng, scale = decoded(0.02)[0], np.random.default_rng(0), 4.0
    bits, probabilities, *_ = enumerated(experiment.model)
    scaled = probabilities * scale ** bits.sum(axis=1)
    assert follows(experiment.draw(30_000, scale, rng), scaled)
    paths, moves = Paths(np.zeros((30_000, 1), dtype=np.int64), np.zeros(30_000, dtype=np.int64)), Moves.of(experiment)
    for _ in range(100):
        paths, _ = moves.propose(paths, scale, rng)
    assert follows(paths, scaled)
    assert not follows(paths, probabilities * 3.7 ** bits.sum(axis=1))


def test_error_bars_cover_the_true_rates():
    experiment, truth = decoded(2e-3)
    failures = np.cumsum(truth[:, 1])
    classes, scores = 1 * (np.arange(LEVELS) <= np.searchsorted(failures, failures[-1] / 2)), []
    for seed in range(300):
        ((training, calibration),) = run(experiment, "weight", 10_000, seed).masses
        rate, error = logical_error_rate(training + calibration)
        found, bad = class_rates(calibration, classes), truth[classes == 1].sum(axis=0)
        scores.append(
            [(rate - truth[:, 1].sum()) / error, (found.rates[1] - bad[1] / bad.sum()) / found.variances[1] ** 0.5]
        )
    coverage = (np.abs(scores) < 1.96).mean(axis=0)
    assert np.all((coverage >= 0.92) & (coverage <= 0.98))


def test_splitting_finds_the_classes_at_very_low_noise():
    experiment, truth = decoded(1e-7)
    result = run(experiment, "splitting", 2_000_000, 0)
    ((training, calibration),) = result.masses
    rate, error = logical_error_rate(training + calibration)
    assert (result.sampling, result.doubts) == ("splitting", ())
    assert abs(rate - truth[:, 1].sum()) < 3 * error < 0.25 * rate < 1e-13
    processor = processor_for(training, calibration, "fine")
    found, masses = (
        class_rates(calibration, processor.classes),
        np.eye(len(processor.multipliers))[processor.classes].T @ truth,
    )
    assert np.all(np.abs(found.rates - masses[:, 1] / masses.sum(axis=1)) < 4 * found.variances**0.5)
    assert np.all(np.abs(found.probabilities - masses.sum(axis=1)) < 4 * found.probability_variances**0.5 + 1e-15)
    best = (4 * truth.prod(axis=1) / np.maximum(truth.sum(axis=1), 1e-300)).sum() / truth[:, 1].sum()
    assert processor.cost.blowup_rate == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("sampling", ["weight", "splitting"])
def test_no_failure_seen_is_not_perfect(sampling):
    model = ErrorModel.from_errors([(1e-3, [i], []) for i in range(8)], 8, 1)
    experiment = DecodedModel(
        model, lambda events: (np.zeros(events.shape, dtype=bool), np.full(events.shape, 600)), 10**5
    )
    (pair,) = run(experiment, sampling, 5000, 0).masses
    processor = processor_for(*pair, "fine")
    assert processor.cost.logical_error_rate == 0
    assert 0 < channels_of(processor).error_rates[0] < processor.plan.sampling_error < 1e-6


@pytest.mark.parametrize("seen_by_weight", [True, False])
def test_rightly_decoded_mass_that_splitting_missed_is_no_hidden_bias(seen_by_weight):
    unsure, fair, safe = to_levels(np.array([0.5, 8.0, 20.0]))
    truth = np.zeros((LEVELS, 2))
    truth[[unsure, fair, safe]] = [[2e-11, 1e-11], [3e-8, 1e-11], [1, 0]]
    weight, seen = 1e-9 if seen_by_weight else 1e-6, truth * [1, 0] * (truth > (1e-9 if seen_by_weight else 0.5))
    pair = tuple(
        Masses(
            share * seen, share * seen * weight, np.zeros((0, LEVELS, 2)), weight * (seen > 0), np.array(2 * weight**2)
        )
        for share in (0.25, 0.75)
    )
    replicates = truth * (truth < 0.5) * np.random.default_rng(0).uniform(0.7, 1.3, (REPLICATES, LEVELS, 2))
    replicates[:, fair, 0] /= 50
    ladder = Ladder(0, 2, np.ones(1), 1, np.tile([0.0, 1.0], (1, LEVELS, 1))).with_doubtful(safe)
    processor = processor_for(*_merged(pair, ladder, replicates), "fine")
    weights, factors = (
        np.exp(processor.log_weights)[processor.classes],
        (processor.signs * np.exp(processor.log_factors))[processor.classes],
    )
    bias = weights @ (factors * (truth @ [1, -1]) - truth.sum(axis=1))
    assert abs(bias) < 3 * processor.plan.sampling_error < 4e-11
