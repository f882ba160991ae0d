"""How many batches of each circuit a program needs."""

import math
from collections import defaultdict
from collections.abc import Mapping

from salem_core._characterization.layers.batches import CALIBRATION, HAND_SIZES, SIMULATION, TRAINING, samples_of
from salem_core._characterization.rare.pool import Outcomes
from salem_core._circuits import LayerSource, Sampled
from salem_core._execution import Workers, tracked

Sizes = Mapping[LayerSource, int]

# With more logical errors than this in a shot, no number of shots gives an estimate, so a rough one will do.
_HOPELESS_ERRORS = 12


def outcomes_of(sampled: Sampled, sizes: Sizes, hand: int) -> Outcomes:
    return Outcomes.mixed(
        [
            (
                variant.share,
                samples_of(variant.source, sizes[variant.source]).outcomes(hand, sampled.label_map(variant)),
            )
            for variant in sampled.variants
        ]
    )


def allocate(
    counts: Mapping[Sampled, float], precision: float, workers: Workers, is_relative: bool = False
) -> dict[LayerSource, int]:
    """Doubles the samples where that gains most in a second, until the error is within ``precision`` or time is up.

    The error is that of an observable of size 1, after so many layers of each kind. If it ``is_relative``, it is that
    of their expected number of errors. Only the training pools decide, so the others are unbiased.
    """
    sizes = {variant.source: 1 for sampled in counts for variant in sampled.variants}
    for source in tracked(sizes, "characterizing layers", len(sizes)):
        samples_of(source, 1, workers=workers)
    errors = sum(n * outcomes_of(sampled, sizes, TRAINING).error_rate for sampled, n in counts.items())
    if is_relative:
        precision *= 2 * errors
    elif errors > _HOPELESS_ERRORS:
        return sizes
    allowed = min(source.seconds for source in sizes)
    while math.sqrt(sum((variances := _variances(counts, sizes)).values())) > precision:
        seconds = {source: samples_of(source, size).seconds for source, size in sizes.items()}
        affordable = [each for each in sizes if variances[each] and sum(seconds.values()) + seconds[each] <= allowed]
        if not affordable:
            break
        best = max(affordable, key=lambda source: variances[source] / seconds[source])
        sizes[best] += 1
        samples_of(best, sizes[best], workers=workers)
    return sizes


def _variances(counts: Mapping[Sampled, float], sizes: Sizes) -> dict[LayerSource, float]:
    """What each source adds. A logical error changes an outcome by up to 2, and layers share their samples."""
    deviations: dict[LayerSource, float] = defaultdict(float)
    for sampled, count in counts.items():
        for variant in sampled.variants:
            found = samples_of(variant.source, sizes[variant.source]).outcomes(TRAINING, sampled.label_map(variant))
            deviations[variant.source] += 2 * count * variant.share * math.sqrt(found.error_rate_variance)
    both_pools = sum(HAND_SIZES[TRAINING] / HAND_SIZES[hand] for hand in (CALIBRATION, SIMULATION))
    return {source: both_pools * deviation**2 for source, deviation in deviations.items()}
