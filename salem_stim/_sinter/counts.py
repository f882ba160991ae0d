"""The sampler's histograms, as they are stored in sinter's ``custom_counts``."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import sinter

from salem_core import Estimate
from salem_core._algebra import Bools, Ints
from salem_core._characterization import LEVELS, Samples
from salem_core._doubts import Doubt, remark
from salem_core._shots import Postprocessor

# Of eight shots, one chooses the classes, three calibrate them, and four are mitigated.
_HANDS = np.array([0, 1, 1, 1, 2, 2, 2, 2])
_ROLES = "tce"
_VERSION = 1
# Four digits hold the most observables that a circuit may have, and keep a damaged key from asking for a huge table.
_KEY = re.compile(rf"salem(\d{{1,9}}):([^:]+):(\d{{1,4}}):([{_ROLES}])(\d{{1,9}})([+-])")

TAGGED_KEY = f"salem{_VERSION}:tagged"
"""Counts the shots that were sampled with detectors that are tagged for post-selection."""


def stored_counts(classifier: str, levels: Ints, wrong: Bools, rng: np.random.Generator) -> Counter[str]:
    """Deals each shot a role. The levels and the decoder's failures are by [shot, observable]."""
    shape = (len(_ROLES), wrong.shape[1], LEVELS, 2)
    roles = rng.choice(_HANDS, (len(wrong), 1))
    cells = np.ravel_multi_index((roles, np.arange(shape[1]), levels, wrong.astype(int)), shape)
    found, counts = np.unique(cells, return_counts=True)
    keys = (
        f"salem{_VERSION}:{classifier}:{o}:{_ROLES[r]}{level}{'+-'[w]}"
        for r, o, level, w in zip(*np.unravel_index(found, shape), strict=True)
    )
    return Counter(dict(zip(keys, counts.tolist(), strict=True)))


def has_counts(stats: sinter.TaskStats | sinter.AnonTaskStats) -> bool:
    return any(map(_KEY.fullmatch, stats.custom_counts))


@dataclass(frozen=True, eq=False)
class TaskCounts:
    """
    Attributes:
        histograms: As [observable, role, level, whether the decoder was wrong].
        classifiers: Their names. A task has several if it was resumed by a release that chooses otherwise.
    """

    histograms: Ints
    classifiers: tuple[str, ...]
    is_tagged: bool

    @classmethod
    def of(cls, stats: sinter.TaskStats | sinter.AnonTaskStats) -> Self:
        found = [(match.groups(), n) for key, n in stats.custom_counts.items() if (match := _KEY.fullmatch(key))]
        if not found:
            raise ValueError(
                "these statistics have no SALEM counts: they are from another decoder, or every shot was discarded"
            )
        settings = sorted({fields[:2] for fields, _ in found})
        # Only an identity vouches that the counts are of one circuit. Each role then has the same mix of classifiers,
        # so the calibration holds for the pooled levels.
        if len(settings) > 1 and not isinstance(stats, sinter.TaskStats):
            raise ValueError(f"these statistics mix unlike settings (format version, classifier): {settings}")
        if (version := max(int(each) for each, _ in settings)) > _VERSION:
            raise ValueError(f"these counts have format version {version}: upgrade salem-qec to read them")
        counts = np.zeros((1 + max(int(fields[2]) for fields, _ in found), len(_ROLES), LEVELS, 2), dtype=np.int64)
        for (_, _, observable, role, level, outcome), count in found:
            if int(level) >= LEVELS:
                raise ValueError(f"these counts are damaged: they have the level {level}, and the last is {LEVELS - 1}")
            counts[int(observable), _ROLES.index(role), int(level), "+-".index(outcome)] += count
        if (counts.sum(axis=(1, 2, 3)) != stats.shots - stats.discards).any():
            raise ValueError(
                "the SALEM counts do not add up to the kept shots: these statistics are damaged, or mix in another "
                "sampler's"
            )
        return cls(counts, tuple(name for _, name in settings), TAGGED_KEY in stats.custom_counts)

    @property
    def observables(self) -> range:
        return range(len(self.histograms))

    def samples(self, observable: int) -> Samples:
        """The shots that calibrate."""
        return Samples(*self.histograms[observable, :-1])

    def mitigated(self, observable: int) -> Ints:
        return self.histograms[observable, -1]

    def estimate(self, observable: int, processor: Postprocessor) -> Estimate:
        return processor.estimate(processor.tally_counts(self.mitigated(observable)))

    def doubts(self) -> Iterator[Doubt]:
        if self.is_tagged:
            yield remark(
                "detectors",
                "detectors are tagged for post-selection, so a shot was discarded if one of them fired",
            )
        if len(self.classifiers) > 1:
            yield remark(
                "decoder",
                f"the shots were decoded by {' and '.join(self.classifiers)}, as when a run is resumed after an "
                "upgrade. They are pooled, so the error rate and the overhead are those of the mixture",
            )
