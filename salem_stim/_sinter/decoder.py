"""Maximum-likelihood decoding as a sinter decoder."""

from dataclasses import dataclass

import numpy as np
import sinter
import stim

from salem_core._algebra import Bytes
from salem_core._decoding import DEFAULT_MAX_STATES, pack
from salem_stim._classifiers import PosteriorClassifier
from salem_stim._inputs import tagged_postselection


@dataclass(frozen=True)
class PosteriorDecoder(sinter.Decoder):
    """A sinter decoder that predicts the likelier value of each observable.

    Attributes:
        max_states: As in ``PosteriorClassifier``: more is slower and more accurate.

    >>> import numpy as np
    >>> dem = stim.DetectorErrorModel("error(0.2) D0 L0\\nerror(0.1) D0")
    >>> decoder = PosteriorDecoder().compile_decoder_for_dem(dem=dem)
    >>> decoder.decode_shots_bit_packed(bit_packed_detection_event_data=np.array([[0], [1]], dtype=np.uint8)).tolist()
    [[0], [1]]
    """

    max_states: int = DEFAULT_MAX_STATES

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        """sinter's hook.

        Args:
            dem: The error model, which need not be decomposed.

        Returns:
            A decoder of bit-packed shots, which runs on one thread. It has sinter discard a shot if a detector fires
            that is tagged for post-selection.
        """
        # sinter runs a process on each core.
        classifier = PosteriorClassifier.from_dem(dem, max_states=self.max_states, workers=1)
        return _CompiledDecoder(classifier, pack(np.isin(np.arange(dem.num_detectors), tagged_postselection(dem))))


@dataclass(frozen=True)
class _CompiledDecoder(sinter.CompiledDecoder):
    classifier: PosteriorClassifier
    postselected: Bytes

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bytes) -> Bytes:
        predictions = pack(self.classifier.classify(bit_packed_detection_event_data)[0])
        if not self.postselected.any():
            return predictions
        # sinter reads one more byte as the request to discard the shot.
        return np.column_stack([predictions, (bit_packed_detection_event_data & self.postselected).any(axis=1)])


def sinter_decoders() -> dict[str, sinter.Decoder]:
    """The built-in decoders, for sinter's ``custom_decoders``.

    Returns:
        A ``PosteriorDecoder`` with the default settings, under the name ``posterior``.

    >>> list(sinter_decoders())
    ['posterior']
    """
    return {"posterior": PosteriorDecoder()}
