"""A primitive job that runs in a thread and can be cancelled between chunks of shots."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextvars import copy_context
from threading import Event, RLock, Thread
from typing import Any, Protocol

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from salem_qiskit._devices import warn_user
from salem_qiskit._results import with_warnings
from salem_qiskit._running import CheckStop, OutOfReachError


class DeviceJobs(Protocol):
    @property
    def job_ids(self) -> list[str]: ...

    def cancel(self) -> bool: ...


class SalemJob(BasePrimitiveJob):
    """A run of the Estimator. It works in the background, and is used like the job of any Qiskit primitive."""

    def __init__(self, work: Callable[[CheckStop], PrimitiveResult], device: DeviceJobs | None = None) -> None:
        """Runs ``work(check_stop)``, which should call ``check_stop()`` wherever it may be stopped.

        If it raises ``OutOfReachError``, the job has not ended: the work is run again when the job is next asked about.
        """
        super().__init__(str(uuid.uuid4()))
        self._device, self._ids, self._work, self._context = device, list[str](), work, copy_context()
        self._stop, self._has_warned, self._changing = Event(), False, RLock()
        self._future, self._was_asked = self._started(), False

    def __getstate__(self) -> dict[str, Any]:
        """Waits for the job, as Qiskit's own do, and keeps how it ended."""
        self._revive()
        error = None if self.cancelled() else self._future.exception()
        if isinstance(error, OutOfReachError):
            raise error
        result = None if self.cancelled() or error else self._future.result()
        return {"job_id": self.job_id(), "ids": self.job_ids(), "result": result, "error": error}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["job_id"])
        self._device, self._ids, self._future, self._stop = None, state["ids"], Future(), Event()
        self._has_warned, self._was_asked, self._changing = False, False, RLock()
        if state["result"] is not None:
            self._future.set_result(state["result"])
        elif state["error"] is not None:
            self._future.set_exception(state["error"])
        else:
            self._stop.set()

    def _started(self) -> Future[PrimitiveResult]:
        future: Future[PrimitiveResult] = Future()

        def run() -> None:
            try:
                future.set_result(self._work(self._check_stop))
            except BaseException as error:
                future.set_exception(error)

        # A daemon thread lets Ctrl-C end the program without waiting for the shots.
        Thread(target=self._context.copy().run, args=(run,), daemon=True).start()
        return future

    def _revive(self, after: type[BaseException] = OutOfReachError) -> BaseException | None:
        """Goes on with work that has ended in such an error, and returns the error."""
        with self._changing:
            if not (self._future.done() and isinstance(error := self._future.exception(), after)):
                return None
            self._future = self._started()
            return error

    def _check_stop(self) -> None:
        # While the device's jobs are being cancelled, it is not yet known whether this one is.
        with self._changing:
            if self._stop.is_set():
                raise CancelledError

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Waits, for at most ``timeout`` seconds if that is given, and returns one result for each pub.

        It raises a ``ConnectionError`` if the device stays out of reach for a minute, and can then be called again.
        """
        self._check_stop()
        # Whatever went wrong, a device's shots are paid for, so to ask again is to try again.
        is_repeated, self._was_asked = self._was_asked, True
        self._revive(Exception if is_repeated and self.job_ids() and self._device else OutOfReachError)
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
        if error := self._revive():
            warn_user(str(error))
        return self._status_of_work()

    def _status_of_work(self) -> JobStatus:
        future = self._future
        if not future.done() or isinstance(future.exception(), OutOfReachError):
            return JobStatus.RUNNING
        return JobStatus.ERROR if future.exception() else JobStatus.DONE

    def done(self) -> bool:
        return self.status() == JobStatus.DONE

    def running(self) -> bool:
        return self.status() == JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self._stop.is_set()

    def in_final_state(self) -> bool:
        return not self.running()

    def cancel(self) -> bool:
        """Stops a running job, with its jobs on the device, and says whether the job is now cancelled.

        It is not if the device is out of reach. Nothing more is submitted even then, and it can be called again.
        """
        with self._changing:
            status = self._status_of_work()
            # Work that has ended in an error may have left jobs on the device.
            is_reached = status == JobStatus.DONE or self._device is None or self._device.cancel()
            if is_reached and status == JobStatus.RUNNING:
                self._stop.set()
        return self.cancelled()
