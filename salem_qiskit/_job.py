"""A primitive job that runs in a thread and can be cancelled between chunks of shots."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from threading import Event, Thread

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus


class SalemJob(BasePrimitiveJob):
    """Runs ``work(checkpoint)``, which should call ``checkpoint()`` wherever it may be stopped."""

    def __init__(self, work: Callable[[Callable[[], None]], PrimitiveResult]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._future: Future[PrimitiveResult] = Future()
        self._stop = Event()
        # A daemon thread lets Ctrl-C end the program without waiting for the shots.
        Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Callable[[Callable[[], None]], PrimitiveResult]) -> None:
        try:
            self._future.set_result(work(self._checkpoint))
        except BaseException as error:
            self._future.set_exception(error)

    def _checkpoint(self) -> None:
        if self._stop.is_set():
            raise CancelledError

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        self._checkpoint()
        try:
            return self._future.result(timeout)
        except KeyboardInterrupt:
            self.cancel()
            raise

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
        """Stops a running job, and says whether the job is now cancelled."""
        if self.running():
            self._stop.set()
        return self.cancelled()
