"""Fault paths from a mixture that favours failures, each with the exact ratio of its true and its drawn probability.

A mechanism happens if a Poisson count is odd. The mixture has three kinds of part: the model itself, which bounds all
weights; the model with raised rates; and the model with a chain of faults across one observable's matching graph.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._characterization.rare.chains import Chains
from salem_core._characterization.rare.paths import Paths
from salem_core._decoding import ErrorModel, observable_graphs

_PLAIN_SHARE, _RAISED_SHARE = 0.2, 0.1
# The raised rates add this many faults to a shot, which is about what it takes to mislead a code of distance 5.
_ADDED_FAULTS = 3.0
# A probability of 1/2 would need an infinite rate.
_SMALLEST_FIDELITY = 1e-9
_SECONDS_PER_ARC = 7e-10


@dataclass(frozen=True, eq=False)
class Tilted:
    model: ErrorModel

    @cached_property
    def _rates(self) -> Floats:
        return -np.log1p(-np.minimum(2 * self.model.probabilities, 1 - _SMALLEST_FIDELITY)) / 2

    @cached_property
    def _chains(self) -> list[Chains | None]:
        graphs = observable_graphs(self.model)
        return [Chains.of(graph, self._rates) if graph and graph.on_boundary else None for graph in graphs]

    @property
    def distance(self) -> int:
        """The fewest edges in a chain; 0 if some observable has no chains, so that its failures remain rare."""
        return min(chains.shortest if chains else 0 for chains in self._chains)

    @property
    def seconds_per_path(self) -> float:
        """Roughly, for drawing and weighing one."""
        return _SECONDS_PER_ARC * sum(len(chains.arcs.edges) for chains in self._chains if chains)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Paths, Floats]:
        """The paths, in which a mechanism that is listed twice cancels, and their weights, whose mean is 1."""
        chains, total = [each for each in self._chains if each], float(self._rates.sum())
        # An observable without chains leaves its share to the raised rates.
        each = (1 - _PLAIN_SHARE - _RAISED_SHARE) / len(self._chains)
        shares = [_PLAIN_SHARE, 1 - _PLAIN_SHARE - each * len(chains), *[each] * len(chains)]
        part, scale = rng.choice(len(shares), count, p=shares), 1 + _ADDED_FAULTS / total

        owners = [np.repeat(np.arange(count), rng.poisson(np.where(part == 1, scale, 1) * total))]
        cumulative = np.cumsum(self._rates)
        mechanisms = [np.searchsorted(cumulative, cumulative[-1] * rng.random(len(owners[0])))]
        for index, family in enumerate(chains, start=2):
            rows = np.flatnonzero(part == index)
            chain_of_fault, added = family.draw(len(rows), rng)
            owners.append(rows[chain_of_fault])
            mechanisms.append(added)
        paths = _gathered(np.concatenate(owners), np.concatenate(mechanisms), count)

        raised = np.exp(paths.sizes * np.log(scale) - _ADDED_FAULTS)
        ratios = [np.ones(count), raised, *(family.likelihood_ratios(paths) for family in chains)]
        return paths, 1 / (np.array(shares) @ ratios)


def _gathered(owners: Ints, mechanisms: Ints, count: int) -> Paths:
    order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count)
    faults = np.zeros((count, max(sizes.max(), 1)), dtype=np.int64)
    faults[np.arange(faults.shape[1]) < sizes[:, None]] = mechanisms[order]
    return Paths(faults, sizes)
