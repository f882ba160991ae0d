"""The ways in which a wrong model may distort a confidence L, beyond a temperature."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from salem_core._algebra import Floats
from salem_core._characterization.self_calibrated.entries import Entries

# Each shape parameter takes these multiples of its width, with the prior of a Student's t distribution. Its long tails
# let the data choose a strong distortion.
_STEPS = np.array([-0.75, 0.75, -1.5, 1.5, -2.5, 2.5, -4, 4, -6, 6])
_DEGREES_OF_FREEDOM = 4
# These were chosen on simulated surface and repetition codes, as in benchmarks/bench_self_calibration.py.
_EVENTS_WIDTH = 0.06
_POWER_WIDTH = 0.06
_BURST_ONSET, _BURST_DECAYS, _BURST_LOG_PRIOR = 1.5, (0.2, 0.5, 1.2), -2.0
# At this confidence a power changes nothing.
_PIVOT = 2.0


class Form(NamedTuple):
    confidences: Floats
    log_prior: float


def unusualness(entries: Entries) -> Floats:
    """z: by how many standard deviations each has more events than usual. Quantiles keep bursts out of the usual."""
    low, median, high = np.sqrt(entries.event_quantiles(ndtr([-1, 0, 1])))
    # The square root of a Poisson count has the standard deviation 1/2.
    return (np.sqrt(entries.events) - median) / max((high - low) / 2, 0.5)


def burst_forms(confidences: Floats, unusual: Floats) -> Iterator[Form]:
    """L itself, and L fading away in the shots with far too many events, which a burst of noise has struck."""
    yield Form(confidences, 0.0)
    for decay in _BURST_DECAYS:
        yield Form(confidences * np.exp(-decay * np.maximum(unusual - _BURST_ONSET, 0)), _BURST_LOG_PRIOR)


def smooth_forms(confidences: Floats, unusual: Floats) -> Iterator[Form]:
    """L itself, and two families.

    In one the temperature grows by exp(b z). In the other, L is raised to the power exp(c), so that sure shots can be
    more or less overconfident than doubtful ones.
    """
    yield Form(confidences, 0.0)
    log_priors = -(_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(_STEPS**2 / _DEGREES_OF_FREEDOM)
    for step, log_prior in zip(_STEPS, log_priors, strict=True):
        yield Form(confidences * np.exp(-step * _EVENTS_WIDTH * unusual), log_prior)
        powers = np.abs(confidences / _PIVOT) ** np.exp(step * _POWER_WIDTH)
        yield Form(np.sign(confidences) * _PIVOT * powers, log_prior)
