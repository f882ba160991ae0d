"""Signed measures on 63-bit words, and their XOR convolution by importance sampling."""

import math
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from salem_core._algebra.arrays import Bools, Floats, Ints


class Measure(NamedTuple):
    """An unbiased estimate of a signed measure. A word may be listed more than once.

    Attributes:
        variance: A bound on the variance that sampling has left in the integral of any function of size 1.
    """

    words: Ints
    values: Floats
    variance: float = 0.0

    @property
    def norm(self) -> float:
        return float(np.abs(self.values).sum())

    @property
    def nbytes(self) -> int:
        return self.words.nbytes + self.values.nbytes

    def where(self, chosen: Bools) -> "Measure":
        return Measure(self.words[chosen], self.values[chosen], self.variance)

    def scaled(self, factor: float) -> "Measure":
        return Measure(self.words, factor * self.values, factor**2 * self.variance)


def point(value: float = 1.0) -> Measure:
    """All of the measure on the word 0."""
    return Measure(np.zeros(1, dtype=np.int64), np.array([value]))


def total(parts: Iterable[Measure]) -> Measure:
    """The sum of independent estimates, with each word once and in increasing order."""
    words, values, variances = zip(*parts, strict=True)
    distinct, index = np.unique(np.concatenate(words), return_inverse=True)
    summed = Measure(distinct, np.bincount(index, np.concatenate(values), len(distinct)).astype(float), sum(variances))
    return summed.where(summed.values != 0)


def convolve(first: Measure, second: Measure, samples: int) -> Measure:
    """The XOR convolution. Heavy products of terms are exact, and light ones are sampled, never dropped.

    The light products are laid end to end and cut into strata of equal mass. One is drawn from each stratum
    and stands for all of it. About ``samples`` strata cover the products that leave out both heaviest terms.
    """
    if not len(first.words) or not len(second.words):
        return Measure(first.words[:0], first.values[:0])
    (words, values), (other_words, other_values) = _heaviest_first(first), _heaviest_first(second)
    sizes, other_sizes = np.abs(values), np.abs(other_values)
    stratum = sizes[1:].sum() * other_sizes[1:].sum() / samples if len(words) * len(other_words) > samples else 0.0
    # The cut is below a stratum's mass, so that the next convolution need not draw a drawn term again.
    heavy = np.searchsorted(-other_sizes, -stratum / 2 / sizes, side="right")
    rows = np.repeat(np.arange(len(words)), heavy)
    columns = np.arange(len(rows)) - np.repeat(np.cumsum(heavy) - heavy, heavy)
    inherited = first.variance * second.norm**2 + second.variance * first.norm**2
    parts = [Measure(words[rows] ^ other_words[columns], values[rows] * other_values[columns], inherited)]

    # Summing from the light end keeps the digits of the light terms.
    tails = np.append(0, np.cumsum(other_sizes[::-1]))
    ends = np.append(0, np.cumsum(sizes * tails[len(other_words) - heavy]))
    if ends[-1] > 0:
        count = math.ceil(ends[-1] / stratum)
        mass = float(ends[-1]) / count
        # Seeding with the operands gives one result, whatever was computed or cached before.
        rng = np.random.default_rng([samples, *(zlib.crc32(each.tobytes()) for each in (words, other_words))])
        positions = (np.arange(count) + rng.random(count)) * mass
        rows = np.minimum(np.searchsorted(ends, positions, side="right"), len(words)) - 1
        lighter = np.searchsorted(tails, (positions - ends[rows]) / sizes[rows], side="right")
        columns = np.maximum(len(other_words) - lighter, 0)
        signs = np.sign(values[rows]) * np.sign(other_values[columns])
        parts.append(Measure(words[rows] ^ other_words[columns], mass * signs, count * mass**2))
    return total(parts)


def _heaviest_first(measure: Measure) -> tuple[Ints, Floats]:
    order = np.argsort(-np.abs(measure.values), kind="stable")
    return measure.words[order], measure.values[order]
