"""What every source of noise is asked."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.utils import apply_prefix

from salem_core._circuits import Faults
from salem_core._doubts import Doubt, distinct
from salem_qiskit._devices.instructions import plain_name

Duration = tuple[float, str]
"""A delay's length and its unit."""

_TOLERANCE = 0.02


class DeviceNoise(ABC):
    """The Pauli faults of a device's instructions.

    Attributes:
        doubts: Each approximation made for the operations looked up so far, once.
        relaxes: Whether a delay's noise is relaxation: it grows with the length, and leaves |0> as it is.
    """

    relaxes = False

    def __init__(self) -> None:
        self.doubts: list[Doubt] = []
        self._cache: dict[tuple[str, tuple[int, ...], str | None, Duration | None], Faults] = {}

    def faults(
        self, name: str, qubits: Sequence[int], *, label: str | None = None, duration: Duration | None = None
    ) -> Faults:
        """The mutually exclusive Paulis that strike after a gate, delay or reset, or before a measurement.

        Bit 2i of a Pauli is X and bit 2i + 1 is Z on ``qubits[i]``. Only Aer's noise models read ``label``.
        """
        name = self._known_name(name)
        key = name, tuple(qubits), label, duration
        if key not in self._cache:
            if name == "barrier" or not key[1]:
                self._cache[key] = ()
            elif name in ("measure", "reset") and len(qubits) > 1:
                self._cache[key] = _side_by_side([self.faults(name, [qubit]) for qubit in qubits])
            else:
                self._cache[key] = self._faults(*key)
        return self._cache[key]

    @property
    def looked_up(self) -> list[tuple[Any, ...]]:
        """The operations whose faults have been asked for, as ``differs_from`` takes them."""
        return list(self._cache)

    def readout_flip(self, qubit: int, name: str = "measure") -> float:
        """The probability that a measurement records the wrong bit and leaves the qubit right."""
        return 0.0

    def snapshot(self, operations: Iterable[tuple[Any, ...]]) -> dict[tuple[Any, ...], dict[int, float]]:
        """The faults of these operations as they are now, to tell later whether a device has changed."""
        return {operation: self._visible(*operation) for operation in operations if operation[0] != "barrier"}

    def differs_from(self, other: "DeviceNoise", operations: Iterable[tuple[Any, ...]]) -> str | None:
        """Describes the first operation whose faults differ by more than 2% of their total, if there is one.

        An operation is ``(name, qubits)``, optionally followed by its label and its duration (by default 1 us).
        """
        for operation in operations:
            ours, theirs = self._visible(*operation), other._visible(*operation)
            distance = sum(abs(ours.get(pauli, 0) - theirs.get(pauli, 0)) for pauli in {*ours, *theirs})
            first, second = sum(ours.values()), sum(theirs.values())
            if distance > _TOLERANCE * max(first, second) + 1e-12:
                where = f"{operation[0]} on qubits {tuple(operation[1])}"
                if abs(first - second) > _TOLERANCE * max(first, second):
                    return f"{where} fails with probability {first:.3g} in one model and {second:.3g} in the other"
                return f"{where} fails with probability {first:.3g} in both models, but with different Paulis"
        return None

    @abstractmethod
    def _faults(self, name: str, qubits: tuple[int, ...], label: str | None, duration: Duration | None) -> Faults: ...

    def _known_name(self, name: str) -> str:
        """Only a target tells the variants of a measurement or a reset apart."""
        return plain_name(name)

    def _note(self, doubt: Doubt) -> None:
        self.doubts[:] = distinct([*self.doubts, doubt])

    def _symmetrized(self, zero_to_one: float, one_to_zero: float) -> float:
        if abs(zero_to_one - one_to_zero) > 1e-12:
            message = "readout errors differ for 0 and 1; they were replaced by their mean, which is an approximation"
            # It takes two misread bits to pass a code, and three qubits have three such pairs.
            self._note(Doubt("approximation", message, size=3 * abs(zero_to_one**2 - one_to_zero**2)))
        return float(zero_to_one + one_to_zero) / 2

    def _visible(
        self, name: str, qubits: Sequence[int], label: str | None = None, duration: Duration | None = None
    ) -> dict[int, float]:
        """The faults that matter: beside a measurement or a reset, only flips."""
        if name not in ("measure", "reset"):
            return dict(self.faults(name, qubits, label=label, duration=duration or (1, "us")))
        flips = {}
        for qubit in qubits:
            flip = sum(p for pauli, p in self.faults(name, [qubit]) if pauli & 1)
            misread = self.readout_flip(qubit) if name == "measure" else 0
            flips[qubit] = flip + misread - 2 * flip * misread
        return flips


def seconds(duration: Duration | None, dt: float | None) -> float:
    """The length of a delay."""
    if duration is None or duration[1] == "expr" or not isinstance(duration[0], int | float):
        raise ValueError(f"the noise of a delay needs a fixed duration and its unit, not {duration!r}")
    value, unit = duration
    if unit != "dt":
        return apply_prefix(value, unit)
    if dt is None:
        raise ValueError(f"a delay of {value} dt has no length on a device without dt; give it in seconds")
    return value * dt


def _side_by_side(channels: Sequence[Faults]) -> Faults:
    joint = [(0, 1.0)]
    for position, faults in enumerate(channels):
        terms = [(0, 1 - sum(p for _, p in faults)), *faults]
        joint = [(left | right << 2 * position, p * q) for right, q in terms for left, p in joint]
    return tuple(term for term in joint[1:] if term[1])
