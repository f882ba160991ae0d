"""One cache, with one budget of memory, for the large tables that characterizations share."""

from collections.abc import Callable, Hashable
from functools import wraps
from threading import Lock
from typing import Any, NamedTuple, ParamSpec, TypeVar

from cachetools import LRUCache

from salem_core._execution.arguments import check_count

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_DEFAULT_MEGABYTES = 1024
# The key and the Python objects around an entry's arrays.
_BYTES_PER_ENTRY = 1024


class _Entry(NamedTuple):
    result: Any
    nbytes: int


def _new_cache(megabytes: int) -> LRUCache[Hashable, _Entry]:
    return LRUCache(megabytes << 20, lambda entry: entry.nbytes)


_cache, _lock = _new_cache(_DEFAULT_MEGABYTES), Lock()


def reset_cache(megabytes: int | None = None) -> None:
    """Frees the tables that this process keeps from earlier characterizations.

    Results do not depend on the cache. With too little of it, characterizing takes longer.

    Args:
        megabytes: How much it may hold from now on. By default that stays as it is, which is at first 1,024.

    Raises:
        ValueError: If ``megabytes`` is not a whole number of at least 0.

    >>> reset_cache()
    """
    global _cache
    with _lock:
        _cache = _new_cache(int(_cache.maxsize) >> 20 if megabytes is None else check_count("megabytes", megabytes, 0))


def memoize(
    nbytes: Callable[[Any], int], hint: str = ""
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Keeps a function's results while they are among the most recently used.

    Args:
        nbytes: Gives the size of a result.
        hint: The name of a keyword argument that saves work, but does not change the result.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def cached(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
            key = function, arguments, *(item for item in named.items() if item[0] != hint)
            with _lock:
                entry = _cache.get(key)
            if entry is None:
                result = function(*arguments, **named)
                entry = _Entry(result, nbytes(result) + _BYTES_PER_ENTRY)
                with _lock:
                    if entry.nbytes <= _cache.maxsize:
                        _cache[key] = entry
            return entry.result

        return cached

    return decorate
