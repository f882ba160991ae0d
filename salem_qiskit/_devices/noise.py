"""One view of the noise in a ``CircuitNoise``, a ``Target``, an Aer ``NoiseModel`` or a backend."""

from typing import Any

from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target

from salem_core._circuits import NOISE_KINDS, CircuitNoise, Faults
from salem_qiskit._devices.aer_noise import AerNoise
from salem_qiskit._devices.kinds import is_aer, is_ibm_fake, is_instance
from salem_qiskit._devices.model import DeviceNoise, Duration
from salem_qiskit._devices.target_noise import TargetNoise

__all__ = ["DeviceNoise", "device_noise"]


def device_noise(source: Any) -> DeviceNoise:
    """The Pauli faults that ``source`` describes. For a simulated backend, these are the ones that it simulates."""
    if isinstance(source, DeviceNoise):
        return source
    if isinstance(source, CircuitNoise):
        return _StatedNoise(source)
    if isinstance(source, Target):
        return TargetNoise(source)
    if is_instance(source, "qiskit_aer.noise", "NoiseModel"):
        return AerNoise(source)
    if not isinstance(source, BackendV2):
        raise ValueError(f"noise must be a CircuitNoise, a Target, an Aer NoiseModel or a BackendV2, not {source!r}")
    if is_ibm_fake(source):
        # It stands in for the device, and is simulated from its Target.
        return TargetNoise(source.target)
    is_generic = isinstance(source, GenericBackendV2)
    if is_generic and source._sim is None:
        # It builds its model on its first run, and overwrites any that was set before.
        source._setup_sim()
    model = getattr(source.options, "noise_model", None)
    if is_instance(model, "qiskit_aer.noise", "NoiseModel"):
        return AerNoise(model)
    if not (is_generic or is_aer(source) or isinstance(source, BasicSimulator)):
        return TargetNoise(source.target)
    if model:
        raise ValueError(f"the backend's noise_model must be an Aer NoiseModel, not a {type(model).__name__}")
    return _Noiseless()


class _Noiseless(DeviceNoise):
    def _faults(self, name: str, qubits: tuple[int, ...], label: str | None, duration: Duration | None) -> Faults:
        return ()


class _StatedNoise(DeviceNoise):
    def __init__(self, noise: CircuitNoise) -> None:
        super().__init__()
        self._noise = noise

    def _faults(self, name: str, qubits: tuple[int, ...], label: str | None, duration: Duration | None) -> Faults:
        if len(qubits) > 2:
            raise ValueError(f"CircuitNoise has no rate for {name} on {len(qubits)} qubits; decompose the gate")
        if name == "delay" or (name == "id" and not {"id", ("id", qubits)} & set(self._noise.overrides)):
            name = "idle"
        elif name not in NOISE_KINDS:
            name = "one_qubit" if len(qubits) == 1 else "two_qubit"
        return self._noise._faults(name, qubits)
