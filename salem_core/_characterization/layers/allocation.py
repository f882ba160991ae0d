"""How many batches of each circuit a program needs."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from salem_core._algebra import Floats
from salem_core._characterization.layers.batches import CALIBRATION, HAND_SIZES, SIMULATION, TRAINING, samples_of
from salem_core._characterization.rare.pool import Pool, PoolOutcomes
from salem_core._circuits import LayerSource, Sampled, Variant
from salem_core._execution import Workers, memoize, tracked

Sizes = Mapping[LayerSource, int]

# With more logical errors than this in a shot, no number of shots gives an estimate, so a rough one will do.
_HOPELESS_ERRORS = 12


class PoolReading(NamedTuple):
    """A pool as one kind of layer reads it. The other fields are as in ``Pool.outcomes``."""

    pool: Pool
    label_map: Floats
    possible: int

    @classmethod
    def of(cls, source: LayerSource, batches: int, hand: int, label_map: Floats) -> Self:
        """The errors that fire no detector come before the map."""
        batch = samples_of(source, batches)
        pool, labels = batch.pools[hand], np.arange(len(batch.undetected))
        # Building the model takes time, and is needless once every observable has been seen to fail.
        possible = pool.failed if pool.failed == labels[-1] else _flippable(source)
        return cls(pool, batch.undetected[labels[:, None] ^ labels] @ label_map, possible)

    @property
    def outcomes(self) -> PoolOutcomes:
        return self.pool.outcomes(self.label_map, self.possible)


@memoize(lambda _: 8)
def _flippable(source: LayerSource) -> int:
    """A mask of the observables that some detectable error flips. Under pure phase noise, no Z is among them."""
    flipped = source.build().experiment.model.observables.sum(axis=0)
    return sum(1 << int(observable) for observable in np.flatnonzero(flipped))


def readings_of(sampled: Sampled, sizes: Sizes, hand: int) -> list[tuple[Variant, PoolReading]]:
    return [
        (each, PoolReading.of(each.source, sizes[each.source], hand, sampled.label_map(each)))
        for each in sampled.variants
    ]


def outcomes_of(sampled: Sampled, sizes: Sizes, hand: int) -> PoolOutcomes:
    return PoolOutcomes.mixed([(variant.share, each.outcomes) for variant, each in readings_of(sampled, sizes, hand)])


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
        for variant, reading in readings_of(sampled, sizes, TRAINING):
            deviations[variant.source] += 2 * count * variant.share * math.sqrt(reading.outcomes.error_rate_variance)
    both_pools = sum(HAND_SIZES[TRAINING] / HAND_SIZES[hand] for hand in (CALIBRATION, SIMULATION))
    return {source: both_pools * deviation**2 for source, deviation in deviations.items()}
