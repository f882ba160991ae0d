"""Drawing the fault paths of an error model, and what a decoder makes of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._characterization.rare.paths import Paths
from salem_core._characterization.rare.strata import Strata
from salem_core._characterization.rare.tilted import Tilted
from salem_core._characterization.sampled.counts import DISCARDED
from salem_core._decoding import ErrorModel, Lazy, pack, unpack
from salem_core._execution import kernel


@dataclass(frozen=True, eq=False)
class DecodedModel(Lazy):
    """An error model under a decoder. A path's probability is proportional to the product of its faults' odds.

    Attributes:
        levels: From bit-packed detection events to predictions and levels, both as [shot, observable].
        chunk: How many paths to decode at a time.
        postselected: As in ``Tilted``.
    """

    model: ErrorModel
    levels: Callable[[Bytes], tuple[Bools, Ints]]
    chunk: int
    postselected: tuple[int, ...] = ()

    @cached_property
    def odds(self) -> Floats:
        return self.model.probabilities / (1 - self.model.probabilities)

    @cached_property
    def strata(self) -> Strata:
        return Strata(self.odds)

    @cached_property
    def tilted(self) -> Tilted:
        return Tilted(self.model, self.postselected)

    def log_normalization(self, scale: float = 1.0) -> float:
        """Minus the log-probability of no fault, with all odds multiplied by ``scale``."""
        return float(np.log1p(scale * self.odds).sum())

    def draw(self, shots: int, scale: float, rng: np.random.Generator) -> Paths:
        """Independent faults with scaled odds: a mechanism occurs if a Poisson process hits it at all."""
        hazards = np.cumsum(np.log1p(scale * self.odds))
        hits = rng.poisson(hazards[-1], shots)
        return Paths(*_distinct(np.searchsorted(hazards, hazards[-1] * rng.random(hits.sum())), hits))

    def judge(self, paths: Paths) -> tuple[Ints, Bools]:
        """The levels, and whether the decoder is wrong, both as [path, observable]. A discarded path is no failure."""
        model = self.model
        events, flips = (
            _effects(*paths, matrix.indptr, matrix.indices, pack(constant))
            for matrix, constant in (
                (model.detectors, model.detector_flips),
                (model.observables, model.observable_flips),
            )
        )
        predictions, levels = self.levels(events)
        return levels, (predictions != unpack(flips, model.num_observables)) & (levels != DISCARDED)


@kernel()
def _distinct(mechanisms: Ints, hits: Ints) -> tuple[Ints, Ints]:
    faults, sizes = np.zeros((len(hits), hits.max()), dtype=np.int64), np.zeros(len(hits), dtype=np.int64)
    start = 0
    for row in range(len(hits)):
        for mechanism in mechanisms[start : start + hits[row]]:
            if mechanism not in faults[row, : sizes[row]]:
                faults[row, sizes[row]] = mechanism
                sizes[row] += 1
        start += hits[row]
    return faults, sizes


@kernel()
def _effects(faults: Ints, sizes: Ints, starts: Ints, bits: Ints, constant: Bytes) -> Bytes:
    packed = np.empty((len(sizes), len(constant)), dtype=np.uint8)
    for row in range(len(sizes)):
        for byte in range(len(constant)):
            packed[row, byte] = constant[byte]
        for slot in range(sizes[row]):
            for entry in range(starts[faults[row, slot]], starts[faults[row, slot] + 1]):
                packed[row, bits[entry] >> 3] ^= 1 << (bits[entry] & 7)
    return packed
