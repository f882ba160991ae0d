"""Plots of what was measured."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from salem_core._analysis.plots.style import Axes, guide, style
from salem_core._characterization import ClassValue

Point = tuple[float, float]

_WIDEST_SHOWN = 0.1


def plot_estimates(
    ax: Axes, estimates: Mapping[str, Mapping[float, Point]], *, ideal: float | None = 1.0, spread: float = 0.35
) -> None:
    """Values with error bars, for several methods side by side.

    Args:
        ax: Where to draw.
        estimates: ``estimates[method][x] = (value, stderr)``, where x may be a volume or an observable's index.
        ideal: The height of a dotted line, or None for no line.
        spread: The fraction of a step in x over which the methods are set apart, so that no bar hides another.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> plot_estimates(ax, {"ec": {10: (0.9, 0.01), 20: (0.8, 0.01)}, "fine": {10: (1.01, 0.02), 20: (0.98, 0.03)}})
    >>> ax.get_legend_handles_labels()[1]
    ['ec', 'fine']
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
    """The logical error rate of each class of syndromes against its probability.

    Args:
        ax: Where to draw. Both axes become logarithmic.
        probabilities: Of the classes.
        error_rates: The logical error rate within each.
        error_rate_stderrs: Their error bars, if any.
        label: The name of these points in a legend. Without it no legend is added.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> plot_classes(ax, [0.99, 0.01], [1e-4, 0.3], label="inv-rej")
    >>> ax.get_legend_handles_labels()[1]
    ['inv-rej']
    """
    ax.errorbar(probabilities, error_rates, error_rate_stderrs, fmt="o", markersize=4, capsize=2, label=label)
    ax.set(xscale="log", yscale="log", xlabel="probability of the class", ylabel="logical error rate in the class")
    if label:
        ax.legend()


def plot_agreement(ax: Axes, classes: Sequence[ClassValue], estimate: Point | None = None) -> None:
    """Each class's value against its error rate, raw and mitigated. Under a right calibration the latter agree.

    Args:
        ax: What to draw on.
        classes: From ``Result.classes``.
        estimate: The value and the standard error of all classes together, to be drawn as a band.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> plot_agreement(ax, [ClassValue(shots=100, error_rate=0.25, raw=0.3, raw_stderr=0.1, value=0.6, stderr=0.2)])
    >>> ax.get_ylabel()
    'value in the class'
    """
    rows = [(each.error_rate, each.raw, each.raw_stderr, each.value, each.stderr) for each in classes]
    rates, raw, raw_errors, values, errors = np.reshape(rows, (-1, 5)).T
    ax.errorbar(rates, raw, raw_errors, fmt="s", markersize=4, capsize=2, color=style("ec")["color"], label="raw")
    # A class near a coin toss has a huge error bar, which must not set the scale.
    shown = np.concatenate([raw, values[errors <= _WIDEST_SHOWN], [estimate[0]] if estimate else []])
    ax.errorbar(
        rates, values, errors, fmt="o", markersize=4, capsize=2, color=style("fine")["color"], label="mitigated"
    )
    if estimate:
        guide(ax, estimate[0])
        ax.axhspan(estimate[0] - estimate[1], estimate[0] + estimate[1], color="0.85", zorder=0)
    if len(shown):
        ax.set_ylim(shown.min() - _WIDEST_SHOWN, shown.max() + _WIDEST_SHOWN)
    ax.set(xlabel="calibrated error rate of the class", ylabel="value in the class")
    ax.legend()
