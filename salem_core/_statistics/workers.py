"""Running chunks of work side by side, with the results in order."""

import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import cloudpickle
import loky

from salem_core._validation import check_count

Result = TypeVar("Result")
Tasks = Iterable[tuple[Any, ...]]

_unpacked = threading.local()


def count_workers(workers: int | None) -> int:
    if workers is not None:
        return check_count("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_threads(work: Callable[..., Result], tasks: Tasks, workers: int | None) -> Iterator[Result]:
    """For work that releases the GIL and changes nothing that it shares."""
    workers = count_workers(workers)
    with ThreadPoolExecutor(workers) as pool:
        yield from _map_in_order(pool, work, tasks, 2 * workers)


def map_on_processes(work: Callable[..., Result], tasks: Tasks, workers: int | None) -> Iterator[Result]:
    workers = count_workers(workers)
    if workers == 1:
        return (work(*task) for task in tasks)
    # Unlike the standard pools, loky's neither forks threads nor runs the user's script again.
    pool = loky.get_reusable_executor(workers, timeout=30, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    return _map_in_order(pool, _Packed(work), tasks, 2 * workers)


def _map_in_order(executor: Executor, work: Callable[..., Result], tasks: Tasks, ahead: int) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, *task))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


class _Packed(Generic[Result]):
    """Work that is pickled once, and that each worker unpacks once, so that it keeps its decoders and caches."""

    def __init__(self, work: Callable[..., Result]) -> None:
        self._token, self._payload = uuid.uuid4().hex, cloudpickle.dumps(work)

    def __call__(self, *task: Any) -> Result:
        if getattr(_unpacked, "token", None) != self._token:
            _unpacked.work, _unpacked.token = pickle.loads(self._payload), self._token
        return _unpacked.work(*task)
