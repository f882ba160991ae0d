"""A primitive job that runs in a thread and can be cancelled between chunks of shots."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from threading import Event, Thread
from typing import Protocol

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

CheckStop = Callable[[], None]
"""Raises ``CancelledError`` once the job has been cancelled."""


class DeviceJobs(Protocol):
    @property
    def job_ids(self) -> list[str]: ...

    def cancel(self) -> None: ...


class SalemJob(BasePrimitiveJob):
    """Runs ``work(check_stop)``, which should call ``check_stop()`` wherever it may be stopped."""

    def __init__(self, work: Callable[[CheckStop], PrimitiveResult], device: DeviceJobs | None = None) -> None:
        super().__init__(str(uuid.uuid4()))
        self._device = device
        self._future: Future[PrimitiveResult] = Future()
        self._stop = Event()
        # A daemon thread lets Ctrl-C end the program without waiting for the shots.
        Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Callable[[CheckStop], PrimitiveResult]) -> None:
        try:
            self._future.set_result(work(self._check_stop))
        except BaseException as error:
            self._future.set_exception(error)

    def _check_stop(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        self._check_stop()
        try:
            return self._future.result(timeout)
        except KeyboardInterrupt:
            # A device's jobs keep their place in the queue, and this call can be made again.
            if not self.job_ids():
                self.cancel()
            raise

    def job_ids(self) -> list[str]:
        """The ids of the device's jobs that have been submitted so far. A simulator has none."""
        return self._device.job_ids if self._device else []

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
