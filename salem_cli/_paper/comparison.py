"""One plot of all the values that the paper also gives."""

from collections.abc import Mapping, Sequence
from typing import Any

from salem_core._analysis import guide, side_legend


def plot_comparison(ax: Any, rows: Sequence[Mapping[str, Any]]) -> None:
    """``rows`` are findings, each with the name of its part."""
    stated = [row for row in rows if row["paper"]]
    for part in dict.fromkeys(row["part"] for row in stated):
        points = [
            (index, row["value"] / row["paper"], (row["stderr"] or 0) / row["paper"])
            for index, row in enumerate(stated, 1)
            if row["part"] == part
        ]
        ax.errorbar(*zip(*points, strict=True), fmt="o", markersize=4, label=part)
    guide(ax, 1)
    ax.set(xlabel="the paper's values, in the order of the summary", ylabel="ours over the paper's")
    if stated:
        side_legend(ax)
