"""Values from an independent calculation of the Steane memory at p = 4e-4, and of a rotation circuit."""

import numpy as np
import pytest

from salem_core import Gate, PauliChannel, Plan, characterize, encode, memory_program, simulate, transition_tensor
from tests.core.exact import bloch_map, exact_bloch
from tests.helpers import MITIGATING, sigmas, steane_noise

NOISE = steane_noise(4e-4)


@pytest.fixture(scope="module")
def tensor():
    return transition_tensor("steane", NOISE)


@pytest.fixture(scope="module")
def clean_channels(tensor):
    return tensor.probabilities[:, 0].sum(axis=1)


def test_logical_error_rates(tensor):
    assert tensor.logical_channel([None])[1].error_rate == pytest.approx(9.2723e-5, rel=1e-4)
    later = tensor.logical_channel([None, None])[1]
    assert [later[pauli] for pauli in "XZY"] == pytest.approx([5.011e-5, 4.229e-5, 1.303e-5], rel=4e-4)


@pytest.mark.parametrize(("p", "rate"), [(4e-5, 1.0643e-6), (4e-4, 1.0544e-4), (2e-3, 2.5269e-3)])
def test_later_cycles(p, rate):
    program = memory_program(100_000, noise=steane_noise(p))
    assert characterize(program, "extlem", history=2).logical_error_rate == pytest.approx(rate, rel=1e-4)


def test_rejection_and_accepted_error_at_threshold_one_fifth(tensor, clean_channels):
    good = tensor.syndromes[clean_channels[:, 0] >= 0.8 * clean_channels.sum(axis=1)]
    probability, channel = tensor.logical_channel([good, good])
    assert (1 - probability, channel.error_rate) == pytest.approx((1.251e-4, 3.540e-5), rel=4e-4)


@pytest.mark.parametrize("history", [2, 3])
@pytest.mark.parametrize(
    ("method", "threshold", "rate"),
    [
        ("inv-rej", 0.2, 2.530),
        ("inv-inv", 0.2, 2.528),
        ("inv-msrej", 0.2, 1.994),
        ("inv-rej", 0.03, 2.614),
        ("inv-inv", 0.03, 2.595),
        ("extlem", None, 4.0),
    ],
)
def test_blowup_rates(method, threshold, rate, history):
    program = memory_program(round(1 / 1.0544e-4), noise=NOISE)
    plan = Plan(characterize(program, method, threshold=threshold, history=history))
    assert plan.blowup_rate == pytest.approx(rate, abs=0.02)


def test_fine_grained_rate_of_one_clean_cycle(clean_channels):
    plan = Plan(characterize(memory_program(1, noise=NOISE), "fine"))
    assert plan.blowup_rate == pytest.approx(2.584, abs=0.002)
    maximum_likelihood_error = 1 - clean_channels.max(axis=1).sum()
    assert np.log(plan.overhead) / maximum_likelihood_error == pytest.approx(2.938, abs=0.002)
    mean_weight = sum(
        row.sum() / PauliChannel(dict(zip("IXZY", row / row.sum(), strict=True))).inverse().norm ** 2
        for row in clean_channels
    )
    assert np.log(plan.overhead) == pytest.approx(-np.log(mean_weight), rel=1e-6)


@pytest.mark.parametrize(
    ("method", "basis", "value", "acceptance"),
    [("ec", "Z", 0.3552, 1), ("ec", "X", 0.4038, 1), ("ec-ps", "Z", 0.7263, 0.3559), ("ec-ps", "X", 0.7420, 0.3559)],
)
def test_simulated_decays(method, basis, value, acceptance):
    program = memory_program(8192, noise=NOISE, basis=basis)
    (estimate,) = simulate(program, Plan(characterize(program, method, threshold=0.2)), 40_000, seed=1).estimates()
    assert sigmas(estimate, value) < 3
    assert estimate.accepted / estimate.shots == pytest.approx(acceptance, abs=0.0075)


@pytest.mark.parametrize("method", MITIGATING)
def test_exact_bias_of_a_memory_is_under_a_thousandth_of_the_unmitigated_one(method):
    program = memory_program(60, noise=steane_noise(1e-3))
    unmitigated = 1 - exact_bloch(program, Plan(characterize(program, "ec")))[0][2]
    plan = Plan(characterize(program, method))
    bloch, _ = exact_bloch(program, plan)
    assert abs(bloch[2] - 1) < 1e-3 * unmitigated
    blind, _ = exact_bloch(program, Plan(characterize(program, method, history=1)))
    assert abs(blind[2] - 1) > 1e-2 * unmitigated


ROTATION_LAYER = [Gate("h", (0,), cycle=False), Gate("rz", (0,), 0.7)]


def rotation_example(method):
    """The length of the Bloch vector's error after 200 layers, with noisy preparation and readout."""
    program = encode(ROTATION_LAYER * 200, "Z", noise=steane_noise(1e-3))
    plan = Plan(characterize(program, method, threshold=0.2))
    ideal = (np.linalg.matrix_power(bloch_map(ROTATION_LAYER, False), 200) @ [1, 0, 0, 1])[1:]
    # Before the readout, the two transverse components are still there.
    return np.linalg.norm(exact_bloch(program, plan, stop=-1)[0] - ideal), plan.overhead


@pytest.mark.parametrize(("method", "error"), [("ec", 0.62), ("ec-ps", 0.10)])
def test_rotation_example_unmitigated(method, error):
    assert rotation_example(method)[0] == pytest.approx(error, abs=0.01)


@pytest.mark.parametrize(("method", "overhead"), [("extlem", 60), ("inv-rej", 8), ("inv-inv", 8), ("fine", 8)])
def test_rotation_example_mitigated(method, overhead):
    error, predicted = rotation_example(method)
    assert error < 1e-3
    assert predicted == pytest.approx(overhead, rel=0.2)
