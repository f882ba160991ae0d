"""What a command prints: a table or JSON on standard output, and warnings and progress on standard error."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from tqdm import tqdm

from salem_core import Estimate
from salem_core._analysis import figure
from salem_core._doubts import Doubt, stored_doubts
from salem_core.plots import plot_estimates
from salem_stim import Result

Row = dict[str, Any]

RESULT_COLUMNS = {
    "value": "#.5g",
    "stderr": "#.2g",
    "trusted": "",
    "shots": "d",
    "accepted": "d",
    "logical_error_rate": ".3e",
    "overhead": ".4g",
    "blowup_rate": ".3f",
}
BOUND_NOTE = (
    "< marks an upper bound at 95% confidence, where no failure was seen; a calibration on more shots may lower it, "
    "and more --seconds buy more simulated ones"
)

_RESULT_KEYS = ("unmitigated", "logical_error_rate", "rate_is_bound", "overhead", "blowup_rate", "saving", "classifier")


class AtMost(float):
    """An upper bound, which a table marks as one."""

    def __format__(self, spec: str) -> str:
        return f"<{float(self):{spec}}"


class AtLeast(float):
    """A lower bound, which a table marks as one."""

    def __format__(self, spec: str) -> str:
        return f">{float(self):{spec}}"


@dataclass
class Report:
    """
    Attributes:
        columns: The keys of the results that the table shows, each with its format.
        heading: A line above the table, and ``footer`` some below it.
        extras: Further keys of the JSON object.
        draw: Draws the plot on an ``Axes``. By default it shows the values of the results, beside the ``ideal``.
        more_panels: Each draws a further panel.
    """

    columns: Mapping[str, str]
    results: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    heading: str = ""
    extras: Row = field(default_factory=dict)
    footer: str = ""
    draw: Callable[[Any], None] | None = None
    ideal: float | None = 1.0
    more_panels: Sequence[Callable[[Any], None]] = ()

    def plot(self, path: str) -> None:
        panels = [self.draw or self._draw_estimates, *self.more_panels]
        with figure(path, math.ceil(len(panels) / 2), min(len(panels), 2)) as axes:
            for ax, draw in zip_longest(axes, panels, fillvalue=lambda unused: unused.set_axis_off()):
                draw(ax)

    def _draw_estimates(self, ax: Any) -> None:
        estimates: dict[str, dict[float, tuple[float, float]]] = {}
        for row in self.results:
            if row["value"] is not None:
                estimates.setdefault(row["method"], {})[row["observable"]] = row["value"], row["stderr"]
        plot_estimates(ax, estimates, ideal=self.ideal)
        if len({x for points in estimates.values() for x in points}) > 1:
            ax.set_xlabel("observable")
            ax.locator_params(axis="x", integer=True)

    def to_json(self) -> str:
        return json.dumps(_finite({"results": self.results, "warnings": self.warnings, **self.extras}), allow_nan=False)

    def print(self, as_json: bool) -> None:
        if as_json:
            print(self.to_json())
            return
        if self.heading:
            print(self.heading)
        print(table(self.columns, self.results))
        if self.footer:
            print(self.footer)
        for warning in self.warnings:
            print(f"warning: {warning}", file=sys.stderr)


def table(columns: Mapping[str, str], rows: Sequence[Row]) -> str:
    lines = [[key.replace("_", " ") for key in columns]]
    lines += [[_cell(row[key], spec) for key, spec in columns.items()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in lines)


def _cell(value: Any, spec: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, spec)


def trust_row(trusted: bool, doubts: Iterable[Doubt]) -> Row:
    return {"trusted": trusted, "doubts": stored_doubts(doubts)}


def result_row(result: Result) -> Row:
    row: Row = {"method": result.method, "observable": result.observable, "name": result.name}
    row |= estimate_row(result.estimate, result.shots) | {key: getattr(result, key) for key in _RESULT_KEYS}
    row |= trust_row(result.trusted, result.doubts)
    bounded: Row = {"logical_error_rate": AtMost(result.logical_error_rate), "blowup_rate": None}
    return row | bounded if result.rate_is_bound else row


def estimate_row(estimate: Estimate | None, shots: int) -> Row:
    """The keys of a result that come from its estimate. Without an accepted shot they hold no number."""
    keys = ("value", "stderr", "effective_shots", "observed_overhead")
    numbers = {key: getattr(estimate, key, None) for key in keys}
    return {**numbers, "shots": shots, "accepted": estimate.accepted if estimate else 0}


@contextmanager
def progress_lines() -> Iterator[None]:
    """Where no bar shows, because standard error is no terminal, long steps say what they are doing."""
    logger, handler = logging.getLogger("salem"), logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if sys.stderr.isatty() else logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def progress_bar(total: int | None, description: str) -> Any:
    """A bar that shows only on a terminal."""
    return tqdm(total=total, desc=description, unit=" shots", unit_scale=True, leave=False, disable=None)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
