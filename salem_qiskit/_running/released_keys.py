"""The name under which version 1 of a file of jobs has a call. It only serves to find those jobs, and cannot change."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from salem_core import CircuitNoise, Code, MitigationProtocol
from salem_core._circuits import split_angles
from salem_core._execution import released_digest
from salem_qiskit._logical import read_logical
from salem_qiskit._physical import ShotBudget

if TYPE_CHECKING:
    from salem_qiskit._planning import Planner


def released_call_key(planner: "Planner", pubs: Sequence[EstimatorPub], seed: Any, budget: ShotBudget) -> str | None:
    """None for a call that could not be stored then."""
    own, code = planner.options, "steane" if planner.code in (None, "auto") else planner.code
    arguments = [
        *(getattr(planner.backend, "name", None), planner.code, planner.noise, seed),
        *(code, own.method, own.threshold, own.control, own.twirl, own.classes, own.protocol, own.decouple),
        *(planner.shots_per_draw, planner.transpile_options, budget.unmitigated),
        [type(pub).__name__ for pub in pubs],
    ]
    try:
        text = json.dumps(arguments, default=_option)
    except TypeError:
        return None
    return released_digest(list(map(_pub, pubs)), text)[:32]


def _pub(pub: EstimatorPub) -> list[Any]:
    values = pub.parameter_values
    circuits = [_circuit(values.bind(pub.circuit, at)) for at in np.ndindex(values.shape)]
    observables = [repr(sorted(each.items())) for each in pub.observables.ravel().tolist()]
    return [circuits, values.shape, observables, pub.observables.shape, float(pub.precision)]


def _circuit(circuit: QuantumCircuit) -> str:
    logical = read_logical(circuit, [])
    return repr((split_angles(logical.instructions, logical.width), *logical[1:]))


def _option(option: Any) -> Any:
    if isinstance(option, Code):
        return option.name, option.stabilizers, option.logical_x, option.logical_z, option.spacing
    if isinstance(option, MitigationProtocol):
        return type(option).__name__, getattr(option, "model", ""), option.targets(np.array([1, 0.9, 0.5]))
    if isinstance(option, np.ndarray | np.generic):
        return option.tolist()
    return repr(option) if isinstance(option, CircuitNoise | range) else type(option).__name__
