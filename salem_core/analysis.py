"""Overheads, bounds, volumes and thresholds: what to know before an experiment is run."""

from salem_core._analysis import (
    Scaling,
    best_method,
    bias_bound,
    binary_blowup_rate,
    geometric_overhead,
    harmonic_overhead,
    lower_bounds,
    memory_scaling,
    mid_shot_overhead,
    mid_shot_ratio,
    physical_scalings,
    program_scaling,
    pseudo_threshold,
    residual_bias,
    space_time_overhead,
    volume_boost,
)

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
