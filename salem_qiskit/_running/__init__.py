"""Spending a device's time: an adapter for each kind of device, and the books that a call keeps of its jobs."""

from salem_qiskit._running.adapters import adapter_for
from salem_qiskit._running.backend_run import BackendRun
from salem_qiskit._running.cap import Cap
from salem_qiskit._running.checkpoint import JobCheckpoint
from salem_qiskit._running.device import CheckStop
from salem_qiskit._running.keys import call_key, placement_key
from salem_qiskit._running.requests import Requests
from salem_qiskit._running.retry import OutOfReachError
from salem_qiskit._running.sampler_pubs import expected_seconds, prepared_pubs

__all__ = [
    "BackendRun",
    "Cap",
    "CheckStop",
    "JobCheckpoint",
    "OutOfReachError",
    "Requests",
    "adapter_for",
    "call_key",
    "expected_seconds",
    "placement_key",
    "prepared_pubs",
]
