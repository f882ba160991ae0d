"""The search decoder Tesseract, from the extra ``tesseract``, as a sinter decoder."""

from dataclasses import dataclass
from typing import Any

import sinter
import stim

from salem_core._decoding import ErrorModel

TESSERACTS = {"tesseract": 2e-7, "tesseract-short-beam": 7e-8}
"""Its own names for two settings, with the seconds that a shot takes for each incidence and squared fault."""


@dataclass(frozen=True)
class Tesseract(sinter.Decoder):
    """The package is imported on first use."""

    name: str

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> Any:
        try:
            from tesseract_decoder import make_tesseract_sinter_decoders_dict
        except ImportError as error:
            raise ImportError("it needs the package tesseract-decoder: pip install '.[tesseract]'") from error
        return make_tesseract_sinter_decoders_dict()[self.name].compile_decoder_for_dem(dem=dem)

    def seconds_per_shot(self, model: ErrorModel) -> float:
        """Fitted on the [[72,12,6]] code."""
        faults = float(model.probabilities.sum())
        return TESSERACTS[self.name] * model.detectors.nnz * faults * (1 + faults)
