"""Taking the predictions from any sinter decoder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sinter
import stim

from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding import Classifier, ErrorModel, Lazy, check_events, distinct_rows, pack, rows_of, unpack
from salem_core._doubts import Doubt, remark
from salem_stim._classifiers.tesseract import TESSERACTS, Tesseract

DECODERS: dict[str, sinter.Decoder] = sinter.BUILT_IN_DECODERS | {name: Tesseract(name) for name in TESSERACTS}
"""Those that can be given by name."""

_MATCHERS = tuple({type(sinter.BUILT_IN_DECODERS[name]) for name in ("pymatching", "fusion_blossom")})


@dataclass(frozen=True, eq=False)
class DecoderClassifier(Lazy):
    """The predictions of ``decoder``, with the confidences of ``judge``, negated where the two disagree.

    A syndrome that the decoder refuses is predicted to flip nothing. Without a judge every confidence is 0.
    """

    decoder: sinter.Decoder
    dem: stim.DetectorErrorModel
    judge: Classifier | None

    @cached_property
    def _decode_packed(self) -> Callable[[Bytes], Bytes]:
        try:
            compiled = self.decoder.compile_decoder_for_dem(dem=self.dem)
        except NotImplementedError:
            return self._decode_via_files
        return lambda events: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)

    def check(self, model: ErrorModel) -> None:
        """Refuses a decoder that cannot decode even the likeliest syndrome."""
        try:
            self._decode_packed(pack(model.detector_flips)[None])
        except (ValueError, ImportError) as error:
            cause = " ".join(str(error).split())
            raise ValueError(
                f"the decoder {type(self.decoder).__name__} fails on this error model ({cause}): use another, or none"
            ) from error

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        events = check_events(detection_events, self.dem.num_detectors)
        distinct, inverse = distinct_rows(events)
        predictions = self._decode(distinct)[inverse]
        if self.judge is None:
            return predictions, np.zeros(predictions.shape)
        own, confidences = self.judge.classify(events)
        signed = np.asarray(confidences, dtype=float)
        return predictions, np.where(own == predictions, signed, np.minimum(-signed, signed))

    def _decode(self, events: Bytes) -> Bools:
        nothing = np.zeros((len(events), self.dem.num_observables), dtype=bool)
        if not nothing.size:
            return nothing
        try:
            packed = self._decode_packed(events)
        except ValueError:
            # One syndrome outside the model fails the whole batch, so find it by halving.
            return nothing if len(events) == 1 else np.concatenate(list(map(self._decode, np.array_split(events, 2))))
        width = (self.dem.num_observables + 7) // 8
        if packed.size != len(events) * width:
            raise ValueError(
                f"the decoder {type(self.decoder).__name__} gave {packed.size} bytes for {len(events)} shots:"
                f" it must give {width} a shot, bit-packed"
            )
        return unpack(packed.reshape(len(events), width), self.dem.num_observables)

    def _decode_via_files(self, events: Bytes) -> Bytes:
        with TemporaryDirectory() as name:
            folder = Path(name)
            self.dem.to_file(folder / "model.dem")
            events.tofile(folder / "events.b8")
            (folder / "scratch").mkdir()
            self.decoder.decode_via_files(
                num_shots=len(events),
                num_dets=self.dem.num_detectors,
                num_obs=self.dem.num_observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "events.b8",
                obs_predictions_b8_out_path=folder / "predictions.b8",
                tmp_dir=folder / "scratch",
            )
            return np.fromfile(folder / "predictions.b8", dtype=np.uint8)


def resolve_decoder(decoder: str | sinter.Decoder) -> tuple[str, sinter.Decoder]:
    if isinstance(decoder, str) and decoder in DECODERS:
        return decoder, DECODERS[decoder]
    if not isinstance(decoder, sinter.Decoder):
        names = ", ".join(DECODERS)
        raise ValueError(f"decoder must be a sinter.Decoder or one of {names}, not {decoder!r}")
    return type(decoder).__name__, decoder


def decoder_seconds(decoder: sinter.Decoder | None, model: ErrorModel) -> float:
    """A rough time for a shot. A decoder or a classifier of which nothing is known is taken to be like matching."""
    return 1e-6 * (1 + model.mean_events) + (decoder.seconds_per_shot(model) if isinstance(decoder, Tesseract) else 0)


def dropped_errors(name: str, decoder: sinter.Decoder, pieces: ErrorModel) -> list[Doubt]:
    """A remark on the errors that a matching decoder leaves out of its graph, if there are any."""
    if not isinstance(decoder, _MATCHERS):
        return []
    edges = [tuple(row) for row in rows_of(pieces.detectors) if 1 <= len(row) <= 2]
    degrees = np.diff(pieces.detectors.indptr)
    counts = {
        "that flip more than two detectors": int((degrees > 2).sum()),
        "that flip only observables": int((degrees == 0).sum()),
        "that differ from another only in their observables": len(edges) - len(set(edges)),
    }
    if dropped := ", and ".join(f"{count} {kind}" for kind, count in counts.items() if count):
        return [remark("decoder", f"The decoder {name} ignores some errors ({dropped}), which costs shots.")]
    return []
