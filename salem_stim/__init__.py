"""Syndrome-aware logical error mitigation for Stim, sinter and Cirq."""

from salem_core import __version__ as __version__
from salem_core._characterization import ClassValue
from salem_core._circuits import GateCounts
from salem_core._decoding import Classifier
from salem_stim._calibration import Calibration, calibrate
from salem_stim._cirq import from_cirq
from salem_stim._classifiers import CLASSIFIERS, PosteriorClassifier
from salem_stim._codes import StimCode, gadget_from_stim, plan_distance, surface_code, to_stim
from salem_stim._estimation import Result, estimate, estimate_decoded
from salem_stim._inputs import RecordedShots
from salem_stim._rewriting import Rewritten, RewrittenTally, rewrite
from salem_stim._sinter import PosteriorDecoder, SalemSampler, estimate_from_stats, sinter_decoders, sinter_samplers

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
