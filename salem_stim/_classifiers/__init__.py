"""Classifiers of the syndromes of a stim detector error model, and the choice among them."""

from salem_stim._classifiers.choice import CLASSIFIERS, Choice, choose_classifier
from salem_stim._classifiers.decoder import DECODERS
from salem_stim._classifiers.dem import read_dem, reading_seconds
from salem_stim._classifiers.posterior import PosteriorClassifier
from salem_stim._classifiers.raised_noise import with_raised_noise
from salem_stim._classifiers.workload import RECORDED_SECONDS, Workload

__all__ = [
    "CLASSIFIERS",
    "DECODERS",
    "RECORDED_SECONDS",
    "Choice",
    "PosteriorClassifier",
    "Workload",
    "choose_classifier",
    "read_dem",
    "reading_seconds",
    "with_raised_noise",
]
