"""What tells one call of the Estimator on a backend from another."""

import warnings
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.transpiler import Target

from salem_core._circuits import split_angles
from salem_core._doubts import issue, remark
from salem_core._execution import NoKeyError, key_of
from salem_qiskit._devices import describe_aer, device_noise, is_simulated, target_without_noise
from salem_qiskit._logical import read_logical
from salem_qiskit._physical import ShotBudget
from salem_qiskit._running.released_keys import released_call_key

if TYPE_CHECKING:
    from salem_qiskit._planning import Planner

_DIGITS = 32
_IDLE_TRANSPILE_OPTIONS = {"callback", "num_processes", "output_name"}

EARLIER_JOBS = remark(
    "assumption",
    "the checkpoint has jobs of this call from an earlier release, and they are used. That release did not record a "
    "calibration_id, fractional gates, or the content of a noise model, a target, a code or a protocol: if you have "
    "changed one of those since, name another checkpoint",
)


class CallKey(NamedTuple):
    """
    Attributes:
        present: The name under which the call is stored.
        released: Gives the name that version 1 of the file has for it, and for the same call under any other noise.
    """

    present: str
    released: Callable[[], str | None]
    is_simulated: bool

    def find(self, names: Container[str]) -> str | None:
        """Among a file's calls, the one that answers for this one."""
        if self.present in names:
            return self.present
        if (released := self.released()) is None or released not in names:
            return None
        if self.is_simulated:
            warnings.warn(
                "the checkpoint has shots of this call from an earlier release, which did not record the simulator's "
                "noise, so they are simulated again",
                stacklevel=2,
            )
            return None
        issue([EARLIER_JOBS], stacklevel=2)
        return released


def call_key(
    planner: "Planner", pubs: Sequence[EstimatorPub], seed: int | np.random.Generator | None, budget: ShotBudget
) -> CallKey:
    """A generator counts by its state, so this comes before the call draws from it."""
    backend: Any = planner.backend
    if simulated := is_simulated(backend):
        # Some simulators build their noise model on first use.
        device_noise(backend)
    describe_aer()
    parts = {
        "pubs": list(map(_pub, pubs)),
        "backend": backend,
        "noise": _stated_noise(planner),
        "code": planner.code,
        "protocol": planner.options,
        "transpile_options": _transpile_options(planner),
        "seed": (seed, planner.shots_per_draw, budget.unmitigated),
    }
    keys = [_key_of_argument(name, part) for name, part in parts.items()]
    return CallKey(key_of(keys)[:_DIGITS], partial(released_call_key, planner, pubs, seed, budget), simulated)


def placement_key(planner: "Planner") -> str | None:
    """Of what a placed circuit depends on and a user can edit between calls, besides the rates of the noise.

    Those are compared one by one, so that a circuit outlives the recalibration of other qubits. None means no key.
    """
    options, backend = planner.options, planner.backend
    try:
        if backend is None:
            return key_of(options.protocol)
        relaxes = device_noise(backend if planner.noise is None else planner.noise).relaxes
        return key_of(options.protocol, target_without_noise(backend.target), _transpile_options(planner), relaxes)
    except NoKeyError:
        return None


def _key_of_argument(name: str, value: Any) -> str:
    try:
        return key_of(value)
    except NoKeyError as error:
        raise ValueError(
            f"a checkpoint could not tell this {name} from another, since {error}: leave that out of it (for an object "
            "of your own, with __getstate__), or run without a checkpoint"
        ) from error


def _stated_noise(planner: "Planner") -> Any:
    """To state the backend's own target is to follow its calibration."""
    noise, backend = planner.noise, planner.backend
    is_own = backend is not None and isinstance(noise, Target) and key_of(noise) == key_of(backend.target)
    return "the backend's target" if is_own else noise


def _transpile_options(planner: "Planner") -> dict[str, Any]:
    """An idle option still counts by its name, since any option makes the circuit go through the transpiler."""
    given = planner.transpile_options
    return {name: None if name in _IDLE_TRANSPILE_OPTIONS else value for name, value in given.items()}


def _pub(pub: EstimatorPub) -> Any:
    values, observables = pub.parameter_values, pub.observables
    circuits = [_gates(values.bind(pub.circuit, at)) for at in np.ndindex(values.shape)]
    return type(pub), circuits, values.shape, observables.ravel().tolist(), observables.shape, float(pub.precision)


def _gates(circuit: QuantumCircuit) -> Any:
    """A circuit's name and its parameters' identities differ from one process to the next."""
    logical = read_logical(circuit, [])
    return split_angles(logical.instructions, logical.width), *logical[1:]
