"""Every entry point takes the same ``progress``, and a long wait is announced wherever standard error leads."""

import logging
import subprocess
import sys
import threading
from contextvars import copy_context
from unittest import mock

import pytest
from qiskit import QuantumCircuit

from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate
from salem_core._execution import announce, progress, reporting, stage
from salem_qiskit import SalemEstimator
from salem_stim import GateCounts, calibrate, estimate, plan_distance

CIRCUIT = "X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
NOISE = CircuitNoise(two_qubit=1e-3)


def simulating(**options):
    program = memory_program(10, noise=NOISE)
    return simulate(program, Plan(characterize(program, "extlem")), 100, **options)


def running(**options):
    estimator = SalemEstimator(code="repetition-3", method="extlem", **options)
    return estimator.run([(QuantumCircuit(1), "Z")], precision=0.2).result()


ENTRY_POINTS = [
    simulating,
    running,
    lambda **options: estimate(CIRCUIT, 1000, **options),
    lambda **options: calibrate(CIRCUIT, precision=0.2, **options),
]


def lines_of(seconds, total=None):
    """When they come in a wait of so many seconds, in which one unit of work is done a second."""
    shown, lines, said = progress._Stage("decoding", total, start=0), progress._Lines(start=0), []
    for now in range(1, seconds):
        with mock.patch.object(progress, "monotonic", return_value=now):
            shown.advance(1)
        lines.update(shown, now)
        said += [now] * (lines.said == now)
    return said


@pytest.fixture
def hasty(monkeypatch):
    """Every wait is long. Gives an event that the first line sets."""
    for name, value in {"_QUIET_SECONDS": 0, "_LONG_SECONDS": 0, "_REFRESH_SECONDS": 0.01}.items():
        monkeypatch.setattr(progress, name, value)
    monkeypatch.setattr(progress, "_is_watched", lambda: False)
    said, handler = threading.Event(), logging.Handler()
    handler.emit = lambda _: said.set()
    monkeypatch.setattr(logging.getLogger("salem"), "handlers", [handler])
    return said


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_progress_may_be_true_false_or_a_function(entry):
    chunks = []
    for option in (True, False, chunks.append):
        entry(progress=option, workers=1, seed=1)
    assert sum(chunks) >= 25


@pytest.mark.parametrize(
    "entry", [*ENTRY_POINTS, lambda **options: plan_distance(GateCounts(qubits=2, depth=10), NOISE, **options)]
)
def test_any_other_progress_is_refused(entry):
    with pytest.raises(TypeError, match="progress must be True, False, or a function"):
        entry(progress="yes")


def test_a_long_wait_gets_a_few_lines_and_a_short_one_none(caplog):
    assert lines_of(29, total=55) == lines_of(29) == []
    assert lines_of(100, total=100) == [10, 40]
    assert caplog.messages[0] == "salem: decoding: 10 s so far, and about 90 s more for this step"
    assert lines_of(3 * 3600) == [30, 120, 480, 1920, 5520, 9120]


def test_a_slow_start_does_not_set_the_pace(monkeypatch):
    monkeypatch.setattr(progress, "monotonic", lambda: 14.0)
    work = progress._Stage("decoding", total=100, start=0.0)
    work.advance(5)
    assert work.seconds_left(14.0) is None
    work.advance(19)
    assert work.seconds_left(15.0) == pytest.approx(4)


@pytest.mark.parametrize("option", [None, True, print])
def test_a_step_that_reports_nothing_is_announced_while_it_runs(hasty, option):
    with reporting("planning", option):
        assert hasty.wait(30)


def test_a_job_that_outlives_its_call_is_still_announced(hasty, caplog):
    begun, returned = threading.Event(), threading.Event()

    def job():
        with stage("waiting for the device"):
            begun.set()
            returned.wait()
            for _ in range(2):
                hasty.clear()
                hasty.wait(30)

    with reporting("planning", True):
        thread = threading.Thread(target=copy_context().run, args=(job,))
        thread.start()
        begun.wait()
    returned.set()
    thread.join()
    assert hasty.is_set()
    assert "waiting for the device" in caplog.messages[-1]


def test_false_silences_all_that_is_within(hasty):
    with reporting("planning", False), reporting("characterizing"):
        announce("this will take long")
        assert not hasty.wait(0.1)


@pytest.mark.slow
def test_the_library_and_the_command_write_to_a_pipe(tmp_path):
    (tmp_path / "circuit.stim").write_text(CIRCUIT)
    script = (
        "import sys, salem_core._execution.progress as p, salem_stim, salem_cli._main as m\n"
        "p._QUIET_SECONDS, p._LONG_SECONDS, p._REFRESH_SECONDS, p._SPACING = 0, 0, 0.01, 1.1\n"
        f"salem_stim.estimate({CIRCUIT!r}, 500_000, workers=1)\n"
        "print('and then', file=sys.stderr)\n"
        "m.main(['estimate', sys.argv[1], '--shots', '500000', '--workers', '1'])"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "circuit.stim"], capture_output=True, check=True)
    assert [b"salem: calibrating" in part for part in done.stderr.split(b"and then")] == [True, True]
    assert b"\r" not in done.stderr
