"""Fault paths from a mixture that favours failures, each with the exact ratio of its true and its drawn probability.

A mechanism happens if a Poisson count is odd. Every path has the model's own faults, and most get more from one *tilt*:
a chain across an observable's matching graph, a few faults anywhere, or two that cancel on the post-selected detectors.
The paths that get none bound all weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.rare.chains import Chains, chains_of
from salem_core._characterization.rare.paths import Paths, draw_members
from salem_core._decoding import ErrorModel, observable_graphs, rows_of

_PLAIN_SHARE, _SCATTERED_SHARE, _PAIR_SHARE = 0.2, 0.1, 0.4
# So many faults anywhere are about what it takes to mislead a code of distance 5.
_SCATTERED_FAULTS = 3.0
# A probability of 1/2 would need an infinite rate.
_SMALLEST_FIDELITY = 1e-9
_SECONDS_PER_ARC = 7e-10


class Tilt(Protocol):
    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """For each fault that it adds to so many paths, the number of the path and the mechanism."""

    def likelihood_ratios(self, paths: Paths) -> Floats:
        """How much likelier each path is with its faults added than without."""


@dataclass(frozen=True, eq=False)
class Scattered:
    """A Poisson number of faults, of the mechanisms that have a rate here."""

    rates: Floats
    mean: float

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        owners, cumulative = np.repeat(np.arange(count), rng.poisson(self.mean, count)), np.cumsum(self.rates)
        return owners, np.searchsorted(cumulative, cumulative[-1] * (1 - rng.random(len(owners))))

    def likelihood_ratios(self, paths: Paths) -> Floats:
        owners, mechanisms = paths.listed()
        faults = np.bincount(owners, self.rates[mechanisms] > 0, len(paths.sizes))
        return np.exp(faults * np.log1p(self.mean / self.rates.sum()) - self.mean)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Two faults of one group, which is drawn in proportion to its squared rate.

    Attributes:
        groups: For each mechanism, a number for the post-selected detectors that it fires. Those of group 0 fire none.
    """

    rates: Floats
    groups: Ints

    @cached_property
    def _group_rates(self) -> Floats:
        return np.bincount(self.groups, self.rates * (self.groups > 0)).astype(float)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        rates = self._group_rates
        chosen = np.repeat(rng.choice(len(rates), count, p=rates**2 / (rates @ rates)), 2)
        return np.repeat(np.arange(count), 2), draw_members(self.groups, self.rates, chosen, rng)

    def likelihood_ratios(self, paths: Paths) -> Floats:
        """A path with n faults in a group has n (n - 1) ordered pairs that may be the added one."""
        owners, mechanisms = paths.listed()
        rates = self._group_rates
        cells, n = np.unique(owners * len(rates) + self.groups[mechanisms], return_counts=True)
        pairs = np.bincount(cells // len(rates), n * (n - 1) * (cells % len(rates) > 0), len(paths.sizes))
        return pairs / (rates @ rates)


@dataclass(frozen=True, eq=False)
class Tilted:
    """
    Attributes:
        postselected: The detectors that discard a shot. They only make the draws more efficient.
    """

    model: ErrorModel
    postselected: tuple[int, ...] = ()

    @cached_property
    def _rates(self) -> Floats:
        return -np.log1p(-np.minimum(2 * self.model.probabilities, 1 - _SMALLEST_FIDELITY)) / 2

    @cached_property
    def _chains(self) -> list[list[Chains]]:
        """For each observable."""
        graphs = observable_graphs(self.model)
        return [chains_of(graph, self._rates) if graph and graph.on_boundary else [] for graph in graphs]

    @cached_property
    def _tilts(self) -> list[tuple[float, Tilt]]:
        """Each with its share of the paths. An observable without chains leaves its share to the scattered faults."""
        numbers: dict[tuple[int, ...], int] = {(): 0}
        watched = rows_of(self.model.detectors[:, list(self.postselected)].sorted_indices())
        groups = np.array([numbers.setdefault(tuple(row), len(numbers)) for row in watched])
        tilts: list[tuple[float, Tilt]] = [(_PAIR_SHARE, Pairs(self._rates, groups))] if groups.any() else []
        each = (1 - _PLAIN_SHARE - _SCATTERED_SHARE - _PAIR_SHARE * len(tilts)) / len(self._chains)
        tilts += [(each / len(families), chains) for families in self._chains for chains in families]
        scattered = Scattered(self._rates if groups.all() else self._rates * (groups == 0), _SCATTERED_FAULTS)
        return [*tilts, (1 - _PLAIN_SHARE - sum(share for share, _ in tilts), scattered)]

    @property
    def distance(self) -> int:
        """The fewest edges in a chain; 0 if some observable has no chains, so that its failures remain rare."""
        return min(families[0].shortest if families else 0 for families in self._chains)

    @property
    def seconds_per_path(self) -> float:
        """Roughly, for drawing and weighing one."""
        return _SECONDS_PER_ARC * sum(len(chains.arcs.edges) for families in self._chains for chains in families)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Paths, Floats]:
        """The paths, in which a mechanism that is listed twice cancels, and their weights, whose mean is 1."""
        shares = [share for share, _ in self._tilts]
        chosen = rng.choice(len(shares) + 1, count, p=[*shares, _PLAIN_SHARE])
        faults = [Scattered(self._rates, float(self._rates.sum())).draw(count, rng)]
        for index, (_, tilt) in enumerate(self._tilts):
            rows = np.flatnonzero(chosen == index)
            owners, mechanisms = tilt.draw(len(rows), rng)
            faults.append((rows[owners], mechanisms))
        all_owners, all_mechanisms = map(np.concatenate, zip(*faults, strict=True))
        paths = Paths.gathered(all_owners, all_mechanisms, count)
        ratios = np.array([tilt.likelihood_ratios(paths) for _, tilt in self._tilts])
        return paths, 1 / (_PLAIN_SHARE + shares @ ratios)
