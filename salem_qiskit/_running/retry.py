"""Telling a lost connection from a device's answer, and trying again."""

import socket
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Answer = TypeVar("Answer")

PAUSES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
"""The seconds before each further attempt: about a minute in all."""

# Providers use several HTTP libraries, none of which need be installed, so their errors are known by name.
_BROKEN = {"ConnectionError", "Timeout", "TimeoutError", "ChunkedEncodingError", "RetryError", "TransportError"}
_NEVER_CONNECTED = {"ConnectTimeout", "ConnectError", "NewConnectionError"}
# Of IBM's client where no answer came; and HTTP's "request timeout", "too many requests" and errors of the server.
_TRANSIENT_STATUSES = {-1, 408, 429, *range(500, 600)}


class OutOfReachError(ConnectionError):
    """All attempts have failed. That says nothing of the job, which may well go on."""


def retried(
    attempt: Callable[[], Answer], is_transient: Callable[[Exception], bool], pauses: Sequence[float] | None = None
) -> Answer:
    """An error that is not transient is raised at once."""
    remaining = iter(PAUSES if pauses is None else pauses)
    while True:
        try:
            return attempt()
        except Exception as error:
            if not is_transient(error):
                raise
            if (pause := next(remaining, None)) is None:
                raise OutOfReachError(f"{type(error).__name__}: {error}") from error
        time.sleep(pause)


def is_connection_fault(error: BaseException) -> bool:
    """Whether the request or its answer was lost, as opposed to the service saying no."""
    for each in _with_causes(error):
        status = getattr(each, "status_code", None) or getattr(getattr(each, "response", None), "status_code", None)
        if status is not None:
            return status in _TRANSIENT_STATUSES
        if _is_named(each, _BROKEN):
            return True
    return never_arrived(error)


def never_arrived(error: BaseException) -> bool:
    """Whether no connection was made at all, so that the service cannot have acted on the request."""
    return any(
        isinstance(each, ConnectionRefusedError | socket.gaierror) or _is_named(each, _NEVER_CONNECTED)
        for each in _with_causes(error)
    )


def _is_named(error: BaseException, names: set[str]) -> bool:
    return any(kind.__name__ in names for kind in type(error).__mro__)


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    """Clients wrap the network's errors in their own, and IBM's hides them with ``from None``."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
