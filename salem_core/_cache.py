"""Memoizing functions whose results are large."""

from collections.abc import Callable
from threading import Lock
from typing import Any, ParamSpec, TypeVar, cast

from cachetools import LRUCache, cached

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def memoize(
    megabytes: int, nbytes: Callable[[Any], int]
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Keeps the most recently used results, up to a total size."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        cache: LRUCache[object, Result] = LRUCache(megabytes << 20, lambda result: nbytes(result) + 1024)
        return cast(Callable[Arguments, Result], cached(cache, lock=Lock())(function))

    return decorate
