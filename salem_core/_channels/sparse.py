"""The logical channel of a layer whose labels are too wide to list."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import Floats, Measure, SeriesInversion, series_inversion
from salem_core._channels.layer import LayerChannels, ListedChannels, Targets, noiseless


@dataclass(frozen=True, eq=False)
class SparseChannels(LayerChannels):
    """For one port without memory. Class 0 is accepted, and class 1, if any, rejected.

    Attributes:
        probabilities: [1, 1, class, 1], among the weighted shots that reach the layer.
        errors: The terms of the channel of class 0 other than the identity, by label.
    """

    probabilities: Floats
    errors: Measure

    def __post_init__(self) -> None:
        object.__setattr__(self, "rejected", np.arange(self.probabilities.size) > 0)

    @cached_property
    def inversion(self) -> SeriesInversion:
        return series_inversion(self.errors, self.probabilities.size)

    @property
    def no_inversion(self) -> SeriesInversion:
        return series_inversion(Measure(self.errors.words[:0], self.errors.values[:0]), self.probabilities.size)

    @property
    def accepted_errors(self) -> Measure:
        return self.errors

    def sampling_error(self, targets: Targets = noiseless) -> float:
        # A bound: mistaking one label for another changes an outcome by up to 2.
        return 2 * self.inversion.norm * self.errors.variance**0.5

    def listed(self) -> ListedChannels:
        raise ValueError("the blocks of this circuit are too wide for a protocol: their channels can only be inverted")
