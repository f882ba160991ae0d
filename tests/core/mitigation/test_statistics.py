from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salem_core import (
    METHODS,
    CircuitNoise,
    Extrapolation,
    Gate,
    NoEstimateError,
    Plan,
    Power,
    Tally,
    characterize,
    encode,
    memory_program,
    simulate,
)
from tests.core.exact import exact_bloch
from tests.helpers import sigmas, steane_noise


def random_shots(seed, shots=300):
    rng = np.random.default_rng(seed)
    log_weights = np.where(rng.random(shots) < 0.2, -np.inf, -rng.exponential(size=shots))
    return log_weights, rng.exponential(size=shots), rng.choice([-1.0, 1.0], (shots, 2))


def tally(*arrays):
    return Tally.from_shots(*arrays, bounds=np.ones(arrays[2].shape[1]))


@given(st.integers(0, 1000), st.integers(0, 300))
def test_tallies_merge_to_the_tally_of_all_shots(seed, cut):
    shots = random_shots(seed)
    numbers = attrgetter("value", "stderr", "shots", "accepted", "effective_shots", "observed_overhead")
    merged = tally(*(each[:cut] for each in shots)) + tally(*(each[cut:] for each in shots))
    for got, wanted in zip(merged.estimates(), tally(*shots).estimates(), strict=True):
        assert numbers(got) == pytest.approx(numbers(wanted))


def test_the_estimate_is_the_weighted_mean_however_small_the_weights():
    log_weights, log_factors, outcomes = random_shots(1)
    wanted = np.average(np.exp(log_factors) * outcomes[:, 0], weights=np.exp(log_weights))
    assert tally(log_weights - 5000, log_factors, outcomes).estimates()[0].value == pytest.approx(wanted)


def test_no_accepted_shot_gives_no_number():
    with pytest.raises(NoEstimateError, match="none of the 5 shots"):
        tally(np.full(5, -np.inf), np.zeros(5), np.ones((5, 1))).estimates()


def test_few_effective_shots_give_a_warning():
    even, lopsided = np.zeros(1000), np.append(np.full(998, -20.0), [0, 0])
    assert not tally(even, even, np.ones((1000, 1))).estimates()[0].warnings
    assert "2.0 effective shots" in tally(lopsided, even, np.ones((1000, 1))).estimates()[0].warnings[0]


def test_shots_that_all_agree_still_get_an_error_bar():
    program = memory_program(1, noise=steane_noise(1e-4))
    (estimate,) = simulate(program, Plan(characterize(program, "extlem")), 1000, seed=1).estimates()
    assert estimate.value > 1
    assert sigmas(estimate, 1) < 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_two_sigma_intervals_cover_the_truth(method):
    gates = [Gate("ry", (0,), 0.2), Gate("id", (0,))] * 8
    program = encode(gates, "X", noise=steane_noise(4e-3))
    plan = Plan(characterize(program, method, history=3))
    truth = np.sin(1.6) if method[:2] != "ec" else exact_bloch(program, plan)[0][2]
    covered = [sigmas(simulate(program, plan, 1500, seed=seed).estimates()[0], truth) < 2 for seed in range(400)]
    assert 0.92 <= np.mean(covered) <= 0.98


def tally_of(angle=0.5, method="inv-rej", observable="ZI", gate="x", protocol=None, seed=1, threshold=0.2):
    gates = [Gate("ry", (0,), angle), Gate(gate, (1,))]
    program = encode(gates, "ZZ", code="repetition-3", noise=CircuitNoise(two_qubit=0.01))
    plan = Plan(characterize(program, method, threshold=threshold), protocol)
    return simulate(program, plan, 100, observables=[observable], seed=seed)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"angle": 0.6}, "programs"),
        ({"gate": "z"}, "programs"),
        ({"method": "ec"}, "methods"),
        ({"protocol": Power(2)}, "methods"),
        ({"observable": "IZ"}, "observables"),
    ],
)
def test_tallies_that_estimate_different_values_do_not_add(change, name):
    with pytest.raises(ValueError, match=f"different {name} cannot be added"):
        tally_of() + tally_of(seed=2) + tally_of(**change)


@pytest.mark.parametrize("protocol", [None, Extrapolation()])
def test_sum_adds_the_tallies_of_one_experiment_and_keeps_what_they_are_of(protocol):
    tallies = [tally_of(protocol=protocol, seed=seed) for seed in range(3)]
    assert sum(tallies).shots == 300
    assert sum(tallies).estimates() == (tallies[0] + tallies[1] + tallies[2]).estimates()
    with pytest.raises(ValueError, match="different observables"):
        sum([*tallies, tally_of(protocol=protocol, observable="IZ")])
