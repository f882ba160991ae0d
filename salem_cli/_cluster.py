"""The workers that a command runs on."""

import argparse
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
    with client:
        yield client.get_executor(pure=False)
