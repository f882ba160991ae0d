"""From what users pass to the Estimator to checked pubs."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers import EstimatorPubLike
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from salem_core._execution import check_positive
from salem_qiskit._logical.size import check_size


class DistributionPub(EstimatorPub):
    """Asks for the distribution of one bound circuit's measured bits. Its observable is ignored."""


def coerce_pubs(pubs: Iterable[EstimatorPubLike], precision: float | None, default: float) -> list[EstimatorPub]:
    return [_coerce(pub, _precision(precision, default), default) for pub in pubs]


def distribution_pub(circuit: QuantumCircuit, values: Any, precision: float | None, default: float) -> DistributionPub:
    if not isinstance(circuit, QuantumCircuit) or not circuit.num_qubits:
        raise TypeError(f"a distribution is of one QuantumCircuit with at least one qubit, not of {circuit!r}")
    (pub,) = coerce_pubs([(circuit, "I" * circuit.num_qubits, values)], precision, default)
    if pub.shape:
        raise ValueError(f"a distribution takes one set of parameter values, not an array of shape {pub.shape} of them")
    return DistributionPub(pub.circuit, pub.observables, pub.parameter_values, pub.precision, validate=False)


def _precision(precision: float | None, default: float) -> float:
    if precision == 0:
        warnings.warn(f"precision 0 would take infinitely many shots, so the default, {default}, is used", stacklevel=5)
    return check_positive("precision", precision) if precision else default


def _coerce(pub: EstimatorPubLike, precision: float, default: float) -> EstimatorPub:
    if isinstance(pub, tuple | list) and len(pub) > 1 and isinstance(pub[0], QuantumCircuit):
        unbound = [parameter.name for parameter in pub[0].parameters]
        if unbound and (len(pub) == 2 or pub[2] is None):
            raise ValueError(
                f"the circuit has the unbound parameters {', '.join(unbound)}: give their values, or bind them"
            )
    coerced = EstimatorPub.coerce(pub, precision)
    check_size(coerced.circuit)
    if (own := _precision(coerced.precision, default)) != coerced.precision:
        coerced = EstimatorPub(coerced.circuit, coerced.observables, coerced.parameter_values, own, validate=False)
    if not np.isfinite(coerced.parameter_values.as_array()).all():
        raise ValueError("the parameter values of a pub must be finite")
    return coerced
