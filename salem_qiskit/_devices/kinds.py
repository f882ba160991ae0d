"""Recognizes the objects of optional packages without importing them."""

import sys

from qiskit.providers import BackendV2


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether ``value`` is a ``module.name``. It cannot be if nobody has imported that module."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_aer(backend: object) -> bool:
    """Whether this is one of Aer's simulators."""
    return is_instance(backend, "qiskit_aer.backends.aerbackend", "AerBackend")


def is_ibm_device(backend: object) -> bool:
    """Whether this is a real IBM device."""
    return is_instance(backend, "qiskit_ibm_runtime", "IBMBackend")


def is_ibm_fake(backend: object) -> bool:
    """Whether this is a simulated snapshot of an IBM device."""
    return is_instance(backend, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2")


def is_simulated(backend: BackendV2) -> bool:
    """Whether it computes its shots in this process."""
    return hasattr(backend.options, "seed_simulator") and not is_ibm_device(backend)


def backend_of(mode: object) -> BackendV2:
    """A backend as it is, or that of a batch or a session."""
    if is_instance(mode, "qiskit_ibm_runtime", "Session"):
        return sys.modules["qiskit_ibm_runtime"].SamplerV2(mode=mode).backend()
    if not isinstance(mode, BackendV2):
        raise TypeError(f"backend must be a BackendV2, a Batch, a Session or None, not {type(mode).__name__}")
    return mode
