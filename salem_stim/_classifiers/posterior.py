"""The posterior of a stim detector error model."""

from typing import Self

import stim

from salem_core._decoding import DEFAULT_MAX_STATES, Posterior
from salem_stim._classifiers.dem import read_dem
from salem_stim._inputs import check_tags


class PosteriorClassifier(Posterior):
    """The classifier ``posterior`` with settings of your own, for direct use or as ``classifier=``.

    Build it with ``from_dem``.

    Attributes:
        model: The independent errors that were read from the detector error model.
        pieces: The same errors as decomposed for matching, or None if they are not decomposed.
        max_states, workers: As in ``from_dem``.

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
        """Builds the classifier for an error model.

        Args:
            dem: It need not be decomposed.
            max_states: The size of the largest table, from 2 to 2^24. More is slower and more accurate.
            workers: The number of threads, by default one for each core. It does not change the result.

        Returns:
            A classifier whose confidence is the log-likelihood ratio of its prediction.

        Raises:
            TypeError: If ``dem`` is not a detector error model.
            ValueError: If it is too large, or a setting is out of range.
        """
        if not isinstance(dem, stim.DetectorErrorModel):
            raise TypeError(
                f"dem must be a stim.DetectorErrorModel, not {type(dem).__name__}: use circuit.detector_error_model()"
            )
        model, pieces = read_dem(dem)
        check_tags(dem)
        return cls(model, None if pieces is model else pieces, max_states, workers)

    @property
    def name(self) -> str:
        """What sinter tells runs apart by."""
        return f"posterior{self.max_states}"
