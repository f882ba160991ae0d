"""Arrays of shots in NumPy's files. Neither is ever unpickled."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from salem_core._execution import NUMPY_FAULTS, TooLargeError, check_members
from salem_stim._inputs.text import open_binary

ARRAY_NAMES = {
    "detection_events": ("detection_events", "dets", "detectors", "events"),
    "observable_flips": ("observable_flips", "obs", "observables", "obs_flips", "flips"),
    "measurements": ("measurements",),
    "sweep_bits": ("sweep_bits", "sweep"),
}
"""The names under which an ``.npz`` archive may hold each kind of bits."""


def load_array(path: Path, role: str) -> NDArray[Any]:
    """The array of a ``.npy`` file, or that of an ``.npz`` archive for one of ``ARRAY_NAMES``."""
    with open_binary(path) as file:
        head = file.read(len(np.lib.format.MAGIC_PREFIX))
        file.seek(0)
        if head != np.lib.format.MAGIC_PREFIX and not head.startswith(b"PK"):
            raise ValueError(f"{path} is not a NumPy file: write it with numpy.save, or give its true format")
        try:
            if not head.startswith(b"PK"):
                # A plain file is mapped, so that it need not fit in memory.
                is_plain = hasattr(file, "raw")
                return np.load(path if is_plain else file, mmap_mode="r" if is_plain else None, allow_pickle=False)
            with np.load(file, allow_pickle=False) as archive:
                check_members(str(path), archive.zip, path.stat().st_size)
                names = archive.files
                if name := _member(names, role):
                    return archive[name]
        except TooLargeError:
            raise
        except NUMPY_FAULTS as error:
            if "bject" in str(error):
                raise ValueError(f"{path} holds Python objects, not bits: save an array of bool") from error
            raise ValueError(f"{path} is a truncated or damaged NumPy file: {error}") from error
    wanted = " or ".join(ARRAY_NAMES[role])
    raise ValueError(f"{path} holds the arrays {', '.join(names)}, of which exactly one must be named {wanted}")


def holds_several(path: Path) -> bool:
    try:
        with open_binary(path) as file, zipfile.ZipFile(file) as archive:
            return len(archive.namelist()) > 1
    except TooLargeError:
        raise
    except NUMPY_FAULTS:
        return False


def _member(names: Sequence[str], role: str) -> str | None:
    named = [name for name in names if name.lower() in ARRAY_NAMES[role]]
    is_anonymous = len(names) == 1 and not any(names[0].lower() in others for others in ARRAY_NAMES.values())
    return (named or names)[0] if len(named) == 1 or is_anonymous else None
