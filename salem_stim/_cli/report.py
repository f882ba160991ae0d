"""What a command prints: a table or JSON on standard output, and warnings and progress on standard error."""

import json
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

from salem_core import Estimate

Row = dict[str, Any]

RESULT_COLUMNS = {
    "value": "#.5g",
    "stderr": "#.2g",
    "shots": "d",
    "accepted": "d",
    "logical_error_rate": ".3e",
    "overhead": ".4g",
    "blowup_rate": ".3f",
}


@dataclass
class Report:
    """
    Attributes:
        columns: The keys of the results that the table shows, each with its format.
        heading: A line above the table.
        extras: Further keys of the JSON object.
    """

    columns: Mapping[str, str]
    results: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    heading: str = ""
    extras: Row = field(default_factory=dict)

    def print(self, as_json: bool) -> None:
        if as_json:
            results = [{key: _finite(value) for key, value in row.items()} for row in self.results]
            print(json.dumps({"results": results, "warnings": self.warnings, **self.extras}, allow_nan=False))
            return
        if self.heading:
            print(self.heading)
        lines = [[key.replace("_", " ") for key in self.columns]]
        lines += [
            ["-" if row[key] is None else format(row[key], spec) for key, spec in self.columns.items()]
            for row in self.results
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for first, *rest in lines:
            print("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))
        for warning in self.warnings:
            print(f"warning: {warning}", file=sys.stderr)


def estimate_row(estimate: Estimate | None, shots: int) -> Row:
    """The keys of a result that come from its estimate. Without an accepted shot they hold no number."""
    keys = ("value", "stderr", "effective_shots", "observed_overhead")
    numbers = {key: getattr(estimate, key, None) for key in keys}
    return {**numbers, "shots": shots, "accepted": estimate.accepted if estimate else 0}


def progress_bar(total: int | None, description: str) -> Any:
    """A bar that shows only on a terminal."""
    return tqdm(total=total, desc=description, unit=" shots", unit_scale=True, leave=False, disable=None)


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
