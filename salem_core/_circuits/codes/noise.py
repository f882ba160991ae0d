"""Circuit-level Pauli noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral

from salem_core._algebra import ARITIES, PauliChannel
from salem_core._execution import FrozenDict, check_probability

Location = str | tuple[str, int | tuple[int, ...]]
Faults = tuple[tuple[int, float], ...]
"""Mutually exclusive faults: what each one flips, and its probability."""

NOISE_KINDS = {
    **{gate: "one_qubit" if arity == 1 else "two_qubit" for gate, arity in ARITIES.items()},
    **{kind: kind for kind in ("two_qubit", "one_qubit", "reset", "measure", "idle")},
}


@dataclass(frozen=True, kw_only=True)
class CircuitNoise:
    """The probability of a Pauli fault at each physical operation.

    Attributes:
        two_qubit: Total probability of the 15 Paulis after a two-qubit gate, as in ``DEPOLARIZE2``.
        one_qubit: Total probability of X, Y and Z after a one-qubit gate.
        reset: Probability of X after a reset.
        measure: Probability of X before a measurement.
        idle: Total probability of X, Y and Z on a qubit that waits for one time step.
        overrides: Another probability, or a ``PauliChannel``, for a physical gate (``"cz"``), for a gate on certain
            qubits (``("cx", (0, 7))``) or for one of the five kinds on certain qubits (``("idle", 3)``).
            Qubit i of block b is number ``b * code.block_size + i``, with the ancillas after the data.
            They are copied, and cannot be edited afterwards.

    >>> noise = CircuitNoise(two_qubit=4e-4, overrides={("measure", 7): 0.01})
    """

    two_qubit: float = 0.0
    one_qubit: float = 0.0
    reset: float = 0.0
    measure: float = 0.0
    idle: float = 0.0
    overrides: Mapping[Location, float | PauliChannel] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for kind in set(NOISE_KINDS.values()):
            object.__setattr__(self, kind, check_probability(kind, getattr(self, kind)))
        if not isinstance(self.overrides, Mapping):
            raise ValueError(f"overrides must be a dictionary, not {self.overrides!r}")
        object.__setattr__(self, "overrides", FrozenDict(_checked(*item) for item in self.overrides.items()))

    @property
    def _is_uniform(self) -> bool:
        """Whether all blocks have the same noise."""
        return all(isinstance(location, str) for location in self.overrides)

    @property
    def _has_idling(self) -> bool:
        return self.idle > 0 or any(key == "idle" or key[0] == "idle" for key in self.overrides)

    def _faults(self, name: str, qubits: Sequence[int]) -> Faults:
        """The Paulis that can strike one operation. The most specific entry of ``overrides`` wins."""
        kind, where = NOISE_KINDS[name], tuple(qubits)
        keys: list[Location] = [(name, where), (kind, where), name, kind]
        rate = next((self.overrides[key] for key in keys if key in self.overrides), getattr(self, kind))
        if isinstance(rate, PauliChannel):
            return tuple(term for term in rate._terms.items() if term[0])
        paulis = range(1, 2 if kind in ("reset", "measure") else 4 ** len(where))
        return tuple((pauli, rate / len(paulis)) for pauli in paulis) if rate else ()


def paper_noise(p: float) -> CircuitNoise:
    """The paper's model for Steane's code: p on two-qubit gates, p / 2 on resets and measurements."""
    return CircuitNoise(two_qubit=check_probability("p", p), reset=p / 2, measure=p / 2)


def _checked(location: Location, rate: float | PauliChannel) -> tuple[Location, float | PauliChannel]:
    name = location[0] if isinstance(location, tuple) and len(location) == 2 else location
    if name not in NOISE_KINDS:
        raise ValueError(f"override {location!r} must be a name or (name, qubits); names: {', '.join(NOISE_KINDS)}")
    arity = 2 if NOISE_KINDS[name] == "two_qubit" else 1
    if isinstance(location, tuple):
        qubits = location[1] if isinstance(location[1], tuple) else (location[1],)
        if not len(qubits) == len(set(qubits)) == arity or not all(isinstance(q, Integral) and q >= 0 for q in qubits):
            raise ValueError(f"override {location!r} needs {arity} distinct qubit number(s)")
        location = location[0], tuple(int(qubit) for qubit in qubits)
    if not isinstance(rate, PauliChannel):
        return location, check_probability(f"override {location!r}", rate)
    if rate.num_qubits != arity or min(rate.coefficients.values()) < 0:
        raise ValueError(f"override {location!r} needs a non-negative channel on {arity} qubit(s), not {rate}")
    return location, rate
