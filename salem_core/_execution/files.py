"""Stored results: versioned archives of plain arrays, written atomically and read without pickle."""

import errno
import glob
import json
import os
import secrets
import shutil
import sys
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from salem_core._execution.seal import sealed, unsealed
from salem_core._execution.unpacking import NUMPY_FAULTS, check_members

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]

_FAULTS = (*NUMPY_FAULTS, AttributeError)
_TOKEN_BYTES = 4
# A writer claims its temporary file just after making it, and before it writes anything.
_SECONDS_TO_CLAIM = 60


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces ``path`` once it is complete. Until then the old content stays."""
    path = Path(path)
    remove_strays(path.parent, glob.escape(path.name))
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(_TOKEN_BYTES)}.tmp")
    try:
        with temporary.open("xb") as file:
            _claim(file)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":  # There an open file cannot be renamed.
                file.close()
            temporary.replace(path)
    except OSError as error:
        raise _naming(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _claim(file: IO[bytes]) -> bool:
    """Marks a file as in use until it is closed, or its process dies. False if it is in use, or nobody can tell."""
    try:
        if sys.platform != "win32":  # There an open file cannot be removed anyway.
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def remove_strays(folder: Path, pattern: str) -> None:
    """Removes the temporary files that dead writers have left, of the files whose names match."""
    with suppress(OSError):
        for stray in folder.glob(f".{pattern}.{'[0-9a-f]' * 2 * _TOKEN_BYTES}.tmp"):
            with suppress(OSError):
                with stray.open("r+b") as file:
                    status = os.fstat(file.fileno())
                    may_be_unclaimed_yet = not status.st_size and status.st_mtime > time.time() - _SECONDS_TO_CLAIM
                    is_dead = not may_be_unclaimed_yet and _claim(file)
                if is_dead:
                    stray.unlink()


def remove_folder(path: Path) -> None:
    """Clears the place of a cache's file, if a folder has taken it."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keeps other threads and processes out while ``path`` is read, merged and written. It is not reentrant.

    The system frees the lock of a process that dies. Readers need none, since files are replaced atomically.
    """
    path = Path(path)
    check_writable(path)
    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire()
    except OSError as error:
        raise _naming(path, error) from error
    try:
        yield
    finally:
        lock.release()


def _naming(path: Path, error: OSError) -> OSError:
    """The error as one of the file that was asked for, and not of a helper beside it."""
    advice = ": the disk is full" if is_disk_full(error) else ""
    return OSError(error.errno, f"{error.strerror or error}{advice}", str(path))


def write_archive(
    path: PathLike, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    text = json.dumps(sealed({"format": kind, "version": version, **header}, arrays))
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with atomic_write(path) as file:
        np.savez_compressed(file, **members)


def archive_kind(path: PathLike) -> str | None:
    """What a file says that it holds. None leaves it to ``read_archive`` to say what is wrong."""
    with suppress(*_FAULTS), zipfile.ZipFile(path) as archive, archive.open("header.npy") as member:
        check_members("it", archive, os.path.getsize(path))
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
                check_members("it", arrays.zip, os.fstat(file.fileno()).st_size)
                header = json.loads(arrays["header"].tobytes())
                if header["format"] != kind:
                    raise ValueError(f"it holds a {header['format']}")
                if header["version"] > version:
                    raise ValueError(f"it has format version {header['version']}: upgrade salem-qec to read it")
                yield unsealed(header, arrays), arrays
        except _FAULTS as error:
            raise ValueError(f"cannot read {path} as a {kind} file: {error}") from error


def check_writable(path: Path) -> None:
    """Lets a run find out before it starts."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: it must be a file in a folder that exists")
