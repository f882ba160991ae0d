"""Carrying a ledger's orders to the device, and their shots back. No job is submitted twice, or lost sight of."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock

from salem_qiskit._devices import warn_user
from salem_qiskit._results import Shots
from salem_qiskit._running import retry
from salem_qiskit._running.device import CannotTellError, CheckStop, Device, DeviceJob, JobFailedError, Parcel
from salem_qiskit._running.ledger import Order
from salem_qiskit._running.retry import OutOfReachError, is_connection_fault, never_arrived, retried

# Whoever cancels is waiting for an answer, and can cancel again.
_RETRIES_OF_CANCELLING = 4


class Jobs:
    """What this process holds of a call's jobs, by their orders' tags.

    Attributes:
        failures: What has cost shots, in words, each with its cause.
        is_stopped: Whether the user has asked to cancel, after which nothing is submitted.
    """

    def __init__(self, device: Device) -> None:
        self.failures: dict[str, BaseException] = {}
        self.is_stopped, self._device = False, device
        self._parcels: dict[str, Parcel] = {}
        self._jobs: dict[str, DeviceJob] = {}
        self._downloaded: set[str] = set()
        # Held while a job is submitted, so that a cancellation misses none.
        self._submitting = Lock()

    def order(self, parcel: Parcel) -> Order:
        order = Order(parcel.batches, parcel.seconds)
        self._parcels[order.tag] = parcel
        return order

    def unsent(self, orders: Sequence[Order]) -> list[Order]:
        """Those that this process has yet to submit."""
        return [order for order in orders if order.batches and order.tag in self._parcels]

    def outstanding(self, orders: Sequence[Order]) -> list[Order]:
        return [order for order in orders if order.state in ("sent", "failed") and order.tag not in self._downloaded]

    def forget_downloads(self) -> None:
        """For a ledger from another process, which may lack shots that were downloaded here."""
        self._downloaded.clear()

    def fail(self, what: str, error: BaseException) -> None:
        self.failures[f"{what}: {error}"] = error

    def send(self, order: Order, write_down: Callable[[], None]) -> None:
        """Calls ``write_down`` before each attempt. After an ``OutOfReachError`` it can be called again."""

        def attempt() -> None:
            with self._submitting:
                if order.state == "unsure":
                    self._settle(order)
                if order.state == "unsent" and not self.is_stopped:
                    self._submit(order, write_down)

        try:
            retried(attempt, is_connection_fault)
        except CannotTellError as error:
            what = "the connection broke while a job was submitted. It may run and be billed, so it was not sent again"
            self.failures[f"{what}: {error}"] = ConnectionError(f"{what}: {error}")
            warn_user(f"{what}: {error}")
        except _RefusedError as error:
            self.fail("a job could not be submitted", error.__cause__ or error)
        del self._parcels[order.tag]

    def reach(self, order: Order) -> DeviceJob | None:
        """The order's job, or None if it has none. Raises ``CannotTellError`` if the device cannot be asked."""
        if order.state == "unsure":
            self._settle(order)
        if order.tag not in self._jobs and order.job_id:
            self._jobs[order.tag] = self._device.find(order.job_id)
        return self._jobs.get(order.tag)

    def download(self, order: Order, shots: Shots, check_stop: CheckStop) -> None:
        """Adds the order's shots, or says why not. After an ``OutOfReachError`` it can be called again."""
        try:
            if order.state == "failed":
                raise RuntimeError(order.reason)
            job = retried(partial(self.reach, order), is_connection_fault)
            assert job is not None
            downloaded = job.download(check_stop)
        except OutOfReachError:
            raise
        except JobFailedError as error:
            order.state, order.reason = "failed", str(error.__cause__)
            self.fail(f"{order.name} failed", error.__cause__ or error)
        except Exception as error:
            check_stop()
            self.fail(f"{order.name} failed" if order.state == "failed" else f"{order.name} cannot be read", error)
        else:
            for position, index in enumerate(order.batches):
                try:
                    shots.add(index, job.bits(downloaded, shots.record, order.batches, position))
                except Exception as error:
                    self.fail(f"pub {position} of {order.name} failed", error)
        self._downloaded.add(order.tag)

    def cancel(self, orders: Callable[[], Sequence[Order]]) -> bool:
        """Says whether the device could be reached. ``orders`` is asked once no submission is under way."""
        self.is_stopped, is_reached, problems = True, True, []
        with self._submitting:
            for order in (each for each in orders() if each.state in ("unsure", "sent")):
                pauses = retry.PAUSES[:_RETRIES_OF_CANCELLING] if is_reached else ()
                try:
                    retried(partial(self._cancel, order), is_connection_fault, pauses)
                except Exception as error:
                    is_reached &= not isinstance(error, OutOfReachError)
                    problems.append(f"{order.name} could not be cancelled, and may still run: {error}")
        if problems:
            warn_user("; ".join(problems) + ("" if is_reached else ". Call cancel() again once the connection is back"))
        return is_reached

    def _cancel(self, order: Order) -> None:
        if job := self.reach(order):
            job.cancel()

    def _submit(self, order: Order, write_down: Callable[[], None]) -> None:
        order.state = "unsure"
        try:
            write_down()
        except BaseException:
            order.state = "unsent"
            raise
        try:
            job = self._device.submit(self._parcels[order.tag], order.tag)
        except Exception as error:
            if never_arrived(error) or not is_connection_fault(error):
                order.state = "unsent"
            if is_connection_fault(error):
                raise
            raise _RefusedError from error
        self._hold(order, job)

    def _settle(self, order: Order) -> None:
        """Asks the device whether an unsure order has arrived."""
        if job := self._device.find_tagged(order.tag):
            self._hold(order, job)
        else:
            order.state = "unsent"

    def _hold(self, order: Order, job: DeviceJob) -> None:
        self._jobs[order.tag], order.job_id, order.state = job, job.job_id, "sent"


class _RefusedError(Exception):
    """The device has answered a submission with an error, which is the ``__cause__``."""
