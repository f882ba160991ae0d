"""Warnings about jobs and their cost, which arise at many depths below the user's call."""

import inspect
import warnings


def warn_user(message: str) -> None:
    """From the innermost line that is not this package's."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("salem_qiskit.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
