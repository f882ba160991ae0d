"""Running chunks of work side by side, with the results in order."""

import os
import pickle
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from typing import Any, Generic, TypeVar

import cloudpickle
import loky

from salem_core._execution.arguments import check_count
from salem_core._execution.cluster import Cluster, has_lost_its_result, is_dask
from salem_core._execution.progress import stage

Result = TypeVar("Result")
Task = tuple[Any, ...]
Workers = int | Executor | None

_MAX_RESTARTS = 3
# How often a worker looks for its parent, and a parent that waits looks at its workers.
_POLL_SECONDS = 0.5
# For an executor that does not say how many tasks it runs at once.
_GUESSED_CAPACITY = 32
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

    A task that is lost with its worker runs again. An exception of the work is raised here.
    """
    workers = check_workers(workers)
    if isinstance(workers, Executor):
        yield from _in_order(_DaskPool(workers) if is_dask(workers) else _Pool(workers), _Packed(work), tasks)
    elif workers == 1 and threading.current_thread() is not threading.main_thread():
        # Ctrl-C does not arrive here, and a new thread for each small batch would cost more than the batch.
        yield from (work(*task) for task in tasks)
    elif threads or workers == 1:
        # Even one worker gets a thread of its own: Ctrl-C in the middle of a call to numba can crash Python.
        with ThreadPoolExecutor(workers) as executor:
            yield from _in_order(_Pool(executor), work, tasks)
    else:
        yield from _in_order(_Pool(_processes(workers)), _Packed(work), tasks)


def _processes(count: int) -> Executor:
    # Unlike the standard pools, loky's neither forks threads nor runs the user's script again.
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return loky.get_reusable_executor(count, timeout=30, env=one_thread, initializer=_end_with, initargs=(os.getpid(),))


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so each ends itself once it has been given another parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    # On Windows the parent's id never changes, and may be that of a launcher.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class _Pool:
    """An executor of a fixed size."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def capacity(self) -> int:
        """How many tasks it runs at once. The interface does not say, so this knows the usual executors."""
        return getattr(self._executor, "_max_workers", _GUESSED_CAPACITY)

    def submit(self, work: Callable[..., Result], task: Task) -> Future[Result]:
        return self._executor.submit(work, *task)

    def await_a_while(self, future: Future[Any]) -> bool:
        """Whether it has ended."""
        wait([future], _POLL_SECONDS)
        return future.done()


class _DaskPool(_Pool):
    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._cluster = Cluster(executor)

    def capacity(self) -> int:
        # An adaptive cluster starts its first worker only once it has tasks.
        return max(1, self._cluster.threads())

    def submit(self, work: Callable[..., Result], task: Task) -> Future[Result]:
        with self._cluster.connected():
            return super().submit(work, task)

    def await_a_while(self, future: Future[Any]) -> bool:
        with nullcontext() if self._cluster.threads() else stage("waiting for a Dask worker to join"):
            has_ended = super().await_a_while(future)
        if has_ended:
            self._cluster.check(future)
        return has_ended


def _in_order(pool: _Pool, work: Callable[..., Result], tasks: Iterable[Task]) -> Iterator[Result]:
    waiting: deque[Task] = deque()
    running: deque[Future[Result]] = deque()
    source, restarts = iter(tasks), 0
    try:
        while True:
            capacity = pool.capacity()
            while len(waiting) <= 2 * capacity and (task := next(source, None)) is not None:
                waiting.append(task)
            if not waiting:
                return
            try:
                running.extend(pool.submit(work, task) for task in list(waiting)[len(running) :])
                if not pool.await_a_while(running[0]):
                    continue
                if has_lost_its_result(running[0]) and (restarts := restarts + 1) <= _MAX_RESTARTS:
                    running[0] = pool.submit(work, waiting[0])
                    continue
                result = running[0].result()
            except BrokenExecutor as error:
                if (restarts := restarts + 1) > _MAX_RESTARTS:
                    raise OSError(
                        "the workers keep dying, perhaps for lack of memory: use fewer of them. If a decoder of your "
                        "own may be what crashes, one worker will show it"
                    ) from error
                warnings.warn("a worker died, so its chunks run again in new local processes", stacklevel=1)
                pool = _Pool(_processes(min(capacity, os.cpu_count() or 1)))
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
        try:
            return _unpack(self._token, self._payload)(*task)
        except Exception as error:
            if _survives_pickling(error):
                raise
            # On its way back it would break the pool, and pass for a worker's death.
            raise RuntimeError(f"a worker raised {type(error).__name__}: {error}") from error


def _survives_pickling(error: Exception) -> bool:
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return False
    return True


def _unpack(token: str, payload: bytes) -> Any:
    if getattr(_unpacked, "token", None) != token:
        _unpacked.work, _unpacked.token = pickle.loads(payload), token
    return _unpacked.work
