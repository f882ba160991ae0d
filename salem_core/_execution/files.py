"""Stored results: versioned archives of plain arrays, written atomically and read without pickle."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

PathLike = str | os.PathLike[str]

_FAULTS = (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces ``path`` once it is complete. Until then the old content stays."""
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    text = json.dumps({"format": kind, "version": version, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_write(path) as file:
        np.savez_compressed(file, **members)


def archive_kind(path: PathLike) -> str | None:
    """What a file says that it holds. None leaves it to ``read_archive`` to say what is wrong."""
    with suppress(*_FAULTS), zipfile.ZipFile(path) as archive, archive.open("header.npy") as member:
        return json.loads(np.load(member, allow_pickle=False).tobytes())["format"]
    return None


@contextmanager
def read_archive(path: PathLike, kind: str, version: int) -> Iterator[tuple[dict[str, Any], Mapping[str, Any]]]:
    """The header and the arrays. What goes wrong while they are used is reported as a fault of the file."""
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a complete archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                if header["format"] != kind:
                    raise ValueError(f"it holds a {header['format']}")
                if header["version"] > version:
                    raise ValueError(f"it has format version {header['version']}: upgrade salem-qec to read it")
                yield header, arrays
        except _FAULTS as error:
            raise ValueError(f"cannot read {path} as a {kind} file: {error}") from error


def check_writable(path: Path) -> None:
    """Lets a run find out before it starts."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: it must be a file in a folder that exists")
