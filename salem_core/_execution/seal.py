"""A checksum of all that an archive holds.

Zip has one for each member, but a tool that edits an archive makes those anew. Its tables would then disagree with each
other, and fail far from the file, or give a wrong value.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_KEY = "sha256"


def sealed(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The header, with the checksum."""
    # As it will be read back, since JSON turns keys into text.
    stored = json.loads(json.dumps(header))
    return {**stored, _KEY: _checksum(stored, arrays)}


def unsealed(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The header as it was given, once the checksum is seen to hold. Files of 0.2 and before have none."""
    given = {name: value for name, value in header.items() if name != _KEY}
    if _KEY in header and header[_KEY] != _checksum(given, arrays):
        raise ValueError("it was changed after it was written: use a copy of the original, or make it again")
    return given


def _checksum(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> str:
    state = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(set(arrays) - {"header"}):
        array = np.asarray(arrays[name])
        state.update(repr((name, array.dtype.str, array.shape)).encode())
        state.update(array.tobytes())
    return state.hexdigest()
