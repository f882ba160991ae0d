"""Batches of fault paths."""

from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Floats, Ints


class Paths(NamedTuple):
    """Path i consists of the mechanisms ``faults[i, :sizes[i]]``."""

    faults: Ints
    sizes: Ints

    @classmethod
    def gathered(cls, owners: Ints, mechanisms: Ints, count: int) -> "Paths":
        """So many paths, from the path and the mechanism of each fault."""
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=count)
        faults = np.zeros((count, max(sizes.max(), 1)), dtype=np.int64)
        faults[np.arange(faults.shape[1]) < sizes[:, None]] = mechanisms[order]
        return cls(faults, sizes)

    def listed(self) -> tuple[Ints, Ints]:
        """The path and the mechanism of each fault, in the order of the paths."""
        owners, slots = np.nonzero(np.arange(self.faults.shape[1]) < self.sizes[:, None])
        return owners, self.faults[owners, slots]

    def take(self, rows: Ints | Bools | slice) -> "Paths":
        return Paths(self.faults[rows], self.sizes[rows])

    def widened(self, width: int) -> "Paths":
        faults = np.zeros((len(self.sizes), width), dtype=np.int64)
        faults[:, : self.faults.shape[1]] = self.faults[:, :width]
        return Paths(faults, self.sizes)

    def updated(self, rows: Bools, wider: "Paths") -> "Paths":
        own = self.widened(wider.faults.shape[1])
        return Paths(np.where(rows[:, None], wider.faults, own.faults), np.where(rows, wider.sizes, own.sizes))


def draw_members(groups: Ints, sizes: Floats, chosen: Ints, rng: np.random.Generator) -> Ints:
    """For each of the ``chosen`` groups one of its mechanisms, in proportion to their sizes."""
    by_group = np.argsort(groups, kind="stable")
    cumulative = np.append(0, np.cumsum(sizes[by_group]))
    first, end = (np.searchsorted(groups[by_group], chosen, side=side) for side in ("left", "right"))
    targets = rng.uniform(cumulative[first], cumulative[end])
    return by_group[np.clip(np.searchsorted(cumulative, targets) - 1, first, end - 1)]
