"""SALEM in sinter: its sampler and its decoder, and the results of what they have collected."""

from salem_stim._sinter.counts import has_counts
from salem_stim._sinter.decoder import PosteriorDecoder, sinter_decoders
from salem_stim._sinter.files import holds_statistics, read_statistics
from salem_stim._sinter.results import task_results
from salem_stim._sinter.sampler import SalemSampler, estimate_from_stats, sinter_samplers

__all__ = [
    "PosteriorDecoder",
    "SalemSampler",
    "estimate_from_stats",
    "has_counts",
    "holds_statistics",
    "read_statistics",
    "sinter_decoders",
    "sinter_samplers",
    "task_results",
]
