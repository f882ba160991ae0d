"""From weighted shots and their measured logical bits to a tally: of sums of terms, or of the outcomes themselves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy.sparse import csc_array

from salem_core._algebra import Bytes, Floats, Words, to_words
from salem_core._mitigation import AnyTally, OutcomeTally, Tally, coefficient_table, tally_terms

Sums = Sequence[Mapping[str, float]]
"""Each term has a letter for each qubit: I; that of the measured Pauli; or 0 or 1, which projects onto that outcome."""


class Outcomes(NamedTuple):
    """Asks for the distribution of the qubits' final outcomes and, after those, of classical bits."""

    qubits: Sequence[int]
    bits: Sequence[int] = ()


Measured = Sums | Outcomes


class WeightedShots(NamedTuple):
    """
    Attributes:
        log_factors, signs: [shot, 1] or, under global inversion, [shot, term].
        bits: [shot, word], with qubit 0 lowest.
    """

    log_weights: Floats
    log_factors: Floats
    signs: Floats
    bits: Words
    time_saved: float
    shots_per_draw: int = 1


@dataclass(frozen=True, eq=False)
class TermReader:
    """
    Attributes:
        masks: For each term, the bits whose signs it multiplies.
        projectors: The bits that each term projects, and the values that it asks of them; empty if there are none.
    """

    terms: list[str]
    masks: Words
    coefficients: Floats
    projectors: tuple[Words, ...]

    @classmethod
    def of(cls, sums: Sums, words: int) -> Self:
        terms, coefficients = coefficient_table(sums)

        def masks(letters: str) -> Words:
            return to_words((sum(1 << q for q, each in enumerate(term) if each in letters) for term in terms), words)

        projects = any("0" in term or "1" in term for term in terms)
        return cls(terms, masks("XYZ"), coefficients, (masks("01"), masks("1")) if projects else ())

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.masks, self.coefficients, *self.projectors

    @property
    def size(self) -> int:
        """How many numbers a shot takes while it is read."""
        return max(self.masks.size, self.coefficients.shape[1])

    def tally(self, shots: WeightedShots) -> Tally:
        logs, outcomes = (shots.log_weights, shots.log_factors), shots.signs * self._outcomes(shots.bits)
        return tally_terms(*logs, outcomes, self.coefficients, shots.time_saved, shots.shots_per_draw)

    def values(self, bits: Words, tally: AnyTally) -> csc_array:
        """What each shot gives for each value of a tally of this reader's."""
        return csc_array(self._outcomes(bits) @ self.coefficients)

    def _outcomes(self, bits: Words) -> Floats:
        odd = np.bitwise_count(np.bitwise_xor.reduce(bits[:, None] & self.masks, axis=2)) & 1
        outcomes = 1.0 - 2.0 * odd
        if self.projectors:
            outcomes *= (bits[:, None] & self.projectors[0] == self.projectors[1]).all(axis=2)
        return outcomes


@dataclass(frozen=True, eq=False)
class OutcomeReader:
    """The ``positions`` are among a shot's measured bits."""

    positions: list[int]

    @property
    def identity(self) -> tuple[Any, ...]:
        return "outcomes", self.positions

    @property
    def size(self) -> int:
        return len(self.positions)

    def tally(self, shots: WeightedShots) -> OutcomeTally:
        weighted = shots.log_weights, shots.log_factors[:, 0], shots.signs[:, 0]
        return OutcomeTally.from_shots(*weighted, self._rows(shots.bits), shots.time_saved, shots.shots_per_draw)

    def values(self, bits: Words, tally: AnyTally) -> csc_array:
        """What each shot gives for each value of a tally of this reader's."""
        return cast(OutcomeTally, tally).indicators(self._rows(bits))

    def _rows(self, bits: Words) -> Bytes:
        unpacked = np.unpackbits(np.ascontiguousarray(bits, dtype="<u8").view(np.uint8), axis=1, bitorder="little")
        return np.packbits(unpacked[:, self.positions], axis=1, bitorder="little")


Reader = TermReader | OutcomeReader


def reader_of(measured: Measured, words: int, first_bit: int = 0) -> Reader:
    """``first_bit`` is the position of classical bit 0."""
    if isinstance(measured, Outcomes):
        return OutcomeReader([*measured.qubits, *(first_bit + bit for bit in measured.bits)])
    return TermReader.of(measured, words)
