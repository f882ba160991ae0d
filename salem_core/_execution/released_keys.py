"""The keys of earlier releases. They find what those stored, and give the fingerprints and seeds that files rely on.

Nothing new is kept under them: they can be equal for unlike values.
"""

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from salem_core._execution.keys import describes


@dataclass(frozen=True)
class Rekeyed:
    """A part of a key that has changed: ``key_of`` takes ``present``, and ``released_digest`` takes ``released``."""

    present: Any
    released: Any


@dataclass(frozen=True)
class Called:
    """The result of a method, which was digested as a dataclass of one field is."""

    result: Any


describes(Rekeyed)(lambda part: part.present)


def released_digest(*parts: Any) -> str:
    """Of nested sequences and dataclasses of arrays, seeds, strings and numbers. It cannot change."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, Rekeyed):
            part = part.released
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        elif isinstance(part, np.random.SeedSequence):
            state.update(repr((part.entropy, part.spawn_key)).encode())
        elif is_dataclass(part):
            state.update(released_digest(*(getattr(part, field.name) for field in fields(part))).encode())
        else:
            state.update((released_digest(*part) if isinstance(part, list | tuple) else repr(part)).encode() + b",")
    return state.hexdigest()
