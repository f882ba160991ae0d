"""One bound circuit with its observables: which programs to run, and for how many shots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Floats
from salem_core._shots import Measured, Outcomes

MIN_SHOTS = 100
"""The fewest shots, before the overhead, that a program gets however loose the precision is."""

# Where sampled layers use up the precision, more shots than four times the usual would hardly narrow the error bar.
_LEAST_SHARE_OF_SHOTS = 0.25


class Layered(NamedTuple):
    """What a program in a layered code has besides. Both errors are those of an observable of size 1.

    Attributes:
        channel_error: The most that the layers' samples can add as a standard error. All programs share them.
    """

    t_count: int
    synthesis_error: float
    channel_error: float


@dataclass(frozen=True, eq=False)
class Setting:
    """One program, and the part of the observables that its shots measure.

    Attributes:
        targets: The observables that have terms here.
        sums: Those terms, as the program measures them.
        physical_qubits, unencoded_overhead: As in ``Forecast``. A record of version 1 has neither.
        unencoded_qubits: Those of its light cone.
        is_whole: Whether the program has all gates of the circuit, and not only those of a light cone.
        outcomes: If a distribution is asked for, its ``Outcomes`` and then, for each clbit, which of them it holds, or
            -1. The one sum then only says how many shots are needed.
        layered: Only on the built-in simulator, and so never in a record.
    """

    program: int
    overhead: float
    shot_overhead: float
    targets: list[int]
    sums: list[dict[str, float]]
    physical_qubits: int = 0
    unencoded_overhead: float = math.nan
    unencoded_qubits: int = 0
    is_whole: bool = True
    outcomes: tuple[Sequence[int], Sequence[int], Sequence[int]] | None = None
    layered: Layered | None = None

    @property
    def measured(self) -> Measured:
        return self.sums if self.outcomes is None else Outcomes(*self.outcomes[:2])


@dataclass(frozen=True, eq=False)
class Experiment:
    """Each observable is its constant plus its parts in the settings."""

    constants: list[float]
    settings: list[Setting]

    def spread(self, parts: Sequence[Sequence[float]]) -> Floats:
        """Values for each setting's targets, as [setting, observable]."""
        table = np.zeros((len(self.settings), len(self.constants)))
        for row, setting, part in zip(table, self.settings, parts, strict=True):
            row[setting.targets] = part
        return table

    def predicted_shots(self, precision: float, order: int = 2) -> Floats:
        """The shots of each setting if its terms are uncorrelated or, with order 1, in the worst case."""
        norms = [[float(np.linalg.norm(list(terms.values()), order)) for terms in each.sums] for each in self.settings]
        overheads = np.array([setting.shot_overhead for setting in self.settings])
        if np.isinf(overheads).any():
            return overheads
        deviations = self.spread(norms) * np.sqrt(overheads)[:, None]
        deviations /= left_to_shots(self.layered_errors("channel_error").sum(axis=0), precision)
        return np.ceil(np.maximum(shots_for(deviations, precision), MIN_SHOTS * overheads))

    def layered_errors(self, name: str) -> Floats:
        """One of the errors in ``Layered``, times the size of each part, as [setting, observable]."""
        sizes = [[sum(map(abs, terms.values())) for terms in each.sums] for each in self.settings]
        return self.spread(sizes) * np.array([getattr(each.layered, name, 0.0) for each in self.settings])[:, None]


def left_to_shots(pool_errors: Floats, precision: float) -> Floats:
    """The share of the precision that the shots get, if the layers' samples give each observable this error."""
    return np.sqrt(np.maximum(1 - (pool_errors / precision) ** 2, _LEAST_SHARE_OF_SHOTS))


def shots_for(deviations: Floats, precision: float) -> Floats:
    """The shots of each setting, from one shot's deviation[setting, observable]. Optimal for one observable."""
    with np.errstate(over="ignore"):
        return (deviations * deviations.sum(axis=0) / precision / precision).max(axis=1, initial=0)
