"""Syndrome-aware logical error mitigation for Qiskit."""

from salem_core import __version__ as __version__
from salem_qiskit._devices.aer import aer_noise_model
from salem_qiskit._devices.control import check_control
from salem_qiskit._distribution import Distribution
from salem_qiskit._dynamic.markers import mark_layer
from salem_qiskit._estimator import SalemEstimator
from salem_qiskit._forecast import Forecast
from salem_qiskit._gadgets import gadget_from_qiskit
from salem_qiskit._gate_counts import count_gates
from salem_qiskit._passes import EncodePass, SalemPass, prepare
from salem_qiskit._postprocess import postprocess
from salem_qiskit._record import Record

__all__ = [
    "Distribution",
    "EncodePass",
    "Forecast",
    "Record",
    "SalemEstimator",
    "SalemPass",
    "aer_noise_model",
    "check_control",
    "count_gates",
    "gadget_from_qiskit",
    "mark_layer",
    "postprocess",
    "prepare",
]
