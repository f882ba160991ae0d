"""Watching the Dask cluster behind an executor: workers join and leave, and the scheduler may go away."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from time import monotonic
from traceback import walk_tb
from typing import Any

# A nanny restarts a worker within seconds.
_SECONDS_WITHOUT_WORKERS = 30.0
_SECONDS_FOR_AN_ANSWER, _SECONDS_BETWEEN_QUESTIONS = 30.0, 1.0
_WAY_OUT = "A checkpoint, if one was named, holds the finished chunks: make the same call again to go on"


class ClusterError(OSError):
    """The cluster can no longer do the work."""


def is_dask(executor: Executor) -> bool:
    return type(executor).__module__.startswith("distributed.")


class Cluster:
    def __init__(self, executor: Any) -> None:
        self._client = executor._client
        self._threads, self._asked = 0, -math.inf
        self._last_seen: float | None = None

    def threads(self) -> int:
        """How many tasks it can run at present. It may start without workers, but must not lose all for long."""
        if monotonic() - self._asked >= _SECONDS_BETWEEN_QUESTIONS:
            with self.connected():
                self._threads = sum(self._client.nthreads(callback_timeout=_SECONDS_FOR_AN_ANSWER).values())
            self._asked = monotonic()
            if self._threads:
                self._last_seen = self._asked
            elif self._last_seen is not None and self._asked - self._last_seen > _SECONDS_WITHOUT_WORKERS:
                raise ClusterError(
                    f"the Dask cluster lost all its workers, and none came back in {_SECONDS_WITHOUT_WORKERS:g} s. "
                    f"{_WAY_OUT}"
                )
        return self._threads

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Surrounds a request to the scheduler."""
        if self._client.status != "running":
            raise _lost_scheduler()
        try:
            yield
        except Exception as error:
            # A closing client raises errors of many types.
            if isinstance(error, OSError) or self._client.status != "running":
                raise _lost_scheduler() from error
            raise

    def check(self, done: Future[Any]) -> None:
        """Explains a task that ended through no error of its own."""
        from distributed import KilledWorker

        if done.cancelled():
            raise ClusterError(f"the Dask scheduler was lost or restarted, or the work was cancelled. {_WAY_OUT}")
        if isinstance(error := done.exception(), KilledWorker):
            raise ClusterError(
                f"a chunk lost each Dask worker that tried it, perhaps for lack of memory: see their logs. {_WAY_OUT}"
            ) from error


def has_lost_its_result(done: Future[Any]) -> bool:
    """If a worker leaves just as its result is fetched, Dask's executor fails by itself, with no frame of the task."""
    error = None if done.cancelled() else done.exception()
    if not isinstance(error, TypeError | ValueError | AttributeError):
        return False
    return all(frame.f_globals.get("__name__") == "distributed.cfexecutor" for frame, _ in walk_tb(error.__traceback__))


def _lost_scheduler() -> ClusterError:
    return ClusterError(f"the connection to the Dask scheduler is lost. {_WAY_OUT}")
