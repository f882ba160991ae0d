"""Running chunks of work side by side, with the results in order."""

import os
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import cloudpickle
import loky

from salem_core._execution.arguments import check_count

Result = TypeVar("Result")
Task = tuple[Any, ...]
Workers = int | Executor | None

_MAX_RESTARTS = 3
_unpacked = threading.local()


def check_workers(workers: Workers) -> int | Executor:
    """By default there is one worker for each core."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return workers if isinstance(workers, Executor) else check_count("workers", workers)


def map_tasks(
    work: Callable[..., Result], tasks: Iterable[Task], workers: Workers, threads: bool = False
) -> Generator[Result, None, None]:
    """Yields ``work(*task)`` for each task. A number of workers means processes, or threads if the work allows them.

    A task that is lost with its worker runs again.
    """
    workers = check_workers(workers)
    if isinstance(workers, Executor):
        yield from _in_order(workers, _Packed(work), tasks, _capacity(workers))
    elif workers == 1 and threading.current_thread() is not threading.main_thread():
        # Ctrl-C does not arrive here, and a new thread for each small batch would cost more than the batch.
        yield from (work(*task) for task in tasks)
    elif threads or workers == 1:
        # Even one worker gets a thread of its own: Ctrl-C in the middle of a call to numba can crash Python.
        with ThreadPoolExecutor(workers) as pool:
            yield from _in_order(pool, work, tasks, workers)
    else:
        yield from _in_order(_processes(workers), _Packed(work), tasks, workers)


def _processes(count: int) -> Executor:
    # Unlike the standard pools, loky's neither forks threads nor runs the user's script again.
    return loky.get_reusable_executor(count, timeout=30, env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})


def _capacity(executor: Any) -> int:
    """How many tasks it runs at once. The interface does not say, so this knows the usual executors."""
    if hasattr(executor, "_client"):
        return max(1, sum(executor._client.nthreads().values()))
    return getattr(executor, "_max_workers", 32)


def _in_order(
    executor: Executor, work: Callable[..., Result], tasks: Iterable[Task], capacity: int
) -> Iterator[Result]:
    waiting: deque[Task] = deque()
    running: deque[Future[Result]] = deque()
    source, restarts = iter(tasks), 0
    try:
        while True:
            while len(waiting) <= 2 * capacity and (task := next(source, None)) is not None:
                waiting.append(task)
            if not waiting:
                return
            try:
                running.extend(executor.submit(work, *task) for task in list(waiting)[len(running) :])
                result = running[0].result()
            except BrokenExecutor:
                if (restarts := restarts + 1) > _MAX_RESTARTS:
                    raise OSError("the workers keep dying, perhaps for lack of memory: use fewer of them") from None
                warnings.warn("a worker died, so its chunks run again in new local processes", stacklevel=1)
                executor = _processes(min(capacity, os.cpu_count() or 1))
                running.clear()
                continue
            waiting.popleft()
            running.popleft()
            restarts = 0
            yield result
    finally:
        for future in running:
            future.cancel()


class _Packed(Generic[Result]):
    """Work that is pickled once, and that each worker unpacks once, so that it keeps its decoders and caches."""

    def __init__(self, work: Callable[..., Result]) -> None:
        self._token, self._payload = uuid.uuid4().hex, cloudpickle.dumps(work)

    def __call__(self, *task: Any) -> Result:
        return _unpack(self._token, self._payload)(*task)


def _unpack(token: str, payload: bytes) -> Any:
    if getattr(_unpacked, "token", None) != token:
        _unpacked.work, _unpacked.token = pickle.loads(payload), token
    return _unpacked.work
