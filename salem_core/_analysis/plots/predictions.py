"""Plots of what the analysis predicts."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from salem_core._analysis.comparison import volume_boost
from salem_core._analysis.plots.style import Axes, guide, line_style, side_legend
from salem_core._analysis.scaling import Scaling
from salem_core._analysis.sources import physical_scalings


def plot_errors(ax: Axes, scalings: Sequence[Scaling], accuracy: float, budget: float) -> None:
    """The total error of each method against the volume. It crosses the dotted line at the largest volume.

    Args:
        ax: Where to draw.
        scalings: A curve for each.
        accuracy: The total error that is allowed, which is the height of the dotted line.
        budget: The space and time to spend, in full error-corrected shots.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> plot_errors(ax, physical_scalings(1e-3, space_time=1), accuracy=0.01, budget=1e6)
    >>> ax.get_legend_handles_labels()[1]
    ['bare', 'em']
    """
    reach = [each.largest_volume(accuracy, budget) for each in scalings]
    volumes = np.geomspace(1, 5 * max([20, *filter(math.isfinite, reach)]), 400)
    for scaling in scalings:
        ax.loglog(
            volumes, [min(scaling.total_error(each, budget), 1e3) for each in volumes], **line_style(scaling.method)
        )
    guide(ax, accuracy)
    floor = min(accuracy, *(each.total_error(1, budget) for each in scalings))
    ax.set(xlabel="volume", ylabel="bias + standard error", ylim=(floor / 2, max(1, 2 * accuracy)))
    side_legend(ax)


def plot_spreads(ax: Axes, scalings: Sequence[Scaling], volumes: ArrayLike, budget: float) -> None:
    """Bands of one standard error around what each method gives for an ideal value of 1.

    Args:
        ax: Where to draw. No legend is added.
        scalings: A band for each. The line is a biased method's mean, or the edges of an unbiased one's band.
        volumes: The points on the x axis.
        budget: The space and time to spend at each, in full error-corrected shots.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> plot_spreads(ax, physical_scalings(1e-3, space_time=1), volumes=[1, 100, 1000], budget=1e4)
    >>> ax.get_legend_handles_labels()[1]
    ['bare', 'em']
    """
    volumes = np.asarray(volumes, dtype=float)
    for scaling in scalings:
        means = 1 - np.array([scaling.bias(volume) for volume in volumes])
        errors = np.minimum([scaling.statistical_error(volume, budget) for volume in volumes], 1e3)
        line = line_style(scaling.method)
        ax.fill_between(volumes, means - errors, means + errors, alpha=0.1, linewidth=0, color=line["color"])
        if scaling.decay:
            ax.plot(volumes, means, **line)
        else:
            ax.plot(volumes, means + errors, **line)
            ax.plot(volumes, means - errors, color=line["color"], linestyle=line["linestyle"])
    ax.set(xlabel="volume", ylabel="estimate", ylim=(0, 1.4))


def plot_volume_boosts(ax: Axes, scalings: Sequence[Scaling], baseline: Scaling, allowed_overhead: float = 100) -> None:
    """The ``volume_boost`` of each method against the accuracy, up to an allowed error of 0.3.

    Args:
        ax: Where to draw.
        scalings: A curve for each.
        baseline: The method whose largest volume divides theirs, usually ``bare``.
        allowed_overhead: The budget at each accuracy is this over accuracy^2.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> bare, em = physical_scalings(1e-3, space_time=1)
    >>> plot_volume_boosts(ax, [em], baseline=bare)
    >>> ax.get_ylabel()
    'largest volume, over that of bare'
    """
    # The baseline has to reach a few layers, or rounding its volume would show.
    accuracies = np.geomspace(np.clip(7 * baseline.decay, 1e-4, 0.03), 0.3, 40)
    for scaling in scalings:
        boosts = [volume_boost(scaling, baseline, each, allowed_overhead / each**2) for each in accuracies]
        ax.loglog(accuracies, boosts, **line_style(scaling.method))
    ax.set(xlabel="allowed error", ylabel=f"largest volume, over that of {baseline.method}")
    side_legend(ax)


def plot_thresholds(
    ax: Axes,
    scalings: Mapping[float, Sequence[Scaling]],
    space_time: float,
    budget: float,
    physical_errors: float = 2.5,
) -> None:
    """The total errors against the physical error rate, at the volume ``physical_errors`` / error rate.

    Args:
        ax: Where to draw.
        scalings: For each physical error rate, the same methods. ``bare`` and ``em`` are added.
        space_time: As from ``space_time_overhead``.
        budget: The space and time to spend, in full error-corrected shots.
        physical_errors: The expected number of errors in the unencoded circuit.

    Raises:
        ValueError: If the error rates have unequal numbers of methods.

    >>> from matplotlib.figure import Figure
    >>> ax = Figure().subplots()
    >>> ec = {p: [Scaling(method="ec", error_rate=100 * p**2, decay=200 * p**2)] for p in (1e-3, 3e-3, 1e-2)}
    >>> plot_thresholds(ax, ec, space_time=100, budget=1e6)
    >>> ax.get_legend_handles_labels()[1]
    ['bare', 'em', 'ec']
    """
    rates = sorted(scalings)
    for column in zip(*([*physical_scalings(rate, space_time), *scalings[rate]] for rate in rates), strict=True):
        errors = [each.total_error(physical_errors / rate, budget) for rate, each in zip(rates, column, strict=True)]
        ax.semilogy(rates, np.minimum(errors, 1e6), **line_style(column[0].method))
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel="physical error rate", ylabel="bias + standard error", ylim=(0.1 / math.sqrt(budget), 3))
    side_legend(ax)
