"""Compiling kernels with numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options. It releases the GIL, and caches on disk if there is a place to write."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:
            # numba refuses when neither the package's folder nor the user's cache is writable, as in many containers.
            return njit(nogil=True, **options)(function)

    return decorate
