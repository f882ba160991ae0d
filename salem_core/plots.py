"""Plots of predictions and results. Each function draws on the matplotlib ``Axes`` that it is given."""

from salem_core._analysis import (
    plot_agreement,
    plot_classes,
    plot_errors,
    plot_estimates,
    plot_spreads,
    plot_thresholds,
    plot_volume_boosts,
)

__all__ = [
    "plot_agreement",
    "plot_classes",
    "plot_errors",
    "plot_estimates",
    "plot_spreads",
    "plot_thresholds",
    "plot_volume_boosts",
]
