import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from salem_core._execution import Runner
from salem_core._execution.checkpoint import Checkpoint

WRITERS, STAGES = 4, 8


def add_stages(path, writer, barrier):
    barrier.wait()
    runner = Runner(1, path)
    barrier.wait()
    for stage in range(STAGES):
        runner.total((writer, stage), abs, [(writer,), (stage,)])
    return runner.seed(None).entropy


def refuse(_):
    pytest.fail("the work was done again")


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="the writers are forked")
@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_writers_keep_each_others_stages_and_agree_on_the_seed(kind, tmp_path):
    path, context = tmp_path / "run.salem", multiprocessing.get_context("fork")
    pool = ThreadPoolExecutor(WRITERS) if kind == "threads" else ProcessPoolExecutor(WRITERS, context)
    with context.Manager() as manager, pool:
        barrier = manager.Barrier(WRITERS, timeout=60)
        futures = [pool.submit(add_stages, path, writer, barrier) for writer in range(WRITERS)]
        seeds = {future.result() for future in futures}
    assert seeds == {Checkpoint(path).entropy}
    later = Runner(1, path)
    for writer in range(WRITERS):
        for stage in range(STAGES):
            assert later.total((writer, stage), refuse, [(writer,), (stage,)]) == writer + stage


def test_a_run_that_is_behind_does_not_undo_one_that_is_ahead(tmp_path):
    path, tasks = tmp_path / "run.salem", [(1,), (2,), (3,)]
    behind = Runner(1, path)
    Runner(1, path).total("stage", abs, tasks)
    assert behind.total("stage", abs, tasks[:1]) == 1
    assert Runner(1, path).total("stage", refuse, tasks) == 6


def test_a_checkpoint_that_is_removed_during_a_run_is_written_whole_again(tmp_path):
    runner = Runner(1, path := tmp_path / "run.salem")
    runner.total("first", abs, [(1,)])
    path.unlink()
    runner.total("second", abs, [(2,)])
    assert len(Checkpoint(path).stages) == 2
