"""Independent batches of draws, in which equal draws are merged. Any batch can be lost without a bias."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter

from salem_core._algebra import Floats, Ints
from salem_core._execution import seeded_chunks
from salem_core._shots import Draws
from salem_qiskit._physical.template import Template

_LABELS_PER_BATCH = 1 << 26


class Purpose(NamedTuple):
    """What a batch's shots are for.

    Attributes:
        setting: It counts through the settings of all Estimator pubs.
        run: Which of a protocol's runs it belongs to, if that has several.
        mitigated, unmitigated: Whether they go into that value. The second takes those that drew no correction.
    """

    setting: int
    run: int | None
    mitigated: bool
    unmitigated: bool


class Request(NamedTuple):
    """Shots of one template. An instance is one draw, and gets ``shots_per_draw`` of them."""

    purpose: Purpose
    template: Template
    angles: Mapping[Parameter, float]
    instances: int
    shots_per_draw: int
    seed: np.random.SeedSequence

    def batches(self, most: int) -> Iterator["Batch"]:
        """With at most this many instances each."""
        self.template.check_bound(self.angles)
        most = max(min(most, _LABELS_PER_BATCH // int(self.template.drawer.first_slot[-1])), 1)
        for instances, seed in seeded_chunks(self.instances, most, self.seed):
            draws = self.template.drawer.draw(instances, np.random.default_rng(seed))
            yield Batch(self, draws, _identities(draws.labels), seed)


@dataclass(frozen=True, eq=False)
class Batch:
    """
    Attributes:
        drawn: In the order in which they were drawn.
        identities: For each of them, a number that it shares with the equal ones.
    """

    request: Request
    drawn: Draws
    identities: Ints
    seed: np.random.SeedSequence

    @cached_property
    def counts(self) -> Ints:
        """How often each distinct draw was made."""
        return _counts(self.identities)

    @cached_property
    def draws(self) -> Draws:
        """With equal ones side by side, in the order of ``counts``."""
        return self.drawn.take(np.argsort(self.identities, kind="stable"))

    def values(self) -> Floats:
        """[distinct draw, parameter]."""
        first = np.unique(self.identities, return_index=True)[1]
        return self.request.template.values(self.drawn.labels[first], self.request.angles)

    def counts_of_parts(self, parts: int) -> list[Ints]:
        """The ``counts`` of ``split(parts)``."""
        return [self.counts] if parts == 1 else list(map(_counts, np.array_split(self.identities, parts)))

    def split(self, parts: int) -> list["Batch"]:
        if parts == 1:
            return [self]
        chosen = np.array_split(np.arange(self.drawn.instances), parts)
        return [Batch(self.request, self.drawn.take(each), self.identities[each], self.seed) for each in chosen]


def _identities(labels: Ints) -> Ints:
    # Most draws are often zero throughout, and those need no sorting.
    others = np.flatnonzero(labels.any(axis=1))
    rows = np.ascontiguousarray(labels[others])
    identities = np.zeros(len(labels), dtype=np.int64)
    identities[others] = 1 + np.unique(rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel(), return_inverse=True)[1]
    return identities


def _counts(identities: Ints) -> Ints:
    counts = np.bincount(identities)
    return counts[counts > 0]
