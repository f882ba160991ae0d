"""Syndrome-aware logical error mitigation for Stim, sinter and Cirq."""

from salem_core import __version__ as __version__
from salem_core._characterization import ClassValue
from salem_core._circuits import GateCounts
from salem_core._decoding import Classifier
from salem_stim._calibrate import calibrate
from salem_stim._calibration import Calibration
from salem_stim._cirq.api import from_cirq
from salem_stim._classifiers import CLASSIFIERS, PosteriorClassifier
from salem_stim._estimation.decoded import estimate_decoded
from salem_stim._estimation.estimate import estimate
from salem_stim._estimation.result import Result
from salem_stim._export import to_stim
from salem_stim._gadgets import gadget_from_stim
from salem_stim._inputs import RecordedShots
from salem_stim._layers.code import StimCode, surface_code
from salem_stim._layers.planner import plan_distance
from salem_stim._rewriting.rewritten import Rewritten, RewrittenTally, rewrite
from salem_stim._sinter import SalemSampler, estimate_from_stats, sinter_samplers
from salem_stim._sinter_decoder import PosteriorDecoder, sinter_decoders

__all__ = [
    "CLASSIFIERS",
    "Calibration",
    "ClassValue",
    "Classifier",
    "GateCounts",
    "PosteriorClassifier",
    "PosteriorDecoder",
    "RecordedShots",
    "Result",
    "Rewritten",
    "RewrittenTally",
    "SalemSampler",
    "StimCode",
    "calibrate",
    "estimate",
    "estimate_decoded",
    "estimate_from_stats",
    "from_cirq",
    "gadget_from_stim",
    "plan_distance",
    "rewrite",
    "sinter_decoders",
    "sinter_samplers",
    "surface_code",
    "to_stim",
]
