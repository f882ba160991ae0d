"""The names that checkpoints up to version 2 have for a user's classifier or decoder. They cannot change."""

import hashlib
import inspect
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np


@dataclass(frozen=True)
class ReleasedView:
    """The fields that a view had in them."""

    size: Any
    products: Any
    postselected: Any
    erased: Any
    self_calibrated: Any


def released_label(part: object) -> str:
    """An object's own ``name`` if it has one; otherwise its type's name and a digest of its settings."""
    name = part if isinstance(part, str) else getattr(part, "name", None)
    if isinstance(name, str):
        return name
    return f"{type(part).__name__}.{hashlib.sha256(_describe(part).encode()).hexdigest()[:8]}"


def _describe(value: object) -> str:
    """Unlike a pickle, this does not depend on the order of a set or on which objects are shared."""
    if value is None or isinstance(value, str | bytes | int | float):
        return repr(value)
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_describe, value))}]"
    if isinstance(value, Set | Mapping):
        return f"{{{','.join(sorted(map(_describe, value.items() if isinstance(value, Mapping) else value)))}}}"
    if inspect.isclass(value):
        return value.__qualname__
    if inspect.isroutine(value) or not hasattr(value, "__dict__"):
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    return type(value).__qualname__ + _describe(_settings(value))


def _settings(part: object) -> dict[str, object]:
    """The constructor's arguments. Other attributes are caches and counters, which change with use."""
    state = vars(part)
    try:
        arguments = inspect.signature(type(part)).parameters
        return {name: state[name if name in state else f"_{name}"] for name in arguments}
    except (KeyError, ValueError):
        # An argument was not kept, so any attribute may stand for it.
        return state
