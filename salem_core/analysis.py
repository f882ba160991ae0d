"""Overheads, bounds, volumes and thresholds: what to know before an experiment is run."""

from salem_core._analysis.bounds import bias_bound, lower_bounds, residual_bias
from salem_core._analysis.comparison import best_method, pseudo_threshold, space_time_overhead, volume_boost
from salem_core._analysis.formulas import (
    binary_blowup_rate,
    geometric_overhead,
    harmonic_overhead,
    mid_shot_overhead,
    mid_shot_ratio,
)
from salem_core._analysis.scaling import Scaling
from salem_core._analysis.sources import memory_scaling, physical_scalings, program_scaling

__all__ = [
    "Scaling",
    "best_method",
    "bias_bound",
    "binary_blowup_rate",
    "geometric_overhead",
    "harmonic_overhead",
    "lower_bounds",
    "memory_scaling",
    "mid_shot_overhead",
    "mid_shot_ratio",
    "physical_scalings",
    "program_scaling",
    "pseudo_threshold",
    "residual_bias",
    "space_time_overhead",
    "volume_boost",
]
