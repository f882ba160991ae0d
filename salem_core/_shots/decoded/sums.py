"""A weighted sum of observables that were each mitigated with classes of their own, on the same shots."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from salem_core._algebra import Floats
from salem_core._mitigation import Estimate


def weighted_sum(
    terms: Sequence[Estimate],
    coefficients: Floats,
    constant: float,
    channel_errors: Floats,
    shot_correlations: Floats | None,
    channel_correlations: Floats | None,
) -> Estimate:
    """The counts and the overhead are those of the term with the fewest effective shots.

    Args:
        channel_errors: The part of each term's error bar that comes from its channels, relative to its value.
        shot_correlations, channel_correlations: Between the terms, of the two parts. None takes the worst case.
    """
    values, stderrs = np.array([(term.value, term.stderr) for term in terms]).T
    # A value that was corrected for relaxation may have less error than its channels would give it.
    from_channels = np.clip(values * channel_errors, -stderrs, stderrs)
    from_shots = np.sqrt(np.maximum(stderrs**2 - from_channels**2, 0))
    variance = _variance(coefficients * from_shots, shot_correlations)
    variance += _variance(coefficients * from_channels, channel_correlations)
    doubts = [
        doubt._replace(size=abs(coefficient) * doubt.size)
        for term, coefficient in zip(terms, coefficients.tolist(), strict=True)
        if coefficient
        for doubt in term.doubts
    ]
    return replace(
        min(terms, key=lambda term: term.effective_shots),
        value=float(constant + coefficients @ values),
        stderr=math.sqrt(variance),
    )._with_doubts(doubts)


def _variance(errors: Floats, correlations: Floats | None) -> float:
    if correlations is None:
        return float(np.abs(errors).sum() ** 2)
    return max(float(errors @ correlations @ errors), 0)
