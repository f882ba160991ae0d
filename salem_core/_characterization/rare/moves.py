"""Metropolis moves on fault paths, which keep the distribution of the error model at any scale of its odds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.paths import Paths
from salem_core._execution import kernel

# The other moves replace a fault by one that shares a detector with it, which lets a chain of faults wander.
_BIRTHS = _DEATHS = 0.3


@dataclass(frozen=True, eq=False)
class Moves:
    """Running sums of the odds: over all mechanisms, and over the mechanisms of each detector in turn."""

    cumulative: Floats
    detectors: tuple[Ints, Ints]
    neighbours: tuple[Ints, Ints, Floats]

    @classmethod
    def of(cls, experiment: DecodedModel) -> Self:
        rows, odds = experiment.model.detectors, experiment.odds
        columns = rows.tocsc()
        sums = np.concatenate([[0.0], np.cumsum(odds[columns.indices])])
        return cls(np.cumsum(odds), (rows.indptr, rows.indices), (columns.indptr, columns.indices, sums))

    def propose(self, paths: Paths, scale: float, rng: np.random.Generator) -> tuple[Paths, Bools]:
        """The paths after one step, and which of them moved."""
        faults, sizes = paths.widened(int(paths.sizes.max()) + 1).faults, paths.sizes.copy()
        uniforms = rng.random((len(sizes), 5))
        moved = _step(faults, sizes, scale, self.cumulative, *self.detectors, *self.neighbours, uniforms)
        return Paths(faults, sizes), moved


@kernel()
def _step(
    faults: Ints,
    sizes: Ints,
    scale: float,
    cumulative: Floats,
    starts: Ints,
    detectors: Ints,
    neighbour_starts: Ints,
    neighbours: Ints,
    sums: Floats,
    uniforms: Floats,
) -> Bools:
    """A new fault is proposed in proportion to its odds, which therefore cancel from each acceptance ratio."""
    moved, total = np.zeros(len(sizes), dtype=np.bool_), scale * cumulative[-1]
    for row in range(len(sizes)):
        kind, accept, pick, size = uniforms[row, 0], uniforms[row, 1], uniforms[row, 2], sizes[row]
        slot = int(uniforms[row, 3] * size)
        if kind < _BIRTHS:
            new = int(np.searchsorted(cumulative, pick * cumulative[-1]))
            if accept * (size + 1) < total and new not in faults[row, :size]:
                faults[row, size], sizes[row], moved[row] = new, size + 1, True
        elif size and kind < _BIRTHS + _DEATHS:
            if accept * total < size:
                faults[row, slot], sizes[row], moved[row] = faults[row, size - 1], size - 1, True
        elif size:
            old = faults[row, slot]
            degree = starts[old + 1] - starts[old]
            if degree == 0:
                continue
            detector = detectors[starts[old] + int(uniforms[row, 4] * degree)]
            low, high = neighbour_starts[detector], neighbour_starts[detector + 1]
            target = sums[low] + pick * (sums[high] - sums[low])
            other = neighbours[low + np.searchsorted(sums[low + 1 : high], target)]
            if accept * (starts[other + 1] - starts[other]) < degree and other not in faults[row, :size]:
                faults[row, slot], moved[row] = other, True
    return moved
