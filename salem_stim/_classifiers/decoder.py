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
from salem_core._decoding import (
    Classifier,
    ErrorModel,
    Lazy,
    SyndromeSpace,
    check_events,
    distinct_rows,
    pack,
    rows_of,
    unpack,
)
from salem_core._doubts import Doubt, remark
from salem_core._execution import foreign_code
from salem_stim._classifiers.dem import read_dem
from salem_stim._classifiers.tesseract import TESSERACTS, Tesseract

DECODERS: dict[str, sinter.Decoder] = sinter.BUILT_IN_DECODERS | {name: Tesseract(name) for name in TESSERACTS}
"""Those that can be given by name."""

_MATCHERS = tuple({type(sinter.BUILT_IN_DECODERS[name]) for name in ("pymatching", "fusion_blossom")})
# PyMatching drops some errors, so it also refuses syndromes that the model can make. It has no exception type for that.
_NO_MATCHING = "No perfect matching could be found"
_HOOKS = ("compile_decoder_for_dem", "decode_via_files")


@dataclass(frozen=True, eq=False)
class DecoderClassifier(Lazy):
    """The predictions of ``decoder``, with the confidences of ``judge``, negated where the two disagree.

    Without a judge every confidence is 0. A syndrome that the decoder refuses, and that no errors it knows can make, is
    predicted to flip nothing. Any other exception of the decoder passes.
    """

    decoder: sinter.Decoder
    dem: stim.DetectorErrorModel
    judge: Classifier | None

    @cached_property
    def _decode_packed(self) -> Callable[[Bytes], Bytes]:
        """As in sinter, files are the way out for a decoder that does not compile."""
        if not hasattr(self.decoder, "compile_decoder_for_dem"):
            return self._decode_via_files
        try:
            compiled = self.decoder.compile_decoder_for_dem(dem=self.dem)
        except NotImplementedError:
            if not hasattr(self.decoder, "decode_via_files"):
                raise
            return self._decode_via_files
        return lambda events: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events)

    @property
    def _name(self) -> str:
        return f"the decoder {type(self.decoder).__name__}"

    @property
    def _width(self) -> int:
        return (self.dem.num_observables + 7) // 8

    def check(self, model: ErrorModel) -> list[Doubt]:
        """Refuses a decoder that cannot decode even the likeliest syndrome, and remarks on one that flags shots."""
        try:
            packed = self._run(pack(model.detector_flips)[None])
        except (ValueError, ImportError) as error:
            if not any(self.decoder is each for each in DECODERS.values()):
                raise
            cause = " ".join(str(error).split())
            raise ValueError(f"{self._name} fails on this error model ({cause}): use another, or none") from error
        if packed.size == self._width + 1:
            flags = f"The shots that {self._name} flags for discarding are kept, with a confidence of 0."
            return [remark("decoder", flags)]
        return []

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        events = check_events(detection_events, self.dem.num_detectors)
        distinct, inverse = distinct_rows(events)
        packed = self._decode(distinct)[inverse]
        predictions, is_flagged = unpack(packed, self.dem.num_observables), packed[:, -1:] != 0
        if self.judge is None:
            return predictions, np.zeros(predictions.shape)
        own, confidences = self.judge.classify(events)
        signed = np.where(is_flagged, 0.0, confidences)
        return predictions, np.where(own == predictions, signed, np.minimum(-signed, signed))

    def _decode(self, events: Bytes) -> Bytes:
        """The packed predictions, and then the byte with which a sinter decoder may flag a shot for discarding."""
        rows = np.zeros((len(events), self._width + 1), dtype=np.uint8)
        if not (len(events) and self._width):
            return rows
        try:
            packed = self._run(events)
        except ValueError as error:
            if not self._may_be_refusal(error, events):
                raise
            # One such syndrome fails the whole batch, so find it by halving.
            return rows if len(events) == 1 else np.concatenate(list(map(self._decode, np.array_split(events, 2))))
        if packed.dtype != np.uint8 or packed.size not in (len(events) * self._width, rows.size):
            raise ValueError(
                f"{self._name} gave {packed.size} values of {packed.dtype} for {len(events)} shots: it must give "
                f"{self._width} of uint8 a shot, bit-packed"
            )
        rows[:, : packed.size // len(events)] = packed.reshape(len(events), -1)
        return rows

    def _run(self, events: Bytes) -> Bytes:
        with foreign_code(self._name):
            return np.asarray(self._decode_packed(events))

    def _may_be_refusal(self, error: ValueError, events: Bytes) -> bool:
        if str(error).startswith(_NO_MATCHING):
            return True
        constant, possible = self._syndromes
        return not possible.contains(events ^ constant).all()

    @cached_property
    def _syndromes(self) -> tuple[Bytes, SyndromeSpace]:
        """The detectors that always fire, and what the errors can add to them."""
        model, _ = read_dem(self.dem)
        return pack(model.detector_flips), SyndromeSpace.of(model)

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
    # sinter too goes by the methods: the decoders of Chromobius and Tesseract are no subclass of sinter.Decoder.
    if isinstance(decoder, type) or not any(callable(getattr(decoder, hook, None)) for hook in _HOOKS):
        raise ValueError(
            f"decoder must be one of {', '.join(DECODERS)}, or an object with {' or '.join(_HOOKS)}, not {decoder!r}"
        )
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
