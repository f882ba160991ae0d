"""One seed gives one result, whoever does the work and whatever happens to them."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from salem_core import Gate, Plan, characterize, encode, memory_program, simulate
from salem_core._execution.chunks import seeded_chunks
from salem_core._execution.runner import Runner
from salem_core._execution.workers import map_tasks
from tests.helpers import steane_noise

PROGRAM = memory_program(4000, noise=steane_noise(3e-4))


@pytest.fixture(scope="module")
def plan():
    return Plan(characterize(PROGRAM, "inv-inv"))


def test_any_executor_characterizes_and_simulates_alike():
    program = encode([Gate("h", (0,)), Gate("cx", (0, 1)), Gate("rz", (1,), 0.4)] * 3, "XZ", noise=steane_noise(2e-3))
    with ThreadPoolExecutor(2) as pool:
        results = [
            simulate(program, Plan(characterize(program, workers=workers)), 40_000, seed=1, workers=workers).estimates()
            for workers in (1, pool)
        ]
    assert results[0] == results[1]


def test_a_killed_worker_loses_nothing(tmp_path):
    def work(size, seed, victim=tmp_path / "victim", parent=os.getpid()):  # noqa: B008
        if seed.spawn_key == (5,) and os.getpid() != parent and not victim.exists():
            Path(victim).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.random.default_rng(seed).random(size).sum()

    with pytest.warns(UserWarning, match="a worker died"):
        total = Runner(2).total("", work, seeded_chunks(1000, 100, 1))
    assert total == Runner(1).total("", work, seeded_chunks(1000, 100, 1))


def interrupted_after(chunks):
    seen = []

    def progress(size):
        seen.append(size)
        if len(seen) == chunks:
            raise KeyboardInterrupt

    return progress


def test_a_resumed_run_repeats_no_chunk_and_keeps_its_seed(plan, tmp_path, monkeypatch):
    path = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        simulate(PROGRAM, plan, 40_000, checkpoint=path, progress=interrupted_after(3))
    whole = simulate(PROGRAM, plan, 40_000, seed=Runner(checkpoint=path).seed(None)).estimates()

    import salem_core._shots.simulator.sampler as module

    sampled, sample = [], module.sample_frames
    monkeypatch.setattr(module, "sample_frames", lambda *given: sampled.append(given[-2]) or sample(*given))
    assert simulate(PROGRAM, plan, 40_000, checkpoint=path).estimates() == whole
    assert len(sampled) == 2


def test_a_checkpoint_never_mixes_unlike_runs(plan, tmp_path):
    path = tmp_path / "run"
    simulate(PROGRAM, plan, 1000, seed=1, checkpoint=path)
    for shots, seed, other in [(1000, 2, plan), (2000, 1, plan), (1000, 1, Plan(characterize(PROGRAM, "ec")))]:
        fresh = simulate(PROGRAM, other, shots, seed=seed).estimates()
        assert simulate(PROGRAM, other, shots, seed=seed, checkpoint=path).estimates() == fresh


def test_a_checkpoint_of_other_data_is_refused_and_another_file_is_left_alone(tmp_path):
    Runner(1, tmp_path / "run").total("", np.sum, [(np.arange(3),), (np.arange(4),)])
    with pytest.raises(ValueError, match="other shots"):
        Runner(1, tmp_path / "run").total("", np.sum, [(np.arange(3),), (np.arange(5),)])
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(ValueError, match="cannot read"):
        Runner(1, tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "precious"


def test_one_worker_leaves_the_main_thread_once():
    def threads():
        return threading.get_ident(), *map_tasks(threading.get_ident, [()], 1)

    ((outer, inner),) = map_tasks(threads, [()], 1)
    assert outer == inner != threading.get_ident()
