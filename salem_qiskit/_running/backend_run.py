"""One call of the Estimator on a backend: ordering its rounds of shots, going on after a crash, and its result."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial

from qiskit.primitives import PrimitiveResult

from salem_core._doubts import Doubt, remark
from salem_core._execution import count_shots, tracked
from salem_qiskit._devices import warn_user
from salem_qiskit._physical import Request
from salem_qiskit._results import Record, Shots, result_of
from salem_qiskit._running.cap import Cap, OverCapError
from salem_qiskit._running.checkpoint import JobCheckpoint
from salem_qiskit._running.device import CannotTellError, CheckStop, Device, Offer
from salem_qiskit._running.jobs import Jobs
from salem_qiskit._running.ledger import Ledger, Order
from salem_qiskit._running.requests import Requests
from salem_qiskit._running.retry import OutOfReachError, is_connection_fault, retried

PlanCall = Callable[[Record | None], Requests]
"""Plans the call for the device as it is now: afresh, or so as to add to the record of an earlier start."""

# A round that is too dear shrinks to this part of what is left, since its time is not quite proportional to its shots.
_SHRINKING = 0.9


class BackendRun:
    """The thread that makes it submits the jobs, while the caller's batch or session is still open.

    It raises the cause if there is nothing to collect and no job can be submitted.
    """

    def __init__(self, device: Device, plan: PlanCall, max_seconds: float, checkpoint: JobCheckpoint | None) -> None:
        self._device, self._plan, self._max_seconds, self._checkpoint = device, plan, max_seconds, checkpoint
        self._jobs, self._ledger = Jobs(device), Ledger(Shots(Record([])), [])
        self._requests: Requests | None = None
        try:
            self._start()
        except BaseException:
            self.abandon()
            raise
        if self._jobs.failures and not (self._ledger.shots.packed or self._outstanding or self._unsent):
            raise next(iter(self._jobs.failures.values()))

    @property
    def job_ids(self) -> list[str]:
        return list(dict.fromkeys(self._ledger.job_of_batch.values()))

    def finish(self, check_stop: CheckStop) -> PrimitiveResult:
        """Waits for the jobs. If correlated terms leave the error bar too wide, a second round follows.

        After an ``OutOfReachError`` it can be called again, and goes on where it was.
        """
        try:
            self._collect(check_stop)
            doubts = self._order_further()
            self._collect(check_stop)
        except OutOfReachError as error:
            raise OutOfReachError(
                f"{self._device.backend.name} cannot be reached ({error}). The jobs {', '.join(self.job_ids)} are not "
                "lost: call result() or cancel() again once the connection is back"
            ) from error
        if self._jobs.failures and not self._ledger.shots.packed:
            raise next(iter(self._jobs.failures.values()))
        return result_of(self._ledger.shots, self._ledger.job_of_batch, list(self._jobs.failures), doubts)

    def cancel(self) -> bool:
        """Cancels every job that has not ended, lets no further one be submitted, and says if the device answered."""
        return self._jobs.cancel(lambda: self._ledger.lacking)

    def abandon(self) -> None:
        """For a caller who is left with no job to collect or to cancel. Only a checkpoint could lead back to these."""
        if self._checkpoint is None:
            self.cancel()

    @property
    def _unsent(self) -> list[Order]:
        return self._jobs.unsent(self._ledger.orders)

    @property
    def _outstanding(self) -> list[Order]:
        return self._jobs.outstanding(self._ledger.lacking)

    @property
    def _cap(self) -> Cap:
        return Cap(self._max_seconds, self._ledger.spent)

    def _start(self) -> None:
        try:
            with self._turn():
                if not (self._ledger.orders and self._resume()):
                    self._begin()
                self._send()
        except OutOfReachError as error:
            if not self._unsent:
                raise
            warn_user(f"the connection is lost, so some jobs are not submitted yet. result() goes on trying: {error}")

    def _begin(self) -> None:
        """The orders of an earlier start have all come to nothing, so they count for nothing."""
        source = self._plan(None)
        offer = self._device.offer(source.first(worst_case=False), source, Cap(self._max_seconds))
        earlier = [replace(order, batches=[], seconds=0.0) for order in self._ledger.orders]
        self._accept(offer, source, Ledger(Shots(source.record), earlier))

    def _resume(self) -> bool:
        """Finds the jobs of an earlier start, and orders what it had not submitted. False if nothing is left of it."""
        ledger = self._ledger
        found = {order: self._is_alive(order) for order in ledger.lacking}
        is_under_way = bool(ledger.shots.packed) or any(found.values())
        if not is_under_way and None not in found.values():
            if dead := self.job_ids:
                warn_user(
                    f"the jobs of {self._this_call} ({', '.join(dead)}) failed or were cancelled, so it is submitted "
                    "again"
                )
            return False
        absent = [order for order, is_alive in found.items() if is_alive is None or order.state == "unsent"]
        try:
            if absent:
                self._replace(absent)
        except ValueError as error:
            if not is_under_way:
                raise
            # What is paid for can still be collected, and a later call can submit the rest.
            self._jobs.fail(what := "the shots that were still to be submitted are left out", error)
            warn_user(f"{what}: {error}")
        return True

    def _is_alive(self, order: Order) -> bool | None:
        """Whether an earlier start's order has a job that can give shots. None if it may have one out of our reach."""
        if order.state == "failed" or not self._device.is_remote:
            return False
        try:
            job = retried(partial(self._jobs.reach, order), is_connection_fault)
            return job is not None and not retried(job.has_failed, is_connection_fault)
        except CannotTellError as error:
            warn_user(
                f"{order.name} of {self._this_call} may run and be billed, but its shots are to be submitted again, "
                f"since {error}"
            )
            return None
        except OutOfReachError as error:
            raise OutOfReachError(
                f"cannot retrieve {order.name} of {self._this_call} ({error}): call again once the connection is back"
            ) from error
        except Exception as error:
            raise ValueError(
                f"cannot retrieve {order.name} of {self._this_call}: {error}. Try again, or name another checkpoint to "
                "submit the call anew"
            ) from error

    @property
    def _this_call(self) -> str:
        assert self._checkpoint is not None
        return f"this call in {self._checkpoint.path}"

    def _replace(self, absent: Sequence[Order]) -> None:
        """Their draws were made for circuits that are gone, and perhaps for other noise, so as many are made afresh."""
        batches = sorted({index for order in absent for index in order.batches} - self._ledger.shots.packed.keys())
        record, ledger = self._ledger.shots.record, self._ledger.without(batches)
        source = self._plan(ledger.shots.record).after(len(ledger.orders))
        requests = source.like(record, batches)
        self._accept(self._device.offer(requests, source, self._cap), source, ledger)

    def _order_further(self) -> list[Doubt]:
        """The second round. Nothing that goes wrong with it may cost the shots of the first."""
        if self._ledger.rounds not in (1, None) or self._jobs.failures or self._jobs.is_stopped:
            return []
        tallies = self._ledger.shots.mitigated()
        if not any(pub.further_shots(tallies, math.inf) for pub in self._ledger.shots.record._pubs):
            return []
        if self._ledger.rounds is None:
            return [
                remark("precision", "the precision was not reached, and an earlier release's call gets no more shots")
            ]
        try:
            with self._turn():
                if (ledger := self._ledger).rounds == 1:
                    source = self._requests or self._plan(ledger.shots.record).after(len(ledger.orders))
                    offer = self._offer_within_cap(source.further(ledger.shots.mitigated()), source)
                    self._accept(offer, source, replace(ledger, rounds=2))
                    self._send()
        except OutOfReachError:
            raise
        except Exception as error:
            return [remark("precision", f"the further shots that the precision needs could not be ordered: {error}")]
        return []

    def _offer_within_cap(self, requests: Sequence[Request], source: Requests) -> Offer:
        """For as much of each request as can still be paid for."""
        wanted = sorted({source.record._pub_of_setting[each.purpose.setting] for each in requests})
        while requests:
            try:
                return self._device.offer(requests, source, self._cap)
            except OverCapError as error:
                share = _SHRINKING * max(self._cap.left, 0) / error.seconds
            requests = [each._replace(instances=count) for each in requests if (count := int(each.instances * share))]
            for doubts in (source.record._pubs[pub].doubts for pub in wanted):
                doubts.append(remark("precision", "max_qpu_seconds stopped the run before it reached the precision"))
        return Offer(0.0, list)

    def _accept(self, offer: Offer, source: Requests, ledger: Ledger) -> None:
        if offer.seconds and self._device.terms.states_durations:
            Cap(self._max_seconds, ledger.spent).announce(offer.seconds)
        ledger.orders = [*ledger.orders, *map(self._jobs.order, offer.accept())]
        self._ledger, self._requests = ledger, source

    def _send(self) -> None:
        """Each save holds the id of the job before, and says that the next may be on its way."""
        if not (unsent := self._unsent):
            return
        write_down = self._save if self._device.is_remote else lambda: None
        try:
            for order in tracked(unsent, "submitting jobs", len(unsent)):
                self._jobs.send(order, write_down)
        finally:
            write_down()

    def _collect(self, check_stop: CheckStop) -> None:
        if self._unsent:
            with self._turn():
                self._send()
        waiting, is_remote = self._outstanding, self._device.is_remote
        for order in tracked(waiting, "waiting for the device's jobs" if is_remote else "batches", len(waiting)):
            check_stop()
            self._jobs.download(order, self._ledger.shots, check_stop)
            # A simulation that is cut short starts again, so that one seed gives one result.
            if is_remote or order is waiting[-1]:
                self._save()
            count_shots(sum(map(self._ledger.shots.record._executions, order.batches)))
        check_stop()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Of the processes that make one call with one file, one orders at a time, and the others follow it."""
        with self._checkpoint.turn() if self._checkpoint else nullcontext():
            if self._checkpoint and (later := self._checkpoint.load(after=self._ledger)):
                self._ledger, self._requests = later, None
                self._jobs.forget_downloads()
            yield

    def _save(self) -> None:
        """A file that cannot be written stops the call before anything is paid for, and afterwards only warns."""
        try:
            if self._checkpoint:
                self._checkpoint.save(self._ledger)
        except (OSError, ValueError) as error:
            if not (self.job_ids or self._ledger.shots.packed):
                raise
            warn_user(f"the checkpoint was not updated, for the jobs {self.job_ids}: {error}")
