"""Any other remote ``BackendV2``, through ``backend.run``. Qiskit's sampler for those would hide their jobs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.providers import BackendV2

from salem_core._algebra import Bools
from salem_qiskit._physical import Terms, timed
from salem_qiskit._results import Record
from salem_qiskit._running.device import Device, DeviceJob, Parcel, RemoteJob


def _stated_terms(backend: BackendV2) -> Terms:
    """No provider but IBM states what a job costs besides its executions."""
    return Terms(
        timed(backend.target),
        repetition_seconds=_stated(backend, "default_rep_delay") or 0.0,
        max_circuits=backend.max_circuits or math.inf,
        max_shots=min(_stated(backend, "max_shots") or math.inf, _validated_shots(backend)),
    )


class ProviderDevice(Device):
    def __init__(self, backend: BackendV2) -> None:
        super().__init__(backend, _stated_terms(backend))

    def submit(self, parcel: Parcel, tag: str) -> DeviceJob:
        circuits = [each for pub in parcel.content for each in pub.parameter_values.bind_all(pub.circuit).flat]
        # The shots of a circuit all have the same draw, so counts are enough, and every provider gives those.
        return _ProviderJob(self.backend.run(circuits, shots=parcel.content[0].shots))

    def find(self, job_id: str) -> DeviceJob:
        """``BackendV2`` has no such method, but providers that have one agree on its name."""
        for owner in (self.backend, self.backend.provider):
            if retrieve := getattr(owner, "retrieve_job", None):
                return _ProviderJob(retrieve(job_id))
        return super().find(job_id)


class _ProviderJob(RemoteJob):
    def _checked(self, result: Any) -> Any:
        if not super()._checked(result).success and self.has_failed():
            raise RuntimeError(f"its provider reports: {result.status}")
        return result

    def _pub_result(self, downloaded: Any, record: Record, batches: Sequence[int], position: int) -> SamplerPubResult:
        batch, bindings = record._batches[batches[position]], list(map(record._bindings, batches[: position + 1]))
        circuits = range(sum(bindings[:-1]), sum(bindings))
        bits = np.stack([_shots_of(downloaded.get_counts(each), batch.num_clbits, each) for each in circuits])
        registers = {name: BitArray.from_bool_array(bits[..., list(at)], "little") for name, at in batch.registers}
        return SamplerPubResult(DataBin(**registers, shape=(len(circuits),)))


def _shots_of(counts: Mapping[str, int], num_clbits: int, seed: int) -> Bools:
    """As [shot, clbit], in a random order. A key is hexadecimal, or binary with spaces between the registers."""
    words = [int(key, 16) if key.startswith("0x") else int(key.replace(" ", ""), 2) for key in counts]
    outcomes = np.array([[word >> bit & 1 for bit in range(num_clbits)] for word in words], dtype=bool)
    return np.random.default_rng(seed).permutation(np.repeat(outcomes, list(counts.values()), axis=0))


def _stated(backend: BackendV2, name: str) -> Any:
    """Older providers keep their properties in a configuration."""
    configuration = backend.configuration() if callable(getattr(backend, "configuration", None)) else None
    return getattr(backend, name, None) or getattr(configuration, name, None)


def _validated_shots(backend: BackendV2) -> float:
    allowed = getattr(backend.options, "validator", {}).get("shots")
    return allowed[1] if isinstance(allowed, tuple) else math.inf
