"""One call of the Estimator on a backend: submitting its jobs side by side, and collecting what comes back."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, PrimitiveResult
from qiskit.providers import BackendV2

from salem_core._doubts import remark
from salem_core._execution import tracked
from salem_qiskit._backend_engine import is_clifford
from salem_qiskit._batches import Batch, Request
from salem_qiskit._checkpoint import JobCheckpoint, Saved
from salem_qiskit._devices.kinds import is_ibm_device, is_simulated
from salem_qiskit._devices.simulator import Simulator
from salem_qiskit._job import CheckStop
from salem_qiskit._postprocess import result_of
from salem_qiskit._requests import Requests
from salem_qiskit._sampler_pubs import sampler_pubs
from salem_qiskit._shots import Shots

# A simulator's batch: large enough that many draws are equal, and small enough that a cancellation is prompt.
_SIMULATED_BATCH = 20_000


class _Failure(NamedTuple):
    what: str
    error: Exception


class BackendRun:
    """Jobs are submitted by the thread that makes it, while the caller's batch or session is still open."""

    def __init__(self, saved: Saved, checkpoint: JobCheckpoint | None, requests: Requests | None) -> None:
        self._shots, self._jobs = saved
        self._checkpoint, self._requests = checkpoint, requests
        self._sampler: BaseSamplerV2 | None = None
        self._device_jobs: list[Any] = []
        self._uncollected: list[Callable[[CheckStop], None]] = []
        self._failures: list[_Failure] = []
        # Held while a job is submitted, so that a cancellation misses none.
        self._submitting, self._cancelled = Lock(), False

    @classmethod
    def start(cls, backend: BackendV2, mode: Any, requests: Requests, checkpoint: JobCheckpoint | None) -> "BackendRun":
        """``mode`` is the backend, or its batch or session. Raises the cause if no job at all can be submitted."""
        run = cls(Saved(Shots(requests.record), {}), checkpoint, requests)
        if is_ibm_device(backend):
            from qiskit_ibm_runtime import SamplerV2

            run._sampler = SamplerV2(mode=mode)
        elif not is_simulated(backend):
            run._sampler = BackendSamplerV2(backend=backend)
        try:
            run._submit(requests, requests.first(worst_case=False))
        except KeyboardInterrupt:
            # The caller will get no job to collect or to cancel, so only a checkpoint could lead back to these.
            if checkpoint is None:
                run.cancel()
            raise
        if run._failures and not run._uncollected:
            raise run._failures[0].error
        return run

    @classmethod
    def resume(cls, backend: BackendV2, saved: Saved, checkpoint: JobCheckpoint) -> "BackendRun | None":
        """Submits nothing. None if there is nothing to collect."""
        run, is_alive = cls(saved, checkpoint, None), False
        for job_id, batches in saved.jobs.items() if is_ibm_device(backend) else ():
            if not saved.shots.packed.keys() >= set(batches):
                job = _retrieved(backend, job_id, checkpoint)
                run._watch(job, batches)
                is_alive |= job.status() not in ("ERROR", "CANCELLED")
        if is_alive or saved.shots.packed:
            return run
        if saved.jobs:
            warnings.warn(
                f"the jobs that {checkpoint.path} has for this call ({', '.join(saved.jobs)}) failed, were cancelled "
                "or cannot be retrieved, so it is submitted again",
                stacklevel=4,
            )
        return None

    @property
    def job_ids(self) -> list[str]:
        with self._submitting:
            return list(self._jobs)

    def finish(self, check_stop: CheckStop) -> PrimitiveResult:
        """Waits for the jobs. If correlated terms leave the error bar too wide, a second round follows."""
        self._collect(check_stop)
        if self._requests is None:
            self._note_missed_precision()
        elif not self._failures and (further := self._requests.further(self._shots.mitigated())):
            self._submit(self._requests, further)
            self._collect(check_stop)
        if self._failures and not self._shots.packed:
            raise self._failures[0].error
        job_of_batch = {index: job_id for job_id, batches in self._jobs.items() for index in batches}
        return result_of(self._shots, job_of_batch, [f"{what}: {error}" for what, error in self._failures])

    def cancel(self) -> None:
        """Cancels every job that has not ended, and lets no further one be submitted."""
        self._cancelled = True
        with self._submitting:
            for job in self._device_jobs:
                try:
                    if not job.in_final_state():
                        job.cancel()
                except Exception as error:
                    warnings.warn(
                        f"job {job.job_id()} could not be cancelled, and may still run: {error}", stacklevel=3
                    )

    def _note_missed_precision(self) -> None:
        tallies = self._shots.mitigated()
        for pub in (pub for pub in self._shots.record._pubs if pub.further_shots(tallies, math.inf)):
            pub.doubts.append(
                remark(
                    "precision", "the precision was not reached, and a call that collects a checkpoint adds no shots"
                )
            )

    def _submit(self, source: Requests, requests: Sequence[Request]) -> None:
        record = self._shots.record
        if self._sampler is None:
            pub_of_setting = record._pub_of_setting
            for batch in (batch for request in requests for batch in request.batches(_SIMULATED_BATCH)):
                simulator = source.engines[pub_of_setting[batch.request.purpose.setting]].simulator
                assert simulator is not None
                self._uncollected.append(partial(self._simulate, simulator, batch, len(record._batches)))
                record._add(batch, binding_shots=0)
            return
        pubs, first, jobs = sampler_pubs(requests, record, source.affordable)
        # If the file cannot be written, that shows before anything is paid for.
        self._save(required=not self._jobs)
        for members in jobs:
            with self._submitting:
                if self._cancelled:
                    return
                try:
                    job = self._sampler.run([pubs[index] for index in members])
                except Exception as error:
                    self._failures.append(_Failure("a job could not be submitted", error))
                    continue
                self._watch(job, [first + index for index in members])
            self._save()

    def _watch(self, job: Any, batches: list[int]) -> None:
        self._jobs[job.job_id()] = batches
        self._device_jobs.append(job)
        self._uncollected.append(lambda _: self._fetch(job, batches))

    def _collect(self, check_stop: CheckStop) -> None:
        waiting, self._uncollected = self._uncollected, []
        for collect in tracked(waiting, "jobs" if self._device_jobs else "batches", len(waiting)):
            check_stop()
            collect(check_stop)
        self._save()
        check_stop()

    def _fetch(self, job: Any, batches: Sequence[int]) -> None:
        try:
            results = job.result()
        except Exception as error:
            self._failures.append(_Failure(f"job {job.job_id()} failed", error))
            return
        for position, index in enumerate(batches):
            try:
                self._shots.add(index, self._shots.record._bits(index, results[position]))
            except Exception as error:
                self._failures.append(_Failure(f"pub {position} of job {job.job_id()} failed", error))

    def _simulate(self, simulator: Simulator, batch: Batch, index: int, check_stop: CheckStop) -> None:
        template, per_draw = batch.request.template, batch.request.shots_per_draw
        arguments = template.circuit, is_clifford(template), batch.values(), batch.counts, per_draw, batch.seed
        try:
            self._shots.add(index, simulator.sample(*arguments, check_stop))
        except Exception as error:
            check_stop()
            self._failures.append(_Failure("a run of the simulator failed", error))

    def _save(self, required: bool = False) -> None:
        """Once jobs are running, a file that cannot be written must not cost their results."""
        try:
            if self._checkpoint:
                self._checkpoint.save(Saved(self._shots, self._jobs))
        except (OSError, ValueError) as error:
            if required:
                raise
            warnings.warn(f"the checkpoint was not updated, for the jobs {list(self._jobs)}: {error}", stacklevel=2)


def _retrieved(backend: BackendV2, job_id: str, checkpoint: JobCheckpoint) -> Any:
    try:
        return backend.service.job(job_id)
    except Exception as error:
        raise ValueError(
            f"cannot retrieve job {job_id} of {checkpoint.path}: {error}. Try again, or name another checkpoint to "
            "submit the call anew"
        ) from error
