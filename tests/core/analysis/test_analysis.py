"""Each formula against brute force or Monte Carlo."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from salem_core import Gate, PauliChannel, Plan, characterize, encode, memory_program, simulate
from salem_core.analysis import (
    Scaling,
    best_method,
    bias_bound,
    binary_blowup_rate,
    geometric_overhead,
    harmonic_overhead,
    lower_bounds,
    memory_scaling,
    mid_shot_overhead,
    mid_shot_ratio,
    physical_scalings,
    program_scaling,
    pseudo_threshold,
    residual_bias,
    volume_boost,
)
from tests.helpers import steane_noise


def depolarizing(rate):
    return PauliChannel(dict.fromkeys("XYZ", rate / 3))


def test_the_harmonic_overhead_is_the_variance_of_the_weighted_mean():
    rng, probabilities, overheads = np.random.default_rng(0), [0.6, 0.3, 0.1], np.array([1.0, 9.0, np.inf])
    drawn = overheads[rng.choice(3, (4000, 200), p=probabilities)]
    means = (rng.choice([-1, 1], drawn.shape) / np.sqrt(drawn)).sum(axis=1) / (1 / drawn).sum(axis=1)
    assert 200 * means.var() == pytest.approx(harmonic_overhead(probabilities, overheads), rel=0.07)


@given(st.lists(st.tuples(st.floats(0.01, 1), st.floats(0, 1)), min_size=1, max_size=6))
def test_the_geometric_overhead_is_that_of_the_mean_error_rate_and_never_below_the_harmonic(classes):
    sizes, rates = np.transpose(classes)
    probabilities, overheads = sizes / sizes.sum(), np.exp(4 * rates)
    geometric = geometric_overhead(probabilities, overheads)
    assert geometric == pytest.approx(math.exp(4 * probabilities @ rates))
    assert harmonic_overhead(probabilities, overheads) <= geometric * (1 + 1e-12)


@pytest.mark.parametrize("channel", [depolarizing, lambda rate: PauliChannel({"X": rate})])
@pytest.mark.parametrize(("bad_rate", "share"), [(0.1, 0.9), (0.4, 0.7), (0.9, 0.3)])
def test_binary_rates_match_the_exact_inverses_of_weak_channels(channel, bad_rate, share):
    error, volume = 1e-5, 200_000
    bad = error * share / bad_rate
    good_cost, bad_cost = (channel(rate).inverse().norm ** 2 for rate in (error * (1 - share) / (1 - bad), bad_rate))
    rejecting = -volume * math.log((1 - bad) / good_cost)
    exact = {
        "inv-rej": rejecting,
        "inv-inv": -volume * math.log((1 - bad) / good_cost + bad / bad_cost),
        "inv-msrej": rejecting + math.log(((1 - bad) ** np.arange(volume)).mean()),
    }
    for method, log_overhead in exact.items():
        rate = binary_blowup_rate(method, bad_rate, share, bad_overhead=bad_cost, expected_errors=2)
        assert rate == pytest.approx(log_overhead / 2, rel=1e-3)


def test_the_bad_class_is_a_bit_flip_by_default():
    assert binary_blowup_rate("inv-inv", 0.3, 0.8) == pytest.approx(4 * (1 - 0.3 * 0.8))


@pytest.mark.parametrize(("width", "depth"), [(1, 1), (6, 1), (1, 6), (3, 3), (2, 5)])
def test_mid_shot_time_matches_every_pattern_of_rejections(width, depth):
    acceptance, time = 0.8, 0.0
    for pattern in itertools.product([False, True], repeat=width * depth):
        steps = pattern.index(True) // width + 1 if any(pattern) else depth
        time += steps / depth * math.prod(1 - acceptance if rejected else acceptance for rejected in pattern)
    expected = time / acceptance ** (width * depth)
    assert mid_shot_overhead(acceptance, width, depth) == pytest.approx(expected)
    rate = -math.log(acceptance)
    scaling = Scaling(method="inv-msrej", error_rate=0.1, growth=rate, stop_rate=rate, width=width)
    assert scaling.overhead(width * depth) == pytest.approx(expected)


@pytest.mark.parametrize("rejections", [0.05, 1, 30])
def test_the_mid_shot_ratio_is_the_limit_of_deep_circuits(rejections):
    overhead = mid_shot_overhead(math.exp(-rejections / 1e7), 10, 10**6)
    assert mid_shot_ratio(rejections) == pytest.approx(math.log(overhead) / rejections, rel=1e-4)
    assert mid_shot_ratio([0, 1e9]) == pytest.approx([0.5, 1])


def test_lower_bounds_are_the_inverse_fisher_information_of_a_measured_qubit():
    probabilities, rates, depth = np.array([0.9, 0.1]), np.array([0.02, 0.4]), 3

    def information(fidelity):
        """About <Z> at 0, from the derivative of the two outcomes' probabilities."""
        return sum((sign * fidelity / 2) ** 2 / 0.5 for sign in (1, -1))

    histories = [list(each) for each in itertools.product(range(2), repeat=depth)]
    chances, fidelities = np.transpose([(probabilities[h].prod(), (1 - 4 * rates[h] / 3).prod()) for h in histories])
    channels = list(map(depolarizing, rates))
    extlem, salem = lower_bounds(probabilities, channels, depth)
    assert extlem == pytest.approx(1 / information(chances @ fidelities))
    assert salem == pytest.approx(1 / (chances @ information(fidelities)))
    assert salem < extlem
    assert salem < harmonic_overhead(probabilities, [each.inverse().norm ** 2 for each in channels]) ** depth


def test_the_lower_bound_follows_the_best_kept_pauli_unless_one_is_named():
    channel = PauliChannel({"X": 0.1, "Y": 0.01, "Z": 0.02})
    assert lower_bounds([1], [channel]) == pytest.approx((0.94**-2,) * 2)
    assert lower_bounds([1], [channel], observable="Z") == pytest.approx((0.78**-2,) * 2)


@given(st.lists(st.floats(0, 0.1), min_size=12, max_size=12), st.integers(1, 4))
def test_the_bias_bound_holds_over_all_histories(rates, volume):
    channels = [PauliChannel(dict(zip("XYZ", each, strict=True))) for each in np.reshape(rates, (4, 3))]
    actual, assumed, probabilities = channels[:2], channels[2:], np.array([0.7, 0.3])
    overheads = np.array([each.inverse().norm ** 2 for each in assumed])
    bound = bias_bound(probabilities, overheads, list(map(residual_bias, actual, assumed)), volume)
    histories = [list(each) for each in itertools.product(range(2), repeat=volume)]
    weights = [(probabilities / overheads)[each].prod() for each in histories]
    for pauli in "XYZ":
        left = np.array([a.fidelity(pauli) / b.fidelity(pauli) for a, b in zip(actual, assumed, strict=True)])
        assert abs(np.average([left[each].prod() for each in histories], weights=weights) - 1) <= bound + 1e-12


def test_the_bias_bound_is_reached_by_overestimated_bit_flips_and_ignores_rejected_classes():
    bias = residual_bias(PauliChannel({"X": 0.1}), PauliChannel({"X": 0.11}))
    assert bias_bound([0.5, 0.5], [2, np.inf], [bias, 1], 7) == pytest.approx((0.8 / 0.78) ** 7 - 1)


def test_physical_errors_match_a_sampled_qubit():
    rng, (bare, em) = np.random.default_rng(1), physical_scalings(0.01, 50, gates=2)
    # A budget of 4 encoded shots buys 200 physical ones. Two of the three Paulis flip Z.
    means = (1 - 2 * (rng.binomial(2 * 60, 0.01 * 2 / 3, (3000, 200)) % 2)).mean(axis=1)
    assert bare.bias(60) == pytest.approx(1 - means.mean(), abs=0.004)
    assert em.total_error(60, 4) == pytest.approx((means / means.mean()).std(), rel=0.06)
    assert bare.total_error(60, 4) == pytest.approx(1 - means.mean() + means.std(), abs=0.008)


SALEM = Scaling(method="inv-msrej", error_rate=1e-3, growth=2.5e-3, stop_rate=1e-3)


def test_the_largest_volume_matches_a_scan():
    bare, em = physical_scalings(1e-3, 20)
    scanned = [sum(each.total_error(v, 1e4) <= 0.05 for v in range(1, 3000)) for each in (bare, em, SALEM)]
    assert [each.largest_volume(0.05, 1e4) for each in (bare, em, SALEM)] == scanned
    assert volume_boost(SALEM, bare, 0.05, 1e4) == scanned[2] / scanned[0]
    assert SALEM.largest_volume(0.05, 100) == 0
    assert Scaling(method="ec", error_rate=0).largest_volume(0.05, 1e4) == math.inf


def test_the_best_method_has_the_least_error_or_else_the_largest_volume():
    bare, em = physical_scalings(2e-3, 20)
    assert best_method([bare, em, SALEM], 100, 0.05, 1e4) is em
    assert best_method([bare, em, SALEM], 1500, 0.05, 1e4) is SALEM
    assert best_method([bare, em, SALEM], 10**12, 0.05, 1e4) is SALEM


def test_thresholds_are_where_the_total_errors_cross():
    def encoded(method, p):
        rate = 100 * p**2
        growth = {"ec": 0, "extlem": 4, "fine": 2}[method] * rate
        return Scaling(method=method, error_rate=rate, growth=growth, decay=0 if growth else 2 * rate)

    def excess(p, method, size):
        unencoded = physical_scalings(p, 155)[method != "ec"]
        return math.log(encoded(method, p).total_error(size / p, 1e30) / unencoded.total_error(size / p, 1e30))

    found = {}
    for method, size in ("ec", 2.5), ("extlem", 2.5), ("fine", 2.5), ("extlem", 10), ("fine", 10):
        grid = {p: encoded(method, p) for p in np.geomspace(1e-3, 2e-2, 25)}
        found[method, size] = pseudo_threshold(grid, 155, size)
        assert found[method, size] == pytest.approx(brentq(excess, 1e-3, 2e-2, (method, size)), rel=2e-3)
    assert found["extlem", 2.5] < found["extlem", 10] < found["ec", 2.5] < found["fine", 10]
    assert math.isnan(pseudo_threshold({p: encoded("ec", p) for p in (1e-4, 1e-3)}, 155))


@pytest.mark.parametrize("method", ["extlem", "inv-msrej", "fine"])
def test_a_short_memory_predicts_a_long_one(method):
    noise, volume = steane_noise(1e-4), 300_000
    plan = Plan(characterize(memory_program(volume, noise=noise), method))
    assert memory_scaling(method, noise=noise, volume=volume).overhead(volume) == pytest.approx(plan.overhead, rel=2e-3)


@pytest.mark.parametrize("method", ["ec", "ec-ps"])
def test_the_bias_of_a_block_of_two_qubits_is_predicted(method):
    settings = {"code": "iceberg", "noise": steane_noise(4e-3)}
    program = memory_program(20, **settings)
    (estimate,) = simulate(program, Plan(characterize(program, method)), 100_000, seed=1).estimates()
    bias = memory_scaling(method, volume=20, **settings).bias(20)
    assert abs(1 - estimate.value - bias) < 3 * estimate.stderr < bias / 2


def test_a_program_is_exact_at_its_own_volume_and_its_bias_is_bounded():
    gates = [Gate("x", (0,)), Gate("x", (1,)), Gate("x", (1,))] * 40
    program = encode(gates, "ZZ", noise=steane_noise(2e-3))
    plan = Plan(characterize(program, "inv-msrej", threshold=0.2))
    assert program_scaling(plan.characterization).overhead(program.volume) == pytest.approx(plan.overhead)
    plan = Plan(characterize(program, "ec"))
    (estimate,) = simulate(program, plan, 4000, seed=1).estimates()
    assert 1 - estimate.value < program_scaling(plan.characterization).bias(program.volume) < 2 * (1 - estimate.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: harmonic_overhead([0.5, 0.4], [1, 2]), "add up to 1"),
        (lambda: geometric_overhead([1], [1, 2]), "each class"),
        (lambda: binary_blowup_rate("fine", 0.5, 0.5), "inv-rej"),
        (lambda: binary_blowup_rate("inv-rej", 0, 0.5), "bad_error_rate"),
        (lambda: mid_shot_overhead(1.5, 1, 1), "acceptance"),
        (lambda: bias_bound([1], [np.inf], [0.1]), "no estimate"),
        (lambda: SALEM.shots(100, 0), "precision"),
        (lambda: SALEM.overhead(-1), "volume"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
