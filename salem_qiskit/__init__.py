"""Syndrome-aware logical error mitigation for Qiskit."""

from salem_qiskit._estimator import SalemEstimator

__all__ = ["SalemEstimator"]
