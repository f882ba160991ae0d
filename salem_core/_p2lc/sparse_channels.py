"""The logical channel of a layer whose labels are too wide to list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._arrays import Bools, Floats
from salem_core._channels.measure import Measure
from salem_core._channels.series import SeriesInversion, series_inversion


@dataclass(frozen=True, eq=False)
class SparseChannels:
    """As ``LayerChannels``, for one port without memory. Class 0 is accepted, and class 1, if any, rejected.

    Attributes:
        probabilities: [1, 1, class, 1], among the weighted shots that reach the layer.
        errors: The terms of the channel of class 0 other than the identity, by label.
    """

    probabilities: Floats
    errors: Measure

    @property
    def rejected(self) -> Bools:
        return np.arange(self.probabilities.size) > 0

    @cached_property
    def inversion(self) -> SeriesInversion:
        return series_inversion(self.errors, self.probabilities.size)

    @property
    def no_inversion(self) -> SeriesInversion:
        return series_inversion(Measure(self.errors.words[:0], self.errors.values[:0]), self.probabilities.size)

    @property
    def sampling_error(self) -> float:
        """The standard deviation by which the channel's sampling may shift an observable of size 1, at most."""
        # Mistaking one label for another changes an outcome by up to 2.
        return 2 * self.inversion.norm * self.errors.variance**0.5
