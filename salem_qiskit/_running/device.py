"""The interface of a device: it states its terms, and submits, finds and cancels jobs."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from qiskit.primitives import SamplerPubResult
from qiskit.providers import BackendV2

from salem_core._algebra import Bools
from salem_qiskit._physical import Request, Terms
from salem_qiskit._results import Record
from salem_qiskit._running import retry
from salem_qiskit._running.cap import Cap
from salem_qiskit._running.requests import Requests
from salem_qiskit._running.sampler_pubs import Packing, best_packing, sampler_pubs

CheckStop = Callable[[], None]
"""Raises ``CancelledError`` once the job has been cancelled."""

_FAILED, _DONE = ("ERROR", "CANCELLED"), "DONE"
# What a decoder raises for a result that has arrived, and makes no sense.
_DATA_ERRORS = (ValueError, TypeError, LookupError)


class JobFailedError(Exception):
    """The device itself says that the job has failed or was cancelled. Its ``__cause__`` says why."""


class CannotTellError(Exception):
    """The device cannot be asked for a job."""


class Parcel(NamedTuple):
    """What one job will hold: whole batches of the record, so that it can be lost without a bias."""

    batches: list[int]
    seconds: float
    content: Any


class Offer(NamedTuple):
    """``accept`` adds the draws to the record, and until then nothing has changed."""

    seconds: float
    accept: Callable[[], list[Parcel]]


class DeviceJob(ABC):
    job_id: str | None = None

    @abstractmethod
    def download(self, check_stop: CheckStop) -> Any:
        """Waits for the job. Raises ``JobFailedError`` or ``OutOfReachError``, or else why its result is unreadable."""

    @abstractmethod
    def bits(self, downloaded: Any, record: Record, batches: Sequence[int], position: int) -> Bools:
        """Of one of its batches, as [instance, shot, clbit]."""

    @abstractmethod
    def has_failed(self) -> bool: ...

    @abstractmethod
    def cancel(self) -> None:
        """Does nothing to a job that has ended."""


class Device(ABC):
    """
    Attributes:
        is_remote: Whether its jobs are paid for, and outlive this process.
    """

    is_remote = True

    def __init__(self, backend: BackendV2, terms: Terms) -> None:
        self.backend, self.terms = backend, terms

    def offer(self, requests: Sequence[Request], source: Requests, cap: Cap) -> Offer:
        """Draws for the requests, and packs the draws into jobs. Raises ``OverCapError`` if they cost too much."""
        packing = best_packing(requests, self.terms, source.affordable, cap)
        return Offer(packing.seconds, partial(_parcels, packing, source.record))

    @abstractmethod
    def submit(self, parcel: Parcel, tag: str) -> DeviceJob:
        """One attempt."""

    def find(self, job_id: str) -> DeviceJob:
        raise CannotTellError(f"{self.backend.name} cannot retrieve a job by its id")

    def find_tagged(self, tag: str) -> DeviceJob | None:
        """The job that was submitted with this tag, if it arrived."""
        raise CannotTellError(f"{self.backend.name} cannot be asked whether it has arrived")


class RemoteJob(DeviceJob):
    """A provider's job object. Only its status can make it a failure: no other error does."""

    def __init__(self, job: Any) -> None:
        self.job_id, self._job = str(job.job_id()), job

    def download(self, check_stop: CheckStop) -> Any:
        def is_transient(error: Exception) -> bool:
            check_stop()
            return not isinstance(error, JobFailedError)

        try:
            # A job that is found waiting has been reached, so each outage gets the whole series of attempts.
            while (downloaded := retry.retried(self._result, is_transient)) is None:
                check_stop()
                time.sleep(retry.PAUSES[0])
        except retry.OutOfReachError as error:
            cause = error.__cause__
            if isinstance(cause, _DATA_ERRORS) and not retry.is_connection_fault(cause) and self._is_known_done():
                raise cause from None
            raise
        return downloaded

    def bits(self, downloaded: Any, record: Record, batches: Sequence[int], position: int) -> Bools:
        return record._bits(batches[position], self._pub_result(downloaded, record, batches, position))

    def has_failed(self) -> bool:
        return self._status() in _FAILED

    def cancel(self) -> None:
        # A status that cannot be had is no reason not to try.
        with suppress(Exception):
            if self._status() in (*_FAILED, _DONE):
                return
        if self._job.cancel() is False:
            raise RuntimeError("its provider declined")

    @abstractmethod
    def _pub_result(
        self, downloaded: Any, record: Record, batches: Sequence[int], position: int
    ) -> SamplerPubResult: ...

    def _result(self) -> Any:
        """None if the wait broke off while the job goes on."""
        try:
            return self._checked(self._job.result())
        except Exception as error:
            if (status := self._status()) in _FAILED:
                raise JobFailedError from error
            if status == _DONE:
                raise
            return None

    def _checked(self, result: Any) -> Any:
        if result is None:
            raise ValueError("its result is empty")
        return result

    def _is_known_done(self) -> bool:
        with suppress(Exception):
            return self._status() == _DONE
        return False

    def _status(self) -> str:
        """IBM gives a name, and other providers a ``JobStatus``."""
        status = self._job.status()
        return str(getattr(status, "name", status))


def _parcels(packing: Packing, record: Record) -> list[Parcel]:
    first, pubs = len(record._batches), sampler_pubs(packing, record)
    return [
        Parcel([first + pub for pub in job], seconds, [pubs[pub] for pub in job])
        for job, seconds in zip(packing.jobs, packing.job_seconds, strict=True)
    ]
