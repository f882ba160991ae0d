"""What to do with a class's channel, other than inverting it in the circuit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from salem_core._algebra import Floats
from salem_core._execution import foreign_code

_STEP = 1e-6


@runtime_checkable
class MitigationProtocol(Protocol):
    """Runs the circuit with its logical channels changed in one or more ways, and combines the results.

    Any object with these two methods can be passed as ``protocol=``.

    >>> class Halve:
    ...     def targets(self, fidelities):
    ...         return [(1 + fidelities) / 2]
    ...     def combine(self, values):
    ...         return float(values[0])
    >>> isinstance(Halve(), MitigationProtocol)
    True
    """

    def targets(self, fidelities: Floats) -> Sequence[Floats]:
        """Says how much noise each run is to keep.

        Args:
            fidelities: Pauli fidelities of logical channels, in an array of any shape.

        Returns:
            For each run, an array of the fidelities that are to be left in their place. 1 must stay 1.
        """
        ...

    def combine(self, values: Floats) -> float:
        """Makes one result of the runs.

        Args:
            values: An observable's value in each run, in the order of ``targets``.

        Returns:
            The result. Scaling all the values must scale it alike.
        """
        ...


@dataclass(frozen=True)
class Power:
    """Leaves each channel to the power alpha: 0 inverts it, less than 1 reduces it, and more amplifies it.

    A fidelity below zero counts by its size, as if the decoder's mistake had been corrected first.

    Attributes:
        alpha: The power. At 1 the noise stays as it is.

    Raises:
        ValueError: If ``alpha`` is negative or not finite.

    >>> Power(0.5).targets(np.array([1, 0.81]))
    [array([1. , 0.9])]
    """

    alpha: float

    def __post_init__(self) -> None:
        if not 0 <= self.alpha < math.inf:
            raise ValueError(f"alpha must be a finite number of at least 0, not {self.alpha!r}")

    def targets(self, fidelities: Floats) -> list[Floats]:
        """The noise of the one run.

        Args:
            fidelities: Those of the logical channels.

        Returns:
            A list of one array, |fidelities|^alpha.
        """
        return [np.abs(fidelities) ** self.alpha]

    def combine(self, values: Floats) -> float:
        """With one run there is nothing to combine.

        Args:
            values: That run's value alone.

        Returns:
            That value.
        """
        return float(values[0])


@dataclass(frozen=True)
class Extrapolation:
    """Logical zero-noise extrapolation: runs at each power in ``alphas``, and extrapolates to power 0.

    Attributes:
        alphas: Two or more distinct powers of the logical channels, as in ``Power``.
        model: ``"exponential"`` fits a line to the logarithms, which is exact for a Pauli after Clifford gates.
            ``"polynomial"`` is Richardson's, and also stands in where the values differ in sign or one is zero.

    Raises:
        ValueError: If the powers are too few, repeated or negative, or the model is unknown.

    >>> values = np.array([0.8, 0.64])
    >>> round(Extrapolation().combine(values), 9), round(Extrapolation(model="polynomial").combine(values), 9)
    (1.0, 0.96)
    """

    alphas: Sequence[float] = (1.0, 2.0)
    model: Literal["exponential", "polynomial"] = "exponential"

    def __post_init__(self) -> None:
        object.__setattr__(self, "alphas", tuple(Power(alpha).alpha for alpha in self.alphas))
        if not 2 <= len(self.alphas) == len(set(self.alphas)):
            raise ValueError(f"alphas must be two or more distinct powers, not {self.alphas}")
        if self.model not in ("exponential", "polynomial"):
            raise ValueError(f"model must be 'exponential' or 'polynomial', not {self.model!r}")

    def targets(self, fidelities: Floats) -> list[Floats]:
        """The noise of each run.

        Args:
            fidelities: Those of the logical channels.

        Returns:
            |fidelities|^alpha for each of ``alphas``.
        """
        return [np.abs(fidelities) ** alpha for alpha in self.alphas]

    def combine(self, values: Floats) -> float:
        """Fits the model to the runs.

        Args:
            values: One for each of ``alphas``.

        Returns:
            The fit's value at power 0.
        """
        if self.model == "exponential" and ((values > 0).all() or (values < 0).all()):
            return math.copysign(math.exp(np.polyfit(self.alphas, np.log(np.abs(values)), 1)[-1]), values[0])
        return float(np.polyfit(self.alphas, values, len(self.alphas) - 1)[-1])


@dataclass(frozen=True)
class GlobalInversion(Power):
    """Inserts nothing where only Clifford gates follow, and divides each Pauli's outcome by its fidelity instead.

    >>> from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate
    >>> program = memory_program(100, noise=CircuitNoise(two_qubit=1e-3))
    >>> plan = Plan(characterize(program, "extlem"), GlobalInversion())
    >>> (found,) = simulate(program, plan, 10_000, seed=1).estimates()
    >>> abs(found.value - 1) < 5 * found.stderr
    True
    """

    alpha: float = field(default=0.0, init=False, repr=False)


def targets_of(protocol: MitigationProtocol, fidelities: Floats) -> list[Floats]:
    """Planning calls a protocol through this and ``combined_by``, lest its error pass for a code that does not fit."""
    with foreign_code(f"the protocol {type(protocol).__name__}"):
        return list(protocol.targets(fidelities))


def combined_by(protocol: MitigationProtocol, values: Floats) -> float:
    with foreign_code(f"the protocol {type(protocol).__name__}"):
        return protocol.combine(values)


@dataclass(frozen=True)
class OneRun:
    """One of the runs of a protocol that has several."""

    protocol: MitigationProtocol
    index: int

    def targets(self, fidelities: Floats) -> list[Floats]:
        return [targets_of(self.protocol, fidelities)[self.index]]

    def combine(self, values: Floats) -> float:
        return float(values[0])


@dataclass(frozen=True)
class SameShots:
    """All the runs of a protocol at once, for outcomes that are only multiplied afterwards.

    Each run is then the same shots times a factor, so each class can be combined on its own.
    """

    protocol: MitigationProtocol

    def targets(self, fidelities: Floats) -> list[Floats]:
        runs = np.stack(targets_of(self.protocol, fidelities), axis=-1)
        combined = np.array([combined_by(self.protocol, values) for values in runs.reshape(-1, runs.shape[-1])])
        return [np.where(fidelities == 1, 1, combined.reshape(fidelities.shape))]

    def combine(self, values: Floats) -> float:
        return float(values[0])


def count_runs(protocol: MitigationProtocol | None) -> int:
    """Also checks the protocol."""
    if protocol is None:
        return 1
    if not isinstance(protocol, MitigationProtocol) or isinstance(protocol, type):
        raise TypeError(f"protocol must be an object with the methods targets and combine, not {protocol!r}")
    targets = np.array(targets_of(protocol, np.array([1.0, 0.9])), dtype=float)
    if targets.ndim != 2 or targets.shape[1] != 2 or not np.allclose(targets[:, 0], 1):
        raise ValueError("a protocol's targets must be a list of arrays like the fidelities, in which 1 stays 1")
    if not np.isclose(combined_by(protocol, -0.5 * targets[:, 1]), -0.5 * combined_by(protocol, targets[:, 1])):
        raise ValueError("a protocol's result must scale with its values")
    return len(targets)


def is_linear(protocol: MitigationProtocol) -> bool:
    """Whether the result for a sum of two Paulis that decay differently is the sum of their results."""
    slow, fast = np.array(targets_of(protocol, np.array([0.9, 0.5])), dtype=float).T
    return math.isclose(
        combined_by(protocol, slow + fast), combined_by(protocol, slow) + combined_by(protocol, fast), rel_tol=1e-6
    )


def gradient(protocol: MitigationProtocol, values: Floats) -> Floats:
    steps = _STEP * np.where(values != 0, np.abs(values), 1)
    return np.array(
        [combined_by(protocol, values + step) - combined_by(protocol, values - step) for step in np.diag(steps)]
    ) / (2 * steps)
