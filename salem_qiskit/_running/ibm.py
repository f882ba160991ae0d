"""IBM's devices, through the runtime's sampler."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from qiskit.primitives import SamplerPubResult
from qiskit.providers import BackendV2

from salem_qiskit._physical import Terms, timed
from salem_qiskit._results import Record
from salem_qiskit._running.device import CannotTellError, Device, DeviceJob, Parcel, RemoteJob
from salem_qiskit._running.retry import is_connection_fault

# By IBM's guides to estimating usage and to job limits.
_JOB_SECONDS, _USUAL_REPETITION_SECONDS, _LONGEST_JOB_SECONDS = 2.0, 250e-6, 3 * 3600
# IBM cancels a job at its limit, and all its shots are lost. The rest is for what no target states, such as loading.
_USED_SHARE = 0.8


def ibm_terms(backend: BackendV2) -> Terms:
    """Of a device, or of the one that a fake backend is a snapshot of."""
    repetition = getattr(backend.configuration(), "default_rep_delay", None)
    return Terms(
        timed(backend.target),
        _JOB_SECONDS,
        _USUAL_REPETITION_SECONDS if repetition is None else repetition,
        has_ibm_limits=True,
        max_seconds=_USED_SHARE * _LONGEST_JOB_SECONDS,
    )


class IbmDevice(Device):
    """``mode`` is the backend, or its batch or session."""

    def __init__(self, backend: BackendV2, mode: Any) -> None:
        super().__init__(backend, ibm_terms(backend))
        self._mode = mode

    @cached_property
    def _sampler(self) -> Any:
        from qiskit_ibm_runtime import SamplerV2

        return SamplerV2(mode=self._mode)

    def submit(self, parcel: Parcel, tag: str) -> DeviceJob:
        self._sampler.options.environment.job_tags = [tag]
        return _IbmJob(self._sampler.run(parcel.content))

    def find(self, job_id: str) -> DeviceJob:
        return _IbmJob(self.backend.service.job(job_id))

    def find_tagged(self, tag: str) -> DeviceJob | None:
        try:
            found = self.backend.service.jobs(limit=1, job_tags=[tag])
        except Exception as error:
            if is_connection_fault(error):
                raise
            raise CannotTellError(f"the search for its tag, {tag}, failed: {error}") from error
        return _IbmJob(found[0]) if found else None


class _IbmJob(RemoteJob):
    def _pub_result(self, downloaded: Any, record: Record, batches: Sequence[int], position: int) -> SamplerPubResult:
        return downloaded[position]
