"""How sinter's tasks make up a sweep: what their metadata varies, and the curves of their results."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sinter

from salem_cli._report import Row

# Beside a task's metadata, these tell it from others.
_SAMPLER, _IDENTITY = "sampler", "id"
_SHOWN_OF_IDENTITY = 8
# Values that span this factor get a logarithmic axis.
_WIDE_RANGE = 10
_MAX_LEGEND = 12
_LINES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Sweep:
    """
    Attributes:
        asked: The key to plot against, if the user named one.
    """

    tasks: Sequence[sinter.TaskStats]
    asked: str | None = None

    def __post_init__(self) -> None:
        keys = list(dict.fromkeys(key for each in self._settings.values() for key in each))
        if self.asked not in (None, *keys):
            raise ValueError(f"no task has the key {self.asked!r} in its metadata: give one of {', '.join(keys)}")

    @cached_property
    def key(self) -> str | None:
        """The swept one: the number with the most values, and of two such the one that is no integer, as a rate."""

        def rank(key: str) -> tuple[bool, int, bool, int]:
            values = self._values(key)
            return self.is_numeric(key), len(set(values)), any(isinstance(each, float) for each in values), -len(key)

        return self.asked or max(self._varied, key=rank, default=None)

    @cached_property
    def groups(self) -> list[str]:
        """The keys that tell curves apart. One that follows the swept key, as rounds may the distance, is none."""
        groups: list[str] = []
        for key in sorted(self._varied, key=lambda each: len(set(self._values(each)))):
            positions = defaultdict(set)
            for task in self.tasks:
                positions[self.label(task, [*groups, key])].add(self.position(task))
            if key != self.key and (max(map(len, positions.values())) > 1 or self._has_overlaps(groups)):
                groups.append(key)
        return [key for key in self._varied if key in groups]

    def is_numeric(self, key: str) -> bool:
        return not any(isinstance(each, str | None) for each in self._values(key))

    def position(self, task: sinter.TaskStats) -> float | str:
        value = self._settings[task.strong_id].get(self.key or _SAMPLER)
        return value if value is not None and self.is_numeric(self.key or _SAMPLER) else str(value)

    def label(self, task: sinter.TaskStats, keys: Sequence[str] | None = None) -> str:
        """By default of the keys that vary, or of all if there is one task."""
        own = self._settings[task.strong_id]
        return ",".join(f"{key}={own[key]}" for key in (self._varied or own if keys is None else keys) if key in own)

    def in_order(self) -> list[sinter.TaskStats]:
        """Curve by curve."""

        def place(task: sinter.TaskStats) -> list[tuple[bool, float | str]]:
            values = (self._settings[task.strong_id].get(key, "") for key in [*self.groups, self.key or _SAMPLER])
            return [(isinstance(each, str), each) for each in values]

        return sorted(self.tasks, key=place)

    def _has_overlaps(self, groups: list[str]) -> bool:
        """Whether two tasks would be at one point of one curve."""
        return len({(self.label(task, groups), self.position(task)) for task in self.tasks}) < len(self.tasks)

    def _values(self, key: str) -> list[float | str | None]:
        return self._columns[key]

    @cached_property
    def _columns(self) -> dict[str, list[float | str | None]]:
        keys = dict.fromkeys(key for each in self._settings.values() for key in each)
        return {key: [each.get(key) for each in self._settings.values()] for key in keys}

    @cached_property
    def _varied(self) -> list[str]:
        return [key for key, values in self._columns.items() if len(set(values)) > 1]

    @cached_property
    def _settings(self) -> dict[str, dict[str, float | str]]:
        """By the task's identity, a part of which is added where nothing else tells two tasks apart."""
        found = {task.strong_id: {_SAMPLER: task.decoder} | _flat(task.json_metadata) for task in self.tasks}
        counts = Counter(map(repr, found.values()))
        return {
            name: own | {_IDENTITY: name[:_SHOWN_OF_IDENTITY]} if counts[repr(own)] > 1 else own
            for name, own in found.items()
        }


def _flat(metadata: Any) -> dict[str, float | str]:
    """By default sinter keeps only the circuit's path, which often has a name such as ``d=3,p=0.01.stim``."""
    if not isinstance(metadata, dict):
        metadata = {} if metadata is None else {"metadata": metadata}
    if list(metadata) == ["path"] and isinstance(metadata["path"], str):
        with suppress(ValueError):
            metadata = sinter.comma_separated_key_values(metadata["path"])
    return {key: _plain(value) for key, value in metadata.items()}


def _plain(value: Any) -> float | str:
    is_number = type(value) in (int, float) and abs(value) < 1e300
    return value if is_number or isinstance(value, str) else json.dumps(value, sort_keys=True)


@dataclass(frozen=True)
class SweepPlot:
    """
    Attributes:
        rows: The results, in the order of the sweep, each with its task's ``strong_id``.
        methods: The last is the strongest by default, and only its values are drawn.
    """

    sweep: Sweep
    rows: list[Row]
    methods: list[str]

    def draw_values(self, ax: Any) -> None:
        method = self.methods[-1]
        for index, (label, points) in enumerate(self._curves(method).items()):
            colour, xs = f"C{index}", [x for x, _ in points]
            ax.plot(xs, _column(points, "unmitigated"), "x:", color=colour, linewidth=1)
            values, errors = _column(points, "value"), _column(points, "stderr")
            ax.errorbar(xs, values, errors, fmt="o-", color=colour, markersize=5, capsize=2, label=label or None)
            doubted = [(x, row) for x, row in points if not row["trusted"]]
            ax.plot([x for x, _ in doubted], _column(doubted, "value"), "o", color=colour, mfc="white", zorder=3)
        ax.plot([], [], "o-", color="0.3", markersize=5, label=method)
        ax.plot([], [], "x:", color="0.3", linewidth=1, label="unmitigated")
        if not all(row["trusted"] for row in self.rows if row["method"] == method):
            ax.plot([], [], "o", color="0.3", mfc="white", label="not trusted")
        ax.axhline(1, color="0.5", linewidth=0.8, zorder=1)
        self._finish(ax, "value")

    def draw_overheads(self, ax: Any) -> None:
        for place, method in enumerate(reversed(self.methods)):
            line = {"linestyle": _LINES[place % len(_LINES)], "marker": "os"[place // len(_LINES) % 2], "markersize": 3}
            for index, points in enumerate(self._curves(method).values()):
                ax.plot([x for x, _ in points], _column(points, "overhead"), color=f"C{index}", **line)
            ax.plot([], [], color="0.3", label=method, **line)
        if _is_wide([row["overhead"] for row in self.rows if math.isfinite(row["overhead"])]):
            ax.set_yscale("log")
        self._finish(ax, "overhead")

    def _curves(self, method: str) -> dict[str, list[tuple[float | str, Row]]]:
        tasks = {each.strong_id: each for each in self.sweep.tasks}
        has_several = any(row["observable"] for row in self.rows)
        curves = defaultdict(list)
        for row in (row for row in self.rows if row["method"] == method):
            task = tasks[row["strong_id"]]
            names = self.sweep.label(task, self.sweep.groups), row["name"] * has_several
            curves[" ".join(filter(None, names))].append((self.sweep.position(task), row))
        return curves

    def _finish(self, ax: Any, quantity: str) -> None:
        positions = {self.sweep.position(task) for task in self.sweep.tasks}
        numbers = sorted(each for each in positions if not isinstance(each, str))
        if _is_wide(numbers):
            ax.set_xscale("log")
        elif not numbers:
            ax.tick_params(axis="x", labelrotation=30)
        elif all(isinstance(each, int) for each in numbers) and len(numbers) <= _MAX_LEGEND:
            ax.set_xticks(numbers)
        ax.set(xlabel=self.sweep.key or "", ylabel=quantity)
        handles, labels = ax.get_legend_handles_labels()
        ax.legend(handles, labels, fontsize="small", ncols=math.ceil(len(labels) / _MAX_LEGEND))


def _column(points: list[tuple[float | str, Row]], key: str) -> list[float]:
    """With a gap where there is no number."""
    return [row[key] if row[key] is not None and math.isfinite(row[key]) else math.nan for _, row in points]


def _is_wide(values: Sequence[float]) -> bool:
    return bool(values) and 0 < _WIDE_RANGE * min(values) <= max(values)
