"""The tally of a distribution: of the indicator of every outcome that a shot has shown."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from salem_core._algebra import Bytes, Floats, Ints
from salem_core._execution import storable
from salem_core._mitigation.estimate import Estimate
from salem_core._mitigation.shifts import Shifts
from salem_core._mitigation.tally import ChannelErrors, Tally


@storable
@dataclass(frozen=True, eq=False)
class OutcomeTally:
    """
    Attributes:
        outcomes: Distinct rows of packed bits.
        tally: It has an observable for each of them, and a last one for any outcome that was not seen.
    """

    outcomes: Bytes
    tally: Tally

    @classmethod
    def from_shots(
        cls,
        log_weights: Floats,
        log_factors: Floats,
        signs: Floats,
        rows: Bytes,
        time_saved: float,
        shots_per_draw: int,
    ) -> Self:
        """As ``Tally.from_shots``, with the sign of each shot's factor, and its outcome as a row of packed bits."""
        logs, one = (log_weights, log_factors), np.ones(1)
        whole = Tally.from_shots(
            *logs, signs[:, None], bounds=one, time_saved=time_saved, shots_per_draw=shots_per_draw
        )
        kept = np.flatnonzero(log_weights > -np.inf)
        outcomes, shown = _distinct(rows[kept])
        w = np.exp(log_weights[kept] - whole._log_units[0])
        y = np.exp(log_weights[kept] + log_factors[kept] - whole._log_units[1]) * signs[kept]
        # The shots of one draw add up, as they do in every tally.
        draws, size = kept // shots_per_draw, len(log_weights) // shots_per_draw
        by_draw = csr_array((y, (draws, shown)), shape=(size, len(outcomes) + 1))
        terms = np.stack([by_draw.sum(axis=0), by_draw.power(2).sum(axis=0), by_draw.T @ np.bincount(draws, w, size)])
        return cls(outcomes, replace(whole, _bounds=np.ones(len(outcomes) + 1), _terms=terms))

    @property
    def shots(self) -> int:
        return self.tally.shots

    def estimates(self) -> list[Estimate]:
        """Only that of the least certain outcome, which decides whether a precision is reached."""
        return self._least_certain().estimates()

    def probabilities(self) -> tuple[Floats, Floats]:
        """The value and the standard error for each outcome, and then for any other."""
        values, errors = self.tally._means()
        return values, self.tally._stderrs(values, errors)

    def indicators(self, rows: Bytes) -> csc_array:
        """[row, value]: 1 where the row of packed bits is that outcome. A row that no shot has shown has none."""
        distinct, index = _distinct(np.concatenate([self.outcomes, rows]))
        columns = np.full(len(distinct), -1)
        columns[index[: len(self.outcomes)]] = np.arange(len(self.outcomes))
        columns = columns[index[len(self.outcomes) :]]
        shown = np.flatnonzero(columns >= 0)
        return csc_array((np.ones(len(shown)), (shown, columns[shown])), shape=(len(rows), self._size))

    def __add__(self, other: "OutcomeTally") -> "OutcomeTally":
        outcomes, index = _distinct(np.concatenate([self.outcomes, other.outcomes]))
        tallies = []
        for part, own in zip((self, other), np.split(index, [len(self.outcomes)]), strict=True):
            columns = np.full(len(outcomes) + 1, -1)
            columns[own] = np.arange(len(own))
            tallies.append(part._of(columns))
        return OutcomeTally(outcomes, tallies[0] + tallies[1])

    def _carrying(self, errors: ChannelErrors, shifts: Shifts | None = None) -> Self:
        return replace(self, tally=self.tally._carrying(errors, shifts))

    @property
    def _size(self) -> int:
        return self.tally._size

    def _estimates_shifts(self) -> Shifts | None:
        return self._least_certain()._shifts

    def _least_certain(self) -> Tally:
        errors = self.probabilities()[1] if self.tally.accepted else np.zeros(1)
        return self._of(np.array([errors.argmax()]))

    def _of(self, columns: Ints) -> Tally:
        tally = self.tally
        shifts = tally._shifts[columns] if tally._shifts else None
        return replace(tally, _bounds=np.ones(len(columns)), _terms=tally._terms[:, columns], _shifts=shifts)


AnyTally = Tally | OutcomeTally


def _distinct(rows: Bytes) -> tuple[Bytes, Ints]:
    found, index = np.unique(np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel(), return_inverse=True)
    return found.view(np.uint8).reshape(len(found), rows.shape[1]), index
