"""Compiling kernels with numba."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import int64, njit
from numba.core.dispatcher import Dispatcher


def lean_kernel(
    inner: bool = False, integers: tuple[str, ...] = (), **options: Any
) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that allocates nothing. It then counts no references, and so compiles and runs faster.

    An ``inner`` one is only called by other kernels, and is merged into them. ``integers`` names variables that start
    as a constant: left undeclared, the kernels that they are passed to would be compiled once more for that value.
    """
    merged = {"forceinline": True, "no_cpython_wrapper": True} if inner else {}
    declared = dict.fromkeys(integers, int64)
    return kernel(_nrt=False, no_cfunc_wrapper=True, error_model="numpy", locals=declared, **merged, **options)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options. It releases the GIL, and caches on disk if there is a place to write."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            compiled = njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:
            # numba refuses when neither the package's folder nor the user's cache is writable, as in many containers.
            return njit(nogil=True, **options)(function)
        # numba notices a change only in the kernel's own file. After an upgrade it would go on running the old code of
        # the kernels that this one calls. With NUMBA_DISABLE_JIT there is no cache.
        if (callees := _callee_sources(function.__module__)) and isinstance(compiled, Dispatcher):
            index = compiled._cache._cache_file
            index._source_stamp = index._source_stamp, sorted(callees)
        return compiled

    return decorate


@cache
def _callee_sources(module: str) -> frozenset[bytes]:
    """Digests of the other modules whose kernels this one has imported, directly or through them."""
    kernels = (each for each in vars(sys.modules[module]).values() if isinstance(each, Dispatcher))
    others = {each.py_func.__module__ for each in kernels} - {module}
    own = (hashlib.sha256(Path(str(sys.modules[other].__file__)).read_bytes()).digest() for other in others)
    return frozenset(own).union(*map(_callee_sources, others))
