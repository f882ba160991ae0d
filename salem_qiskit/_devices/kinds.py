"""Recognizes the objects of optional packages without importing them."""

import sys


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
