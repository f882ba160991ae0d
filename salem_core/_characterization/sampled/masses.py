"""Histograms of shots that have unequal weights."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.sampled.counts import LEVELS


@dataclass(frozen=True, eq=False)
class Masses:
    """Like the counts[level, whether the decoder was wrong] of one observable, in any common unit.

    Attributes:
        values: The sums of the weights.
        variances: The part of their errors that is independent from cell to cell.
        deviations: The rest, as [replicate, level, outcome]: the covariance is the sum of their outer products.
        units: The weight that one more shot in a cell would have.
        unseen: The variance that stands for failures of a kind that was never sampled.
    """

    values: Floats
    variances: Floats
    deviations: Floats
    units: Floats
    unseen: Floats

    @classmethod
    def read(cls, arrays: Mapping[str, Floats], prefix: str) -> "Masses":
        """From a file that holds the ``arrays`` under a prefix."""
        read = cls(*(arrays[prefix + field.name] for field in fields(cls)))
        shapes = {read.values.shape, read.variances.shape, read.deviations.shape[1:], read.units.shape}
        signed = any((each < 0).any() for each in (read.values, read.variances, read.units, read.unseen))
        finite = all(np.isfinite(each).all() for each in read.arrays.values())
        if shapes != {(LEVELS, 2)} or read.unseen.shape or signed or not finite or not read.values.any():
            raise ValueError("its tables do not fit together")
        return read

    def __add__(self, other: "Masses") -> "Masses":
        return Masses(
            self.values + other.values,
            self.variances + other.variances,
            np.concatenate([self.deviations, other.deviations]),
            np.maximum(self.units, other.units),
            np.maximum(self.unseen, other.unseen),
        )

    @property
    def arrays(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def cell_variances(self) -> Floats:
        return self.variances + (self.deviations**2).sum(axis=0)

    @property
    def resolution(self) -> Floats:
        """The units, but for failures at most a level's whole mass, as one shot is with counts.

        Rightly decoded mass that was missed can outweigh all that was seen, and inverting it would be a large bias.
        """
        return np.stack([self.units[:, 0], np.minimum(self.units[:, 1], self.values.sum(axis=1))], axis=1)

    def by_class(self, classes: Ints) -> "Masses":
        members = (classes == np.arange(classes.max() + 1)[:, None]).astype(float)
        units = (members[:, :, None] * self.units).max(axis=1)
        return Masses(members @ self.values, members @ self.variances, members @ self.deviations, units, self.unseen)
