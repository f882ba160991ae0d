"""A primitive job that runs in a thread and can be cancelled between chunks of shots."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextvars import copy_context
from threading import Event, Thread
from typing import Any, Protocol

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from salem_qiskit._pub import with_warnings

CheckStop = Callable[[], None]
"""Raises ``CancelledError`` once the job has been cancelled."""


class DeviceJobs(Protocol):
    @property
    def job_ids(self) -> list[str]: ...

    def cancel(self) -> None: ...


class SalemJob(BasePrimitiveJob):
    """A run of the Estimator. It works in the background, and is used like the job of any Qiskit primitive."""

    def __init__(self, work: Callable[[CheckStop], PrimitiveResult], device: DeviceJobs | None = None) -> None:
        """Runs ``work(check_stop)``, which should call ``check_stop()`` wherever it may be stopped."""
        super().__init__(str(uuid.uuid4()))
        self._device, self._ids = device, list[str]()
        self._future: Future[PrimitiveResult] = Future()
        self._stop, self._has_warned = Event(), False
        # A daemon thread lets Ctrl-C end the program without waiting for the shots.
        Thread(target=copy_context().run, args=(self._run, work), daemon=True).start()

    def __getstate__(self) -> dict[str, Any]:
        """Waits for the job, as Qiskit's own do, and keeps how it ended."""
        error = None if self.cancelled() else self._future.exception()
        result = None if self.cancelled() or error else self._future.result()
        return {"job_id": self.job_id(), "ids": self.job_ids(), "result": result, "error": error}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["job_id"])
        self._device, self._ids, self._future, self._stop = None, state["ids"], Future(), Event()
        self._has_warned = False
        if state["result"] is not None:
            self._future.set_result(state["result"])
        elif state["error"] is not None:
            self._future.set_exception(state["error"])
        else:
            self._stop.set()

    def _run(self, work: Callable[[CheckStop], PrimitiveResult]) -> None:
        try:
            self._future.set_result(work(self._check_stop))
        except BaseException as error:
            self._future.set_exception(error)

    def _check_stop(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Waits, for at most ``timeout`` seconds if that is given, and returns one result for each pub."""
        self._check_stop()
        try:
            found = self._future.result(timeout)
        except KeyboardInterrupt:
            # A device's jobs keep their place in the queue, and this call can be made again.
            if not self.job_ids():
                self.cancel()
            raise
        is_first, self._has_warned = not self._has_warned, True
        return with_warnings(found) if is_first else found

    def job_ids(self) -> list[str]:
        """The ids of the device's jobs that have been submitted so far. A simulator has none."""
        return self._device.job_ids if self._device else list(self._ids)

    def status(self) -> JobStatus:
        if self._stop.is_set():
            return JobStatus.CANCELLED
        if not self._future.done():
            return JobStatus.RUNNING
        return JobStatus.ERROR if self._future.exception() else JobStatus.DONE

    def done(self) -> bool:
        return self.status() == JobStatus.DONE

    def running(self) -> bool:
        return self.status() == JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self.status() == JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        return not self.running()

    def cancel(self) -> bool:
        """Stops a running job, with its jobs on the device, and says whether the job is now cancelled."""
        if self.running():
            self._stop.set()
            if self._device:
                self._device.cancel()
        return self.cancelled()
