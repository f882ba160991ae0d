"""What becomes of a run when its work raises, when workers come and go, and when its own process is killed."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, cfexecutor

from salem_core._execution import cluster
from salem_core._execution.chunks import seeded_chunks
from salem_core._execution.cluster import ClusterError
from salem_core._execution.runner import Runner
from salem_core._execution.workers import map_tasks
from tests.helpers import wait_for

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
CHUNKS = 40


def total(runner, work=lambda size, seed: np.random.default_rng(seed).random(size).sum()):
    return runner.total("", work, seeded_chunks(10 * CHUNKS, 10, 1))


def after_chunks(count, action):
    seen = []

    def progress(size):
        seen.append(size)
        if len(seen) == count:
            action()

    return progress


def resumes_after(path, count):
    """Whether the checkpoint gives the right total, without making the first so many chunks again."""
    made = []

    def work(size, seed):
        made.append(seed.spawn_key[0])
        return np.random.default_rng(seed).random(size).sum()

    return total(Runner(1, path), work) == total(Runner(1)) and min(made) >= count


@contextmanager
def dask(workers):
    options = {"n_workers": workers, "processes": False, "protocol": "tcp", **LOOPBACK}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield local, client.get_executor(pure=False)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_BETWEEN_QUESTIONS", 0)
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.1)


def test_an_exception_comes_back_from_a_process_even_if_it_cannot_be_pickled():
    class OddError(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    def fail(is_odd):
        raise OddError("this", "that") if is_odd else TimeoutError("my own")

    with pytest.raises(TimeoutError, match="my own"):
        list(map_tasks(fail, [(False,)], 2))
    with pytest.raises(RuntimeError, match="OddError: this and that"):
        list(map_tasks(fail, [(True,)], 2))


def test_dask_workers_that_join_late_all_get_work_at_once(tmp_path):
    def meet(index):
        (tmp_path / str(index)).touch()
        wait_for(lambda: len(list(tmp_path.iterdir())) >= 5)
        return index

    with dask(0) as (local, executor):
        grower = threading.Thread(target=lambda: (wait_for(lambda: local.scheduler.tasks), local.scale(5)))
        grower.start()
        assert list(map_tasks(meet, [(index,) for index in range(20)], executor)) == list(range(20))
        grower.join()


def test_an_exception_on_dask_is_not_taken_for_a_lost_connection():
    def fail():
        raise OSError("my own")

    with dask(1) as (_, executor), pytest.raises(OSError, match=r"^my own$"):
        list(map_tasks(fail, [()], executor))


def test_a_chunk_runs_again_if_its_dask_worker_leaves_as_the_result_is_fetched(monkeypatch):
    cascade, struck = cfexecutor._cascade_future, []

    def losing_the_first(future, outer):
        if struck:
            return cascade(future, outer)
        struck.append(future)
        return cascade(SimpleNamespace(_result=future._result, status="lost"), outer)

    monkeypatch.setattr(cfexecutor, "_cascade_future", losing_the_first)
    with dask(1) as (_, executor):
        assert total(Runner(executor)) == total(Runner(1))
    assert struck


def test_losing_every_dask_worker_is_an_error_and_the_checkpoint_resumes(tmp_path):
    with dask(1) as (local, executor):
        leave = after_chunks(5, lambda: (local.scale(0), wait_for(lambda: not local.scheduler.workers)))
        with pytest.raises(ClusterError, match="lost all its workers"):
            total(Runner(executor, tmp_path / "run", leave))
    assert resumes_after(tmp_path / "run", 5)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", "suspend"])
def test_a_lost_or_silent_scheduler_is_an_error_and_the_checkpoint_resumes(tmp_path, monkeypatch, how):
    monkeypatch.setattr(cluster, "_SECONDS_FOR_AN_ANSWER", 5)
    script = (
        "import distributed, sys\n"
        f"local = distributed.LocalCluster(n_workers=1, processes=False, protocol='tcp', **{LOOPBACK})\n"
        "print(local.scheduler_address, flush=True); sys.stdin.read()"
    )
    with psutil.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        client = Client(process.stdout.readline().decode().strip(), set_as_default=False, timeout=10)
        try:
            with pytest.raises(ClusterError, match="Dask scheduler"):
                total(Runner(client.get_executor(pure=False), tmp_path / "run", after_chunks(5, getattr(process, how))))
        finally:
            process.kill()
            client.close()
    assert resumes_after(tmp_path / "run", 5)


@pytest.mark.slow
def test_a_chunk_that_kills_its_dask_workers_is_named():
    options = {"n_workers": 1, "scheduler_kwargs": {"allowed_failures": 0}, **LOOPBACK}
    with (
        LocalCluster(**options) as local,
        Client(local, set_as_default=False) as client,
        pytest.raises(ClusterError, match="lost each Dask worker"),
    ):
        list(map_tasks(os._exit, [(1,)], client.get_executor(pure=False)))


@pytest.mark.slow
def test_no_child_outlives_a_killed_parent(tmp_path):
    script = (
        "import pathlib, sys, time\n"
        "from salem_core._execution import map_tasks\n"
        "def work(path): path.touch(); time.sleep(600)\n"
        "list(map_tasks(work, [(pathlib.Path(sys.argv[1], name),) for name in 'ab'], 2))"
    )
    with psutil.Popen([sys.executable, "-c", script, tmp_path], stderr=subprocess.DEVNULL) as parent:
        try:
            wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
            children = parent.children(recursive=True)
        finally:
            parent.kill()

    def alive():
        running = {each.pid for each in psutil.process_iter(["status"]) if each.info["status"] != psutil.STATUS_ZOMBIE}
        return [child for child in children if child.pid in running]

    try:
        assert len(children) >= 2
        wait_for(lambda: not alive())
    finally:
        for child in alive():
            child.kill()
