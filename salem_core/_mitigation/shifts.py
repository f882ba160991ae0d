"""The error that finite pools of samples give to each of several values, with its correlations.

The noise of the pools is a vector z of independent standard normal numbers. To first order it adds each *stray error*,
one logical error in all layers of one context, at the rate R z, which may be negative. A stray error moves the values
by S times its rate. So they move by z R S: R belongs to the plan, and S to the circuit and to what is measured.

Keeping both factors makes the error linear. Runs that share their pools are then added, averaged or extrapolated by
doing the same to their S.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, eye_array, sparray, vstack

from salem_core._algebra import Floats, Ints
from salem_core._execution import key_of

_VALUES_PER_CHUNK = 1 << 14


class Loadings(NamedTuple):
    """What one pool adds to R.

    Attributes:
        pool: Its name. Of two pools with one name, the smaller is the beginning of the larger.
        paths: Its size.
        strays: The columns of R that it has.
        table: [entry of z, stray error].
    """

    pool: str
    paths: int
    strays: Ints
    table: Floats


@dataclass(frozen=True, eq=False)
class Response:
    """R, for so many stray errors."""

    size: int
    parts: tuple[Loadings, ...]

    @cached_property
    def key(self) -> str:
        return key_of(self.size, self.parts)

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of each stray error's rate."""
        return Shifts.of(self, csc_array(eye_array(self.size))).stderrs


@dataclass(frozen=True, eq=False)
class Shifts:
    """For so many values, a sum of terms z R S. Each R has its S, as [stray error, value], under its key."""

    size: int
    terms: Mapping[str, tuple[Response, csc_array]]

    @classmethod
    def of(cls, response: Response, sensitivities: csc_array) -> "Shifts":
        return cls(sensitivities.shape[1], {response.key: (response, sensitivities)})

    def __add__(self, other: "Shifts") -> "Shifts":
        terms = dict(self.terms)
        for key, (response, table) in other.terms.items():
            terms[key] = response, table + terms[key][1] if key in terms else table
        return Shifts(self.size, terms)

    def __mul__(self, factor: float) -> "Shifts":
        return Shifts(self.size, {key: (response, table * factor) for key, (response, table) in self.terms.items()})

    def __matmul__(self, coefficients: Floats | sparray) -> "Shifts":
        """Those of sums of the values, from coefficients[value, sum]."""
        sums = csc_array(coefficients)
        return Shifts(sums.shape[1], {key: (response, table @ sums) for key, (response, table) in self.terms.items()})

    def __getitem__(self, values: Ints) -> "Shifts":
        return Shifts(len(values), {key: (response, table[:, values]) for key, (response, table) in self.terms.items()})

    @cached_property
    def stderrs(self) -> Floats:
        by_pool = defaultdict(list)
        for response, table in self.terms.values():
            for part in response.parts:
                by_pool[part.pool].append((part, table[part.strays]))
        variances = np.zeros(self.size)
        for loadings, table in (each for parts in by_pool.values() for each in _independent_samples(parts)):
            for start in range(0, self.size, _VALUES_PER_CHUNK):
                chunk = table[:, start : start + _VALUES_PER_CHUNK].toarray()
                covariances = np.linalg.multi_dot([loadings.T, loadings, chunk])
                variances[start : start + _VALUES_PER_CHUNK] += (chunk * covariances).sum(axis=0)
        return np.sqrt(variances.clip(0))


def _independent_samples(parts: Sequence[tuple[Loadings, csc_array]]) -> Iterator[tuple[Floats, csc_array]]:
    """R and S for the paths of the smallest pool, for those that the next one adds, and so on."""
    before = 0
    for paths in sorted({part.paths for part, _ in parts}):
        having = [(part, table) for part, table in parts if part.paths >= paths]
        loadings = np.hstack([part.table * np.sqrt((paths - before) / part.paths) for part, _ in having])
        yield loadings, vstack([table for _, table in having], format="csc")
        before = paths
