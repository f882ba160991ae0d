"""What the parts of the reproduction share: their settings, their samples, and the form of a result."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stim

from salem_core._algebra import Floats, Ints
from salem_core._analysis import figure
from salem_core._execution import PathLike, Workers, child_seed
from salem_stim._calibration import calibrate

_QUICK_SHARE = 0.02
_REPLICATES = 40


class Finding(NamedTuple):
    """A value of ours, with its standard error if it is sampled, and the paper's if its text gives one."""

    quantity: str
    value: float
    stderr: float | None = None
    paper: float | None = None


@dataclass(frozen=True, eq=False)
class Study:
    folder: Path
    quick: bool
    root: np.random.SeedSequence
    workers: Workers
    checkpoint: PathLike | None
    _counts: dict[tuple[int, float, str, int], Ints] = field(default_factory=dict)

    def figure(self, name: str, rows: int = 1, columns: int = 1) -> AbstractContextManager[list[Any]]:
        return figure(self.folder / f"{name}.png", rows, columns)

    def seed(self, *key: object) -> np.random.SeedSequence:
        """A seed for each purpose, so that a part gives the same result whichever others run."""
        return child_seed(self.root, zlib.crc32(repr(key).encode()))

    def shots(self, full: float) -> int:
        return round(full * (_QUICK_SHARE if self.quick else 1))

    def counts(self, distance: int, p: float, classifier: str, full_shots: float) -> Ints:
        """Matching on a surface code, as [shots that choose classes or the others, level, whether it failed]."""
        key = distance, p, classifier, self.shots(full_shots)
        if key not in self._counts:
            calibration = calibrate(
                surface_memory(distance, p), classifier=classifier, sampling="direct", precision=1e-9,
                decoder=None if classifier == "gap" else "pymatching", max_shots=key[-1], seed=self.seed(*key),
                workers=self.workers, checkpoint=self.checkpoint,
            )  # fmt: skip
            self._counts[key] = np.array(calibration._samples(0)[:2])
        return self._counts[key]

    def with_errors(self, compute: Callable[[Ints], Sequence[float]], counts: Ints) -> list[tuple[float, float]]:
        """The values, each with its spread over resampled counts."""
        rng = np.random.default_rng(self.seed("bootstrap"))
        replicates = range(_REPLICATES // 8 if self.quick else _REPLICATES)
        again: Floats = np.array([compute(rng.poisson(counts)) for _ in replicates])
        with np.errstate(invalid="ignore"):
            return list(zip(map(float, compute(counts)), again.std(axis=0, ddof=1).tolist(), strict=True))


def surface_memory(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
    )
