"""The whole pipeline for decoded shots, from two histograms."""

from salem_core._characterization import Samples, characterize_samples
from salem_core._shots import Postprocessor


def processor_for(training, calibration, method, repeats=1):
    return Postprocessor(characterize_samples(Samples(training, calibration), method, repeats=repeats))


def channels_of(processor):
    return processor.plan.characterization._contexts[0].layer
