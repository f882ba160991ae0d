"""Batches of fault paths."""

from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Ints


class Paths(NamedTuple):
    """Path i consists of the distinct mechanisms ``faults[i, :sizes[i]]``."""

    faults: Ints
    sizes: Ints

    def take(self, rows: Ints | Bools | slice) -> "Paths":
        return Paths(self.faults[rows], self.sizes[rows])

    def widened(self, width: int) -> "Paths":
        faults = np.zeros((len(self.sizes), width), dtype=np.int64)
        faults[:, : self.faults.shape[1]] = self.faults[:, :width]
        return Paths(faults, self.sizes)

    def updated(self, rows: Bools, wider: "Paths") -> "Paths":
        own = self.widened(wider.faults.shape[1])
        return Paths(np.where(rows[:, None], wider.faults, own.faults), np.where(rows, wider.sizes, own.sizes))
