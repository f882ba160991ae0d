"""The commands on a Dask cluster, and after a kill."""

import os
import signal
import subprocess
import sys
from threading import Thread

import pytest
from distributed import Client, LocalCluster

from salem_core._execution.checkpoint import Checkpoint
from tests.helpers import run_failing, run_json, wait_for
from tests.stim_plugin.circuits import memory

MEMORY = "memory", "--p", 4e-4, "--volume", 8192, "--shots", 60_000, "--method", "inv-inv", "--seed", 1


def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(capsys, tmp_path):
    memory(p=5e-3).to_file(tmp_path / "memory.stim")
    estimate = "estimate", tmp_path / "memory.stim", "--classifier", "gap", "--shots", 5000, "--repeat", 60, "--seed", 1
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        address, pids, killed = cluster.scheduler_address, client.run(os.getpid), []
        assert run_json(capsys, *estimate, "--scheduler", address) == run_json(capsys, *estimate, "--workers", 1)

        def kill_a_busy_worker():
            wait_for(lambda: any(client.processing().values()))
            killed.append(next(pids[worker] for worker, tasks in client.processing().items() if tasks))
            os.kill(killed[0], signal.SIGKILL)

        killer = Thread(target=kill_a_busy_worker)
        killer.start()
        on_cluster = run_json(capsys, *MEMORY, "--scheduler", address)
        killer.join()
    assert killed
    assert on_cluster == run_json(capsys, *MEMORY, "--workers", 2)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_command_resumes(capsys, tmp_path, how):
    path = tmp_path / "run"
    script = (
        "import salem_core._execution.runner as r, salem_cli._main as m; r._SECONDS_BETWEEN_SAVES = 0; exit(m.main())"
    )
    command = [sys.executable, "-c", script, *map(str, MEMORY), "--workers", "1", "--checkpoint", path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: path.exists() and Checkpoint(path).stages)
        process.send_signal(how)
        assert process.wait() == (130 if how == signal.SIGINT else -how)
    ((done, _, _),) = Checkpoint(path).stages.values()
    assert 0 < done < 15
    assert run_json(capsys, *MEMORY, "--checkpoint", path) == run_json(capsys, *MEMORY)


def test_a_calibrated_estimate_is_read_back_from_its_checkpoint(capsys, tmp_path):
    memory("repetition_code:memory", p=0.03).to_file(tmp_path / "memory.stim")
    command = "estimate", tmp_path / "memory.stim", "--shots", 2000, "--repeat", 3, "--checkpoint", tmp_path / "run"
    assert run_json(capsys, *command) == run_json(capsys, *command)


def test_workers_and_a_scheduler_exclude_each_other(capsys):
    assert "not both" in run_failing(capsys, *MEMORY, "--workers", 2, "--scheduler", "tcp://127.0.0.1:1")
