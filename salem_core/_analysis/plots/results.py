"""Plots of what was measured."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from salem_core._analysis.plots.style import Axes, guide, style

Point = tuple[float, float]


def plot_estimates(
    ax: Axes, estimates: Mapping[str, Mapping[float, Point]], *, ideal: float | None = 1.0, spread: float = 0.35
) -> None:
    """Values with error bars, from ``estimates[method][x] = (value, stderr)``. x may be a volume or an observable.

    Methods are set side by side over the fraction ``spread`` of a step in x, so that no bar hides another.
    """
    positions = np.unique([x for points in estimates.values() for x in points])
    spacing = (np.diff(positions).min() * spread if len(positions) > 1 else 1) / max(len(estimates), 1)
    for index, (method, points) in enumerate(estimates.items()):
        values, errors = np.array(list(points.values()), dtype=float).reshape(-1, 2).T
        shifted = np.array(list(points)) + spacing * (index - (len(estimates) - 1) / 2)
        ax.errorbar(shifted, values, errors, fmt="o", markersize=4, capsize=2, **style(method))
    if ideal is not None:
        guide(ax, ideal)
    ax.set_ylabel("estimate")
    if len(positions) == 1:
        ax.set_xticks(positions[0] + spacing * (np.arange(len(estimates)) - (len(estimates) - 1) / 2), list(estimates))
    elif len(positions):
        ax.legend()


def plot_classes(
    ax: Axes,
    probabilities: ArrayLike,
    error_rates: ArrayLike,
    error_rate_stderrs: Sequence[float] | None = None,
    *,
    label: str | None = None,
) -> None:
    """The logical error rate of each class of syndromes against its probability."""
    ax.errorbar(probabilities, error_rates, error_rate_stderrs, fmt="o", markersize=4, capsize=2, label=label)
    ax.set(xscale="log", yscale="log", xlabel="probability of the class", ylabel="logical error rate in the class")
    if label:
        ax.legend()
