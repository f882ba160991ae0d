"""Guards numba's cache on disk, so that it holds no stale or damaged machine code.

numba notices a change only in a kernel's own file, although it builds in the kernels and constants of others. It also
trusts every byte of its files. Mending that takes its private interface, and all use of that is in this module.
"""

import pickle
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from salem_core._execution.files import is_disk_full, remove_folder
from salem_core._execution.keys import is_third_party, key_of, values_read

# numba writes a file in milliseconds, so the writer of a temporary one that is so old is dead.
_STRAY_SECONDS = 600


def guard_cache(kernel: Any) -> None:
    """Raises if numba's interface is not the one that is known here. The kernel must then not be used."""
    own = kernel._cache
    own._cache_file = _CheckedFiles(own._cache_file, kernel)
    kernel._cache = _OptionalCache(own)


class _OptionalCache:
    """Whatever goes wrong with the cache, the kernel is compiled and runs."""

    def __init__(self, own: Any) -> None:
        self._own, self._load, self._save = own, own.load_overload, own.save_overload

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._load(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            self._save(*arguments)
        except Exception as error:
            _warn_once("the disk is full" if is_disk_full(error) else type(error).__name__)


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"compiled code cannot be kept ({cause}), so the next process will compile it again: NUMBA_CACHE_DIR names "
        "another folder for it",
        stacklevel=1,
    )


class _CheckedFiles:
    """Stores each entry with a key of its sources, of its signature and of its own bytes."""

    def __init__(self, files: Any, kernel: Any) -> None:
        from numba.core.serialize import dumps

        self._dumps, self._kernel, self._index = dumps, kernel, Path(files._index_path)
        self._load, self._save, self.flush = files.load, files.save, files.flush

    def load(self, entry: Any) -> Any:
        key, content = self._load(entry) or (None, None)
        return pickle.loads(content) if content and key == self._key(entry, content) else None

    def save(self, entry: Any, data: Any) -> None:
        content = self._dumps(data)
        checked = self._key(entry, content), content
        self._tidy()
        try:
            self._save(entry, checked)
        except Exception:  # The index is damaged, or else this fails again.
            self.flush()
            self._save(entry, checked)

    def _key(self, entry: Any, content: bytes) -> str:
        signature, *machine = entry
        return key_of(self._sources, list(_layout(getattr(signature, "args", signature))), repr(machine), content)

    @cached_property
    def _sources(self) -> str:
        return key_of(_sources(self._kernel))

    def _tidy(self) -> None:
        for path in self._index.parent.glob(f"{self._index.stem}.*"):
            remove_folder(path)
        for path in self._index.parent.glob("*.nb[ic].tmp.*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _STRAY_SECONDS:
                    path.unlink()


def _layout(types: Any) -> Iterator[Any]:
    """numba compares named tuples by their class, whose fields may have changed places since."""
    for each in types:
        yield str(each), getattr(each, "fields", None) if hasattr(each, "instance_class") else None
        yield from _layout(getattr(each, "types", ()))


def _sources(kernel: Any) -> dict[str, Any]:
    """All that the kernel reaches, by name: modules, the options of kernels, and the constants that functions read."""
    found: dict[str, Any] = {}
    pending, seen = [kernel], set()
    while pending:
        if id(value := pending.pop()) in seen:
            continue
        seen.add(id(value))
        source = _function_of(value) or (value if isinstance(value, type) else type(value))
        if is_third_party(source.__module__):
            continue
        found[source.__module__] = _module_key(source.__module__)
        if isinstance(source, FunctionType):
            read = values_read(source)
            constants = {name: each for name, each in read.items() if _is_constant(each)}
            options = [repr(sorted(getattr(value, name, {}).items())) for name in ("targetoptions", "locals")]
            # Functions that one factory makes share their name.
            found.setdefault(f"{source.__module__}:{source.__qualname__}", set()).add(key_of(constants, options))
            pending += read.values()
    return found


def _function_of(value: Any) -> FunctionType | None:
    """Of a kernel or an intrinsic, the Python function that defines it."""
    function = getattr(value, "__wrapped__", value)
    return function if isinstance(function, FunctionType) else None


@cache
def _module_key(name: str) -> str:
    """The whole file counts, since it may register operators with numba that no kernel names.

    So does what is loaded, with the constants that it imports: the file may have been replaced since.
    """
    module = sys.modules[name]
    loaded = {
        member: function.__code__ if function else value
        for member, value in vars(module).items()
        if ((function := _function_of(value)) and function.__module__ == name)
        or (_is_constant(value) and not member.startswith("__"))
    }
    return key_of(Path(str(module.__file__)).read_bytes(), loaded)


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return value is None or isinstance(value, Number | str | bytes | np.ndarray | np.generic | np.dtype)
