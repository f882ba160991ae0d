"""Maximum-likelihood decoding as a sinter decoder."""

from dataclasses import dataclass

import sinter
import stim

from salem_core._algebra import Bytes
from salem_core._decoding import DEFAULT_MAX_STATES, pack
from salem_stim._classifiers import PosteriorClassifier


@dataclass(frozen=True)
class PosteriorDecoder(sinter.Decoder):
    """Predicts the likelier value of each observable. ``max_states`` is that of ``PosteriorClassifier``."""

    max_states: int = DEFAULT_MAX_STATES

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        # sinter runs a process on each core.
        return _CompiledDecoder(PosteriorClassifier.from_dem(dem, max_states=self.max_states, workers=1))


@dataclass(frozen=True)
class _CompiledDecoder(sinter.CompiledDecoder):
    classifier: PosteriorClassifier

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bytes) -> Bytes:
        return pack(self.classifier.classify(bit_packed_detection_event_data)[0])


def sinter_decoders() -> dict[str, sinter.Decoder]:
    """The decoder ``posterior``, for sinter's ``custom_decoders``."""
    return {"posterior": PosteriorDecoder()}
