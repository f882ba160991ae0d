"""The folder in which results are kept from one process to the next."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from platformdirs import user_cache_path

from salem_core._execution.files import is_disk_full, remove_folder, remove_strays, write_archive

_FOLDER_VARIABLE = "SALEM_CACHE_DIR"


def cache_file(*parts: str) -> Path:
    return Path(os.environ.get(_FOLDER_VARIABLE) or user_cache_path("salem-qec"), *parts).expanduser()


def keep_in_cache(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """As ``write_archive``. A folder that cannot be written only costs time, so that is no error."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_strays(path.parent, "*")
        remove_folder(path)
        write_archive(path, kind, version, header, arrays)
    except OSError as error:
        remedy = "free some space, or set" if is_disk_full(error) else "set"
        warnings.warn(
            f"cannot write to {path.parent} ({error.strerror}), so the next process will sample the layers again: "
            f"{remedy} {_FOLDER_VARIABLE} to a folder that can be written",
            stacklevel=1,
        )
