"""The series inverse of a channel on wide labels, which is sampled without being listed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra.arrays import Floats, Ints
from salem_core._algebra.inversion import Branches, Drawn, DrawTable, Inversion
from salem_core._algebra.measure import Measure, convolve, total

_NEGLIGIBLE = 1e-12
_MAX_ORDER = 200


@dataclass(frozen=True, eq=False)
class SeriesInversion(Inversion):
    """Inverts the channel (1 - e) I + E of class 0 as sum_n (-E)^n / (1 - e)^(n + 1), and rejects any other class.

    A draw is a whole label, negated angles included, and does not depend on the syndrome. The outcome is
    multiplied by its sign and by ``norm``.

    Attributes:
        step: -E / (1 - e). It is empty if the class is left as it is, or has no inverse.
        weights: For each class, the factor in the shot's weight: 1 / norm^2, or zero to reject the shot.
    """

    step: Measure
    norm: float
    weights: Floats

    @cached_property
    def cumulative(self) -> Floats:
        """The running sum of the sizes of ``step``."""
        return np.cumsum(np.abs(self.step.values))

    def _draw_terms(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Each draw is a product of a geometric number of terms of ``step``. Lists each term, with its draw."""
        active = np.arange(count if len(self.cumulative) else 0)
        owners, chosen = [active[:0]], [active[:0]]
        while len(active):
            # The sizes add up to less than 1, and a number beyond them ends the product.
            uniforms = rng.random(len(active))
            goes_on = uniforms < self.cumulative[-1]
            active, terms = active[goes_on], np.searchsorted(self.cumulative, uniforms[goes_on], side="right")
            owners.append(active)
            chosen.append(terms)
        return np.concatenate(owners), np.concatenate(chosen)

    @cached_property
    def branches(self) -> Branches:
        """A draw's code is 1 if its sign is negative."""
        factors = np.tile([self.norm, -self.norm], (len(self.weights), 1))
        return Branches(np.zeros(len(self.weights), dtype=np.int64), 1, factors, self.step.values, self.step.words)

    def draw_ahead(self, count: int, rng: np.random.Generator) -> Drawn:
        owners, terms = self._draw_terms(count, rng)
        labels, is_negative = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.uint8)
        np.bitwise_xor.at(labels, owners, self.step.words[terms])
        np.bitwise_xor.at(is_negative, owners, self.step.values[terms] < 0)
        return Drawn([is_negative], [labels], owners, terms)

    def draw_table(self) -> DrawTable:
        values = np.concatenate([self.cumulative, np.sign(self.step.values)])
        return DrawTable(values, self.step.words, 0.0, self.step.norm, self.norm)


def series_inversion(errors: Measure, classes: int) -> SeriesInversion:
    """From the terms E of a channel other than the identity. An error rate of 1/2 or more gets weight zero."""
    identity, weights = 1 - float(errors.values.sum()), np.zeros(classes)
    margin = identity - errors.norm
    if margin <= _NEGLIGIBLE:
        return SeriesInversion(Measure(errors.words[:0], errors.values[:0]), 1.0, weights)
    weights[0] = margin**2
    return SeriesInversion(errors.scaled(-1 / identity), 1 / margin, weights)


def after_inverse(measure: Measure, inversion: SeriesInversion, step: Measure, samples: int) -> Measure:
    """A measure convolved with the inverse, whose ``step`` is given in the layout of the measure's words."""
    terms = [measure.scaled(inversion.norm * (1 - inversion.step.norm))]
    while terms[-1].norm > _NEGLIGIBLE and len(terms) < _MAX_ORDER:
        terms.append(convolve(terms[-1], step, 1 + int(samples * terms[-1].norm / terms[0].norm)))
    return total(terms)
