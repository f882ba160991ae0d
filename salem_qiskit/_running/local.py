"""Backends that simulate in this process. A job is one batch, and is run when its result is asked for."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from salem_core._algebra import Bools
from salem_qiskit._devices import Simulator
from salem_qiskit._physical import Batch, Request
from salem_qiskit._planning import is_clifford
from salem_qiskit._results import Record
from salem_qiskit._running.cap import Cap
from salem_qiskit._running.device import CheckStop, Device, DeviceJob, JobFailedError, Offer, Parcel
from salem_qiskit._running.requests import Requests

# Large enough that many draws are equal, and small enough that a cancellation is prompt.
_SIMULATED_BATCH = 20_000


class LocalDevice(Device):
    """Its terms are those of the device that it imitates, so that a forecast and a cap can be rehearsed."""

    is_remote = False

    def offer(self, requests: Sequence[Request], source: Requests, cap: Cap) -> Offer:
        seconds = super().offer(requests, source, cap).seconds if cap.left < math.inf else 0.0
        return Offer(0.0, partial(_parcels, requests, source, seconds))

    def submit(self, parcel: Parcel, tag: str) -> DeviceJob:
        return parcel.content


class _Simulation(DeviceJob):
    def __init__(self, simulator: Simulator, batch: Batch) -> None:
        self._simulator, self._batch = simulator, batch

    def download(self, check_stop: CheckStop) -> Bools:
        batch, template = self._batch, self._batch.request.template
        arguments = batch.values(), batch.counts, batch.request.shots_per_draw, batch.seed
        try:
            return self._simulator.sample(template.circuit, is_clifford(template), *arguments, check_stop)
        except Exception as error:
            check_stop()
            raise JobFailedError from error

    def bits(self, downloaded: Any, record: Record, batches: Sequence[int], position: int) -> Bools:
        return downloaded

    def has_failed(self) -> bool:
        return False

    def cancel(self) -> None:
        """``download`` asks whether to stop."""


def _parcels(requests: Sequence[Request], source: Requests, seconds: float) -> list[Parcel]:
    batches = [batch for request in requests for batch in request.batches(_SIMULATED_BATCH)]
    record, parcels = source.record, []
    pub_of_setting = record._pub_of_setting
    for batch in batches:
        simulator = source.engines[pub_of_setting[batch.request.purpose.setting]].simulator
        assert simulator is not None
        parcels.append(Parcel([len(record._batches)], seconds / len(batches), _Simulation(simulator, batch)))
        record._add(batch, binding_shots=0)
    return parcels
