"""The running totals of an interrupted run, in a file."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from salem_core._execution.files import PathLike, read_archive, write_archive

Kind = TypeVar("Kind", bound=type)

# Version 2 added the joint counts of several observables.
_FORMAT, _VERSION = "salem checkpoint", 2
_STORABLE: dict[str, type] = {}

NOT_STORED = {"stored": False}
"""The metadata of a storable type's last fields, if they are set only once a total is complete."""


def storable(kind: Kind) -> Kind:
    """Lets a dataclass of numbers and arrays be a total. A file can name no other type."""
    _STORABLE[kind.__name__] = kind
    return kind


def digest(*parts: Any) -> str:
    """Of nested sequences and dataclasses of arrays, seeds, strings and numbers. It is the same in every process.

    A method stands for its result, which a run without a checkpoint then never computes.
    """
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        elif isinstance(part, np.random.SeedSequence):
            state.update(repr((part.entropy, part.spawn_key)).encode())
        elif inspect.ismethod(part):
            state.update(digest(part()).encode())
        elif is_dataclass(part):
            state.update(digest(*(getattr(part, field.name) for field in fields(part))).encode())
        else:
            state.update((digest(*part) if isinstance(part, list | tuple) else repr(part)).encode() + b",")
    return state.hexdigest()


class Progress(NamedTuple):
    """The first ``chunks`` of a stage, the digest of their tasks, and their total."""

    chunks: int = 0
    tasks: str = ""
    total: Any = None


class Checkpoint:
    """
    Attributes:
        entropy: The seed of a run that was given none.
        stages: By the digest of all that a stage's result depends on, so unlike runs never mix.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = path
        self.entropy: Any = np.random.SeedSequence().entropy
        self.stages: dict[str, Progress] = {}
        if not Path(path).exists():
            # Saving now shows at once whether the place can be written to.
            self.save()
            return
        with read_archive(path, _FORMAT, _VERSION) as (header, arrays):
            self.entropy = header["entropy"]
            self.stages = {key: Progress(*_restore(stage, arrays)) for key, stage in header["stages"].items()}

    def progress(self, key: str, former_stage: Callable[[], Any] | None = None) -> Progress:
        """How far a stage has come. What an earlier release stored for it moves to its present key."""
        if former_stage is not None and self.stages and key not in self.stages:
            former = self.stages.pop(digest(former_stage()), None)
            self.stages |= {} if former is None else {key: former}
        return self.stages.get(key, Progress())

    def save(self) -> None:
        arrays: dict[str, Any] = {}
        stages = {key: _flatten(stage, arrays) for key, stage in self.stages.items()}
        write_archive(self._path, _FORMAT, _VERSION, {"entropy": self.entropy, "stages": stages}, arrays)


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
