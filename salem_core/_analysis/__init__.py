"""What an experiment will cost and how far it can reach, with no shot taken; and the plots of that and of results."""

from salem_core._analysis.bounds import bias_bound, lower_bounds, residual_bias
from salem_core._analysis.comparison import best_method, pseudo_threshold, space_time_overhead, time_steps, volume_boost
from salem_core._analysis.distances import DistancePlan, Family, compare_distances
from salem_core._analysis.formulas import (
    binary_blowup_rate,
    geometric_overhead,
    harmonic_overhead,
    mid_shot_overhead,
    mid_shot_ratio,
)
from salem_core._analysis.plots.figure import check_figure, figure, require_matplotlib
from salem_core._analysis.plots.predictions import plot_errors, plot_spreads, plot_thresholds, plot_volume_boosts
from salem_core._analysis.plots.results import plot_agreement, plot_classes, plot_estimates
from salem_core._analysis.plots.style import guide, line_style, side_legend, style
from salem_core._analysis.scaling import Scaling
from salem_core._analysis.sources import memory_scaling, physical_scalings, program_scaling, sampled_scaling
from salem_core._analysis.unencoded import unencoded_overhead

__all__ = [
    "DistancePlan",
    "Family",
    "Scaling",
    "best_method",
    "bias_bound",
    "binary_blowup_rate",
    "check_figure",
    "compare_distances",
    "figure",
    "geometric_overhead",
    "guide",
    "harmonic_overhead",
    "line_style",
    "lower_bounds",
    "memory_scaling",
    "mid_shot_overhead",
    "mid_shot_ratio",
    "physical_scalings",
    "plot_agreement",
    "plot_classes",
    "plot_errors",
    "plot_estimates",
    "plot_spreads",
    "plot_thresholds",
    "plot_volume_boosts",
    "program_scaling",
    "pseudo_threshold",
    "require_matplotlib",
    "residual_bias",
    "sampled_scaling",
    "side_legend",
    "space_time_overhead",
    "style",
    "time_steps",
    "unencoded_overhead",
    "volume_boost",
]
