"""Pauli channels, and quasi-probability distributions over Paulis."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from salem_core._algebra.arrays import Floats, XorBasis, apply_columns, walsh
from salem_core._algebra.inversion import invert
from salem_core._algebra.pauli import (
    ROTATIONS,
    PauliColumns,
    anticommute,
    check_gate,
    dual,
    format_pauli,
    parse_pauli,
)
from salem_core._execution import check_count

MAX_DENSE_BITS = 20

Seed = int | np.random.Generator | None


class SingularChannelError(ValueError):
    """The channel erases some Pauli observable, so no inverse exists."""


class PauliChannel:
    """The map rho -> sum_P p(P) P rho P. The coefficients add up to 1, and may be negative.

    Args:
        coefficients: p(P) by Pauli, a string with qubit 0 leftmost. Unless it is listed, the identity takes what is
            left.

    Raises:
        ValueError: If the Paulis are malformed or differ in length, or the coefficients cannot add up to 1.

    >>> flip = PauliChannel({"X": 0.1})
    >>> round(flip.fidelity("Z"), 12), round(flip.inverse().norm, 12)
    (0.8, 1.25)
    """

    _terms: dict[int, float]
    _num_qubits: int

    def __init__(self, coefficients: Mapping[str, float]) -> None:
        terms = {parse_pauli(pauli): float(value) for pauli, value in coefficients.items()}
        widths = {len(pauli) for pauli in coefficients}
        if len(widths) != 1:
            raise ValueError(f"a channel needs Paulis of one length, not {list(coefficients)}")
        total = math.fsum(terms.values())
        if 0 not in terms and total <= 1 + 1e-12:
            terms[0] = max(1 - total, 0.0)
        elif not abs(total - 1) <= 1e-9 * max(1, math.fsum(map(abs, terms.values()))):
            raise ValueError(f"the coefficients of a channel must add up to 1, not {total}")
        self._set(terms.items(), widths.pop())

    def _set(self, terms: Iterable[tuple[int, float]], num_qubits: int) -> None:
        merged: dict[int, float] = defaultdict(float)
        for pauli, value in terms:
            merged[pauli] += float(value)
        self._terms = {pauli: merged[pauli] for pauli in sorted(merged) if merged[pauli]}
        self._num_qubits = num_qubits

    @classmethod
    def _from_terms(cls, terms: Iterable[tuple[int, float]], num_qubits: int) -> Self:
        channel = cls.__new__(cls)
        channel._set(terms, num_qubits)
        return channel

    @property
    def num_qubits(self) -> int:
        return self._num_qubits

    @property
    def coefficients(self) -> dict[str, float]:
        """The non-zero coefficients, by Pauli."""
        return {format_pauli(pauli, self.num_qubits): value for pauli, value in self._terms.items()}

    @property
    def error_rate(self) -> float:
        """The total coefficient of the Paulis other than the identity."""
        return math.fsum(value for pauli, value in self._terms.items() if pauli)

    @property
    def norm(self) -> float:
        """The quasi-probability norm W = sum_P |p(P)|. Sampling costs W^2 times the shots."""
        return math.fsum(map(abs, self._terms.values()))

    @property
    def is_singular(self) -> bool:
        """Whether some fidelity is zero, so that there is no inverse."""
        return self.error_rate != 0 and self._inverse_terms() is None

    def __getitem__(self, pauli: str) -> float:
        return self._terms.get(self._parse(pauli), 0.0)

    def fidelity(self, pauli: str) -> float:
        """The factor by which the channel multiplies a Pauli observable.

        Args:
            pauli: One letter for each qubit.

        Returns:
            The coefficients of the Paulis that commute with it, less those of the others.

        Raises:
            ValueError: If it is not a Pauli on the channel's qubits.
        """
        observable = self._parse(pauli)
        return math.fsum(-v if anticommute(p, observable) else v for p, v in self._terms.items())

    def fidelities(self) -> dict[str, float]:
        """All the fidelities at once, by a Walsh transform.

        Returns:
            The fidelity of each of the 4^k Paulis, the identity first.

        Raises:
            ValueError: For more than 10 qubits.
        """
        if 2 * self.num_qubits > MAX_DENSE_BITS:
            raise ValueError(f"fidelities() lists at most {MAX_DENSE_BITS // 2} qubits: use fidelity(pauli)")
        dense = np.zeros(4**self.num_qubits)
        dense[[dual(pauli) for pauli in self._terms]] = list(self._terms.values())
        return {format_pauli(pauli, self.num_qubits): float(f) for pauli, f in enumerate(walsh(dense))}

    def compose(self, other: "PauliChannel") -> Self:
        """Applies both channels to the same qubits.

        Args:
            other: It may act before or after, since Pauli channels commute.

        Returns:
            The channel whose fidelities are the products of theirs.

        Raises:
            ValueError: If the widths differ.
        """
        if other.num_qubits != self.num_qubits:
            raise ValueError(f"cannot compose channels on {self.num_qubits} and {other.num_qubits} qubits")
        return self._convolve(other, 0)

    def tensor(self, other: "PauliChannel") -> Self:
        """Puts two independent channels side by side.

        Args:
            other: A channel of any width.

        Returns:
            This channel on the first qubits, and ``other`` on those that follow.
        """
        return self._convolve(other, self.num_qubits)

    def conjugate(self, gate: str, qubits: Sequence[int]) -> Self:
        """Moves the channel through a Clifford gate.

        Args:
            gate: Its name, such as ``"h"`` or ``"cx"``.
            qubits: Those that it acts on, the control first.

        Returns:
            The channel that acts after the gate as this one acts before it.

        Raises:
            ValueError: If the gate is unknown or a rotation, or the qubits do not fit it.
        """
        check_gate(gate, qubits, self.num_qubits)
        if gate in ROTATIONS:
            raise ValueError(f"{gate} is not a Clifford gate")
        columns = PauliColumns(list(self._terms), self.num_qubits)
        columns.apply(gate, qubits)
        moved = columns.rows(len(self._terms))
        return self._from_terms(zip(moved, self._terms.values(), strict=True), self.num_qubits)

    def inverse(self) -> Self:
        """The exact inverse, for channels of any width that have at most 20 independent errors.

        Returns:
            The quasi-probabilities whose fidelities are the reciprocals of this channel's.

        Raises:
            SingularChannelError: If a fidelity is zero.
            ValueError: If there are more independent errors; ``series_inverse`` has no such limit.
        """
        terms = self._inverse_terms()
        if terms is None:
            raise SingularChannelError(f"{self!r} has a zero fidelity, so it has no inverse")
        return self._from_terms(terms, self.num_qubits)

    def series_inverse(self) -> "SeriesInverse":
        """The inverse as a geometric series, which is sampled without being listed.

        Returns:
            An object with ``sample``, and with the ``norm`` 1 / (1 - 2 error_rate) of the paper's Appendix E.

        Raises:
            ValueError: If the error rate is 1/2 or more.
        """
        return SeriesInverse(self)

    def sample(self, shots: int, seed: Seed = None) -> tuple[list[str], Floats]:
        """Draws Paulis in proportion to |p(P)|.

        Args:
            shots: The number of draws.
            seed: An integer, or a NumPy generator to draw from.

        Returns:
            The Paulis and, for each, the factor sign(p(P)) W for its outcome, where W is ``norm``.

        Raises:
            ValueError: If ``shots`` is negative or not whole.
        """
        paulis, signs = _draw(self._terms, check_count("shots", shots, 0), np.random.default_rng(seed))
        return [format_pauli(pauli, self.num_qubits) for pauli in paulis], self.norm * signs

    def _parse(self, pauli: str) -> int:
        if len(pauli) != self.num_qubits:
            raise ValueError(f"the channel acts on {self.num_qubits} qubit(s), but the Pauli is {pauli!r}")
        return parse_pauli(pauli)

    def _convolve(self, other: "PauliChannel", offset: int) -> Self:
        terms = ((p ^ q << 2 * offset, a * b) for p, a in self._terms.items() for q, b in other._terms.items())
        return self._from_terms(terms, offset + other.num_qubits)

    def _inverse_terms(self) -> list[tuple[int, float]] | None:
        # The inverse lives on the group that the errors generate, which may be far smaller than 4^k.
        basis = XorBasis(self._terms)
        if len(basis.vectors) > MAX_DENSE_BITS:
            raise ValueError(
                f"the channel has {len(basis.vectors)} independent errors, and the exact inverse is limited "
                f"to {MAX_DENSE_BITS}: use series_inverse()"
            )
        dense = np.zeros(1 << len(basis.vectors))
        dense[[basis.expand(pauli) for pauli in self._terms]] = list(self._terms.values())
        quasi, singular = invert(dense)
        return None if singular else [(apply_columns(basis.vectors, i), q) for i, q in enumerate(quasi)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PauliChannel) and self.coefficients == other.coefficients

    def __hash__(self) -> int:
        return hash((self.num_qubits, *self._terms.items()))

    def __repr__(self) -> str:
        return f"PauliChannel({self.coefficients})"


@dataclass(frozen=True)
class SeriesInverse:
    """The inverse of p I + E as sum_n (-E)^n / p^(n + 1). Its norm is 1 / (1 - 2 error_rate)."""

    channel: PauliChannel

    def __post_init__(self) -> None:
        if self._errors_norm >= self._identity:
            raise ValueError(f"the series needs an error rate below 1/2, not {self._errors_norm:.4g}: use inverse()")

    @property
    def _identity(self) -> float:
        return self.channel._terms.get(0, 0.0)

    @property
    def _errors_norm(self) -> float:
        return self.channel.norm - abs(self._identity)

    @property
    def norm(self) -> float:
        return 1 / (self._identity - self._errors_norm)

    def sample(self, shots: int, seed: Seed = None) -> tuple[list[str], Floats]:
        """As ``PauliChannel.sample``: each draw is a product of a geometric number of errors."""
        rng = np.random.default_rng(seed)
        shots = check_count("shots", shots, 0)
        orders = rng.geometric(1 - self._errors_norm / self._identity, shots) - 1
        negated = {pauli: -value for pauli, value in self.channel._terms.items() if pauli}
        paulis, factors = [0] * shots, np.full(shots, self.norm)
        if orders.any():
            errors, signs = _draw(negated, int(orders.sum()), rng)
            for shot, error, sign in zip(np.repeat(np.arange(shots), orders), errors, signs, strict=True):
                paulis[shot] ^= error
                factors[shot] *= sign
        return [format_pauli(pauli, self.channel.num_qubits) for pauli in paulis], factors


def _draw(terms: Mapping[int, float], count: int, rng: np.random.Generator) -> tuple[list[int], Floats]:
    paulis, values = list(terms), np.array(list(terms.values()))
    drawn = rng.choice(len(paulis), count, p=np.abs(values) / np.abs(values).sum())
    return [paulis[index] for index in drawn], np.sign(values[drawn])
