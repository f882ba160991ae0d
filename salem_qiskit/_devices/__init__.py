"""What a backend offers: its noise, its control flow, and its shots."""

from salem_qiskit._devices.aer import aer_noise_model
from salem_qiskit._devices.control import check_control, check_isa, check_level, control_of
from salem_qiskit._devices.descriptions import describe_aer, target_without_noise
from salem_qiskit._devices.execution import Registers, bits_of, with_registers
from salem_qiskit._devices.fractional import FOLDED_ANGLES, as_rzz, fold_of, has_fractional_rzz, with_folds
from salem_qiskit._devices.health import is_dead, properties_of
from salem_qiskit._devices.instructions import plain_name, with_mid_circuit_variants
from salem_qiskit._devices.kinds import backend_of, is_aer, is_ibm_device, is_ibm_fake, is_simulated
from salem_qiskit._devices.layout import candidate_layouts, uses_working_parts
from salem_qiskit._devices.limits import MAX_EXECUTIONS, CircuitLoad, fits, pack_into_jobs
from salem_qiskit._devices.model import DeviceNoise, seconds
from salem_qiskit._devices.noise import device_noise
from salem_qiskit._devices.notices import warn_user
from salem_qiskit._devices.simulator import Simulator, active_qubits
from salem_qiskit._devices.target_noise import long_wait_doubts
from salem_qiskit._devices.twirl import COHERENT, TWIRLED
from salem_qiskit._devices.typical import typical_rates, typical_rates_of_target

__all__ = [
    "COHERENT",
    "FOLDED_ANGLES",
    "MAX_EXECUTIONS",
    "TWIRLED",
    "CircuitLoad",
    "DeviceNoise",
    "Registers",
    "Simulator",
    "active_qubits",
    "aer_noise_model",
    "as_rzz",
    "backend_of",
    "bits_of",
    "candidate_layouts",
    "check_control",
    "check_isa",
    "check_level",
    "control_of",
    "describe_aer",
    "device_noise",
    "fits",
    "fold_of",
    "has_fractional_rzz",
    "is_aer",
    "is_dead",
    "is_ibm_device",
    "is_ibm_fake",
    "is_simulated",
    "long_wait_doubts",
    "pack_into_jobs",
    "plain_name",
    "properties_of",
    "seconds",
    "target_without_noise",
    "typical_rates",
    "typical_rates_of_target",
    "uses_working_parts",
    "warn_user",
    "with_folds",
    "with_mid_circuit_variants",
    "with_registers",
]
