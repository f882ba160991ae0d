"""Channels that are measured on a sample: their bias and their error bar, against repeated sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salem_core import Plan, Power
from salem_core._algebra import walsh
from salem_core._channels import ListedChannels
from salem_core._characterization import LEVELS, Samples
from salem_core._characterization.sampled.characterize import characterize_samples, measure_channels
from salem_core._mitigation.retarget import retargeted

# Three classes of errors on two bits, which often flip together.
PROBABILITIES = np.array([0.7, 0.2, 0.1])
CHANNELS = np.array([[0.97, 0.005, 0.01, 0.015], [0.85, 0.1, 0.01, 0.04], [0.7, 0.02, 0.08, 0.2]])
CLASSES = np.minimum(np.arange(LEVELS), 2)


def measured(rng, shots):
    counts = np.zeros((LEVELS, 4), dtype=np.int64)
    counts[:3] = rng.multinomial(shots, (PROBABILITIES[:, None] * CHANNELS).ravel()).reshape(3, 4)
    return measure_channels(Samples.joint(counts, counts), CLASSES, False)


def expectations(inversion):
    """What infinitely many shots of the true channels would give, for each character but the identity."""
    masses = PROBABILITIES * inversion.weights
    return (masses @ (inversion.multipliers * walsh(CHANNELS)) / masses.sum())[1:]


def excess(inversion):
    """The numerator of those expectations less their denominator, which adds up over the classes."""
    return PROBABILITIES @ inversion.weights * (expectations(inversion) - 1)


@pytest.mark.slow
def test_the_noise_of_a_small_sample_leaves_no_bias_in_each_class():
    rng, corrected, naive = np.random.default_rng(1), [], []
    for layer in (measured(rng, 300) for _ in range(8000)):
        corrected.append(excess(layer.inversion))
        naive.append(excess(ListedChannels(layer.probabilities, layer.channels, layer.rejected).inversion))
    error = np.std(corrected, axis=0) / len(corrected) ** 0.5
    assert (abs(np.mean(corrected, axis=0)) < 3.5 * error).all()
    assert (abs(np.mean(naive, axis=0)) > 7 * error).all()


@pytest.mark.parametrize("alpha", [0, 0.5, 2])
def test_the_sampling_error_is_the_scatter_of_the_worst_character(alpha):
    rng, protocol = np.random.default_rng(1), Power(alpha)
    layers = [measured(rng, 20_000) for _ in range(1000)]
    values = np.array([expectations(retargeted(layer, protocol)) for layer in layers])
    predicted = np.mean([layer.sampling_error(lambda each: protocol.targets(each)[0]) for layer in layers])
    assert predicted == pytest.approx((values.std(axis=0) / values.mean(axis=0)).max(), rel=0.08)


@given(st.integers(50, 10**6), st.integers(1, 10**4))
def test_a_bit_flip_has_its_closed_forms(right, wrong):
    counts = np.zeros((LEVELS, 2), dtype=np.int64)
    counts[0] = right + 2 * wrong, wrong
    shots = counts.sum()
    fidelity = 1 - 2 * wrong / shots
    weight = fidelity**2 - (1 - fidelity**2) / shots
    plan = Plan(characterize_samples(Samples(0 * counts, counts), "extlem", repeats=3))
    assert plan.overhead == pytest.approx(weight**-3)
    assert plan._inversions[0].multipliers[0] == pytest.approx([1, fidelity / weight])


def test_a_tiny_error_rate_keeps_its_digits():
    counts = np.zeros((LEVELS, 2), dtype=np.int64)
    counts[0] = 10**18, 1000
    plan = Plan(characterize_samples(Samples(0 * counts, counts), "extlem", repeats=10**15))
    assert plan.blowup_rate == pytest.approx(4)
