"""The posterior of a stim detector error model."""

from typing import Self

import stim

from salem_core._decoding import DEFAULT_MAX_STATES, Posterior
from salem_stim._classifiers.dem import read_dem


class PosteriorClassifier(Posterior):
    """The classifier ``posterior`` with settings of your own, for direct use or as ``classifier=``.

    >>> import numpy as np
    >>> dem = stim.DetectorErrorModel("error(0.2) D0 L0\\nerror(0.1) D0")
    >>> flips, log_ratios = PosteriorClassifier.from_dem(dem).classify(np.array([[1]], dtype=np.uint8))
    >>> flips, np.exp(log_ratios).round(2)
    (array([[ True]]), array([[2.25]]))
    """

    @classmethod
    def from_dem(
        cls, dem: stim.DetectorErrorModel, *, max_states: int = DEFAULT_MAX_STATES, workers: int | None = None
    ) -> Self:
        """``max_states`` trades time for accuracy. ``workers`` is the number of threads, by default one a core."""
        if not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(
                f"dem must be a stim.DetectorErrorModel, not {type(dem).__name__}: use circuit.detector_error_model()"
            )
        model, pieces = read_dem(dem)
        return cls(model, None if pieces is model else pieces, max_states, workers)

    @property
    def name(self) -> str:
        """What sinter tells runs apart by."""
        return f"posterior{self.max_states}"
