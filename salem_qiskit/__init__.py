"""Syndrome-aware logical error mitigation for Qiskit."""

from salem_core import __version__ as __version__
from salem_qiskit._devices import aer_noise_model, check_control
from salem_qiskit._estimator import SalemEstimator
from salem_qiskit._logical import count_gates
from salem_qiskit._passes import EncodePass, SalemPass, prepare
from salem_qiskit._physical import gadget_from_qiskit, mark_layer
from salem_qiskit._planning import Forecast
from salem_qiskit._results import Distribution, Record, postprocess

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
