"""Which adapter serves a backend."""

from typing import Any

from salem_qiskit._devices import backend_of, is_ibm_device, is_ibm_fake, is_simulated
from salem_qiskit._physical import Terms, timed
from salem_qiskit._running.device import Device
from salem_qiskit._running.ibm import IbmDevice, ibm_terms
from salem_qiskit._running.local import LocalDevice
from salem_qiskit._running.provider import ProviderDevice


def adapter_for(mode: Any) -> Device:
    """For one call, since a recalibration changes the terms. ``mode`` is a backend, or its batch or session."""
    backend = backend_of(mode)
    if is_ibm_device(backend):
        return IbmDevice(backend, mode)
    if is_simulated(backend):
        # Pubs that are prepared for a simulator are often meant for one of IBM's devices later.
        terms = ibm_terms(backend) if is_ibm_fake(backend) else Terms(timed(backend.target), has_ibm_limits=True)
        return LocalDevice(backend, terms)
    return ProviderDevice(backend)
