"""What a recorded run proves with no model.

The syndromes do not depend on the logical state, and no fidelity exceeds 1. So over any set of syndromes that is chosen
without looking at the outcomes, the size of the mean outcome is at most the size of the value.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._characterization.sampled.counts import DISCARDED, Counts

# So many syndromes are followed, and the commonest so many of them are held against the value.
_FOLLOWED, _WITNESSES = 4096, 32
_MIN_SHOTS = 20
# The sets by confidence and by number of events are these shares of the shots.
_SHARES = 0.5 ** np.arange(7)
# The chance that a bound is false, over all sets.
_FALSE_BOUNDS = 1e-3
# Shots are sorted if equal ones lie in this share of the stretches that a random order would give, and those are many.
_SORTED_SHARE, _MIN_STRETCHES = 0.25, 20


@dataclass(frozen=True, eq=False)
class CommonSyndromes:
    """The commonest syndromes of a run, with all their detectors. They add up with ``+``.

    Attributes:
        hashes: One for each syndrome.
        stretches: The number of unbroken rows of shots that it lies in.
        flips: [syndrome, observable]: the number of its shots with the outcome -1, before decoding.
        total: All shots, those of other syndromes included.
        is_table: Whether they came as counts.
    """

    hashes: Ints
    shots: Ints
    stretches: Ints
    flips: Ints
    total: int
    is_table: bool

    @classmethod
    def of(cls, events: Bytes, flips: Bools, repeats: Ints | None = None) -> Self:
        """Of one batch. A row stands for ``repeats`` shots, or else for one."""
        words = np.pad(events, ((0, 0), (0, -events.shape[1] % 8))).view(np.uint64)
        # Folding the high bits down before the sum keeps sparse rows from colliding.
        mixed = words * (np.random.default_rng(0).bit_generator.random_raw(words.shape[1]) | np.uint64(1))
        hashes = (mixed ^ mixed >> np.uint64(32)).sum(axis=1).view(np.int64)
        shots = np.ones(len(events), dtype=np.int64) if repeats is None else repeats
        starts = np.diff(hashes, prepend=~hashes[:1]) != 0
        return cls(
            hashes, shots, starts.astype(np.int64), flips * shots[:, None], int(shots.sum()), repeats is not None
        )._merged()

    def __add__(self, other: "CommonSyndromes") -> "CommonSyndromes":
        hashes, shots, stretches, flips = map(np.concatenate, zip(self._arrays, other._arrays, strict=True))
        return CommonSyndromes(hashes, shots, stretches, flips, self.total + other.total, self.is_table)._merged()

    @property
    def is_ordered(self) -> bool:
        """Whether the shots may be in the order in which they were taken."""
        return not (self.is_table or self.is_sorted)

    @property
    def is_sorted(self) -> bool:
        """Whether equal shots follow each other, as when a table of counts was written out."""
        common = self.shots >= _MIN_SHOTS
        by_chance = self.shots[common] @ (1 - self.shots[common] / self.total)
        return not self.is_table and bool(
            by_chance >= _MIN_STRETCHES and self.stretches[common].sum() < _SORTED_SHARE * by_chance
        )

    @property
    def _arrays(self) -> tuple[Ints, Ints, Ints, Ints]:
        return self.hashes, self.shots, self.stretches, self.flips

    def _merged(self) -> Self:
        """With each syndrome once, and the commonest first."""
        order = np.argsort(self.hashes)
        hashes, first = np.unique(self.hashes[order], return_index=True)
        if not len(hashes):
            return self
        shots, stretches, flips = (np.add.reduceat(each[order], first) for each in self._arrays[1:])
        kept = np.argsort(-shots, kind="stable")[:_FOLLOWED]
        return type(self)(hashes[kept], shots[kept], stretches[kept], flips[kept], self.total, self.is_table)


class Bound(NamedTuple):
    """The size of the value is at least ``size``, since the shots of the ``witness`` have the mean ``mean``."""

    size: float
    mean: float
    witness: str


def lower_bounds(counts: Counts, observable: int, common: CommonSyndromes) -> list[Bound]:
    """For the common syndromes, the commonest first; then for the surest shots, and for those of fewest events."""
    names = ["the shots of one common syndrome"] * min(len(common.shots), _WITNESSES)
    rows = [np.column_stack([common.shots, common.flips[:, observable]])[:_WITNESSES]]
    by_level = np.delete(counts.outcomes[observable], DISCARDED, axis=0)[::-1]
    ordered = {"the surest shots": by_level}
    if counts.by_events is not None:
        binned, _ = counts.event_bins(observable)
        by_events = np.zeros((binned.bins.max() + 1, 2), dtype=np.int64)
        np.add.at(by_events, (binned.bins, binned.wrong), binned.shots * (binned.levels != DISCARDED))
        ordered["the shots with the fewest events"] = by_events
    for name, outcomes in ordered.items():
        rows.append(_leading_shares(outcomes))
        names += [name] * len(rows[-1])
    shots, minus = np.concatenate(rows).T.astype(float)
    sizes, means = _least_sizes(shots, minus, _FALSE_BOUNDS / len(shots)), 1 - 2 * minus / np.maximum(shots, 1)
    return list(map(Bound, sizes.tolist(), means.tolist(), names))


def _leading_shares(outcomes: Ints) -> Ints:
    """Rows (shots, outcomes of -1), of ever smaller leading parts of outcomes[rank, whether -1]."""
    sums = np.cumsum(outcomes, axis=0)
    shots = sums.sum(axis=1)
    ends = np.unique(np.searchsorted(shots, _SHARES * shots[-1]))
    return np.column_stack([shots, sums[:, 1]])[ends]


def _least_sizes(shots: Floats, minus: Floats, chance: float) -> Floats:
    """By the interval of Clopper and Pearson for the share of the rarer outcome."""
    rarer = np.minimum(minus, shots - minus)
    return np.maximum(1 - 2 * betaincinv(rarer + 1, np.maximum(shots - rarer, 1), 1 - chance / 2), 0)
