"""The running totals of an interrupted run, in a file."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from salem_core._execution.files import PathLike, locked, read_archive, write_archive
from salem_core._execution.keys import key_of

Kind = TypeVar("Kind", bound=type)

# Version 2 added the joint counts of several observables, and version 3 has other keys.
_FORMAT, _VERSION = "salem checkpoint", 3
_STORABLE: dict[str, type] = {}

NOT_STORED = {"stored": False}
"""The metadata of a storable type's last fields, if they are set only once a total is complete."""


def storable(kind: Kind) -> Kind:
    """Lets a dataclass of numbers and arrays be a total. A file can name no other type."""
    _STORABLE[kind.__name__] = kind
    return kind


class Progress(NamedTuple):
    """The first ``chunks`` of a stage, the digest of their tasks, and their total."""

    chunks: int = 0
    tasks: str = ""
    total: Any = None


class Checkpoint:
    """Any number of threads and processes may share the file. Each adds its own stages to what the file has by then.

    Attributes:
        entropy: The seed of a run that was given none. The first to make the file chooses it.
        stages: By the key of all that a stage's result depends on, so unlike runs never mix.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path)
        self.entropy: Any = np.random.SeedSequence().entropy
        self.stages: dict[str, Progress] = {}
        self._moved: set[str] = set()
        self._last_seen = ""
        if not self._path.exists():
            # Writing now shows at once whether the place can be written to.
            with locked(path):
                if not self._path.exists():
                    self._write()
        self._merge()

    def progress(self, key: str, former_keys: Iterable[str] = ()) -> Progress:
        """How far a stage has come. What an earlier release stored for it moves to its present key."""
        if self.stages and key not in self.stages:
            former = next((each for each in former_keys if each in self.stages), None)
            if former is not None:
                self.stages[key] = self.stages.pop(former)
                self._moved.add(former)
        return self.stages.get(key, Progress())

    def save(self, key: str, progress: Progress) -> None:
        """Of two runs of one stage, the one that has come further is kept."""
        if progress.chunks <= self.stages.get(key, Progress()).chunks:
            return
        self.stages[key] = progress
        with locked(self._path):
            if self._path.exists():
                self._merge()
            self._write()

    def _merge(self) -> None:
        """Takes in what others have written. Unpacking many stages is slow, so an unchanged file is left packed."""
        if (content := key_of(self._path.read_bytes())) == self._last_seen:
            return
        with read_archive(self._path, _FORMAT, _VERSION) as (header, arrays):
            self.entropy = header["entropy"]
            for key, stage in header["stages"].items():
                if key not in self._moved and stage[0] > self.stages.get(key, Progress()).chunks:
                    self.stages[key] = Progress(*_restore(stage, arrays))
        self._last_seen = content

    def _write(self) -> None:
        arrays: dict[str, Any] = {}
        stages = {key: _flatten(stage, arrays) for key, stage in self.stages.items()}
        write_archive(self._path, _FORMAT, _VERSION, {"entropy": self.entropy, "stages": stages}, arrays)
        self._last_seen = key_of(self._path.read_bytes())


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := str(len(arrays))] = value
        return {"array": name}
    if is_dataclass(value):
        return {
            "type": type(value).__name__,
            "fields": [_flatten(getattr(value, f.name), arrays) for f in fields(value) if f.metadata != NOT_STORED],
        }
    if isinstance(value, list | tuple):
        return [_flatten(each, arrays) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _restore(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_restore(each, arrays) for each in value]
    if not isinstance(value, dict):
        return value
    return arrays[value["array"]] if "array" in value else _STORABLE[value["type"]](*_restore(value["fields"], arrays))
