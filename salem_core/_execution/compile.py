"""Compiling kernels with numba."""

from collections.abc import Callable
from typing import Any

from numba import int64, njit

from salem_core._execution.kernel_cache import guard_cache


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
            guard_cache(compiled)
        except Exception:
            # numba refuses when neither the package's folder nor the user's cache is writable, as in many containers.
            # The guard does when numba's private interface has changed, and with NUMBA_DISABLE_JIT.
            return njit(nogil=True, **options)(function)
        return compiled

    return decorate
