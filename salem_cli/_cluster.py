"""The workers that a command runs on."""

import argparse
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from salem_core._execution import Workers

_CONNECT_SECONDS = 10


@contextmanager
def workers_of(args: argparse.Namespace) -> Iterator[Workers]:
    """The executor of the Dask scheduler if one is named, and otherwise the number of local workers."""
    if args.scheduler is None:
        yield args.workers
        return
    if args.workers is not None:
        raise ValueError("give either --workers or --scheduler, not both")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install '.[dask]'") from None
    try:
        client = Client(args.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {args.scheduler}: {error}") from None
    with _quiet("distributed.client"), client:
        yield client.get_executor(pure=False)


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """A client that has lost its scheduler logs pages of tracebacks, which would bury the one message."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
