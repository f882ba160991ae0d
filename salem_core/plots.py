"""Plots of predictions and results. Each function draws on the matplotlib ``Axes`` that it is given."""

from salem_core._plots.predictions import plot_errors, plot_spreads, plot_thresholds, plot_volume_boosts
from salem_core._plots.results import plot_classes, plot_estimates

__all__ = ["plot_classes", "plot_errors", "plot_estimates", "plot_spreads", "plot_thresholds", "plot_volume_boosts"]
