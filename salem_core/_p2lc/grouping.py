"""The three ways in which a whole circuit's syndromes are grouped: not at all, in two, or finely."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from salem_core._arrays import Floats, Ints, apply_columns
from salem_core._circuits.schedule import LayerKind, Schedule
from salem_core._p2lc.layer import LayerStep, Port
from salem_core._p2lc.partition import clustered_port, threshold_port

Following = Sequence[tuple[LayerKind, int] | None]
"""For each port of a layer, the kind and the port of the block's next layer."""


@dataclass(frozen=True)
class Grouping:
    """One class for all syndromes."""

    def ports(self, kind: LayerKind) -> list[Port]:
        return [_threshold_port(kind, index, 1.0, False) for index in range(len(kind.checks))]

    def memory(self, kind: LayerKind) -> int:
        """Into how many groups a layer sorts the previous class of each of its blocks."""
        return 1

    def tags(self, schedule: Schedule) -> Ints:
        """For each layer and port, a number for all that ``emphasis`` takes from the following layer."""
        return np.zeros_like(schedule.following)

    def emphasis(self, kind: LayerKind, step: LayerStep, following: Following) -> list[Floats | None]:
        """The argument of ``step.channels``."""
        return []


@dataclass(frozen=True)
class BinaryGrouping(Grouping):
    """A syndrome is bad if its logical error rate on a clean input exceeds the threshold."""

    threshold: float
    reject: bool

    def ports(self, kind: LayerKind) -> list[Port]:
        return [_threshold_port(kind, index, self.threshold, self.reject) for index in range(len(kind.checks))]

    def memory(self, kind: LayerKind) -> int:
        return 2

    def tags(self, schedule: Schedule) -> Ints:
        has_flips = np.array([kind.flips > 0 for kind in schedule.kinds])[schedule.kind, None]
        following = schedule.following
        return np.where(has_flips & (following >= 0), 2 * schedule.kind[following // 2] + following % 2, -1)

    def emphasis(self, kind: LayerKind, step: LayerStep, following: Following) -> list[Floats | None]:
        # No later layer can correct a flipped angle, so this one leaves out the shots that the next drops.
        return [self._stays_good(*later) if later and kind.flips else None for later in following]

    def _stays_good(self, kind: LayerKind, index: int) -> Floats:
        """Whether the fault-free layer finds only good syndromes, for each error at one input."""
        check, ports = kind.checks[index], self.ports(kind)
        good = np.ones((1, len(check.correctable)))
        for violated, coset in enumerate(check.correctable):
            cosets = apply_columns(kind.gates.columns, coset << index * check.coset_bits)
            for later, port in zip(kind.checks, ports, strict=True):
                cosets, own = divmod(cosets, 1 << check.coset_bits)
                good[0, violated] *= port.classes[later.run(own)[0]] == 0
        return good


@dataclass(frozen=True)
class FineGrouping(Grouping):
    """As many classes and as much memory as given for layers on one block, and for layers on two."""

    sizes: tuple[tuple[int, int], tuple[int, int]]

    def ports(self, kind: LayerKind) -> list[Port]:
        count = self.sizes[len(kind.checks) - 1][0]
        return [_clustered_port(kind, index, count) for index in range(len(kind.checks))]

    def memory(self, kind: LayerKind) -> int:
        return self.sizes[len(kind.checks) - 1][1]

    def tags(self, schedule: Schedule) -> Ints:
        return np.minimum(schedule.following, 0)

    def emphasis(self, kind: LayerKind, step: LayerStep, following: Following) -> list[Floats | None]:
        # An output error that is unlikely for its class will show in the next syndrome, which then says
        # far more about the logical error that came with it. Inverting that error now would pay twice.
        likelihoods = (joint / np.maximum(joint.max(axis=1, keepdims=True), 1e-300) for joint in step.residuals())
        return [weights if later else None for weights, later in zip(likelihoods, following, strict=True)]


@lru_cache(maxsize=256)
def _threshold_port(kind: LayerKind, index: int, threshold: float, reject: bool) -> Port:
    return threshold_port(kind, index, [threshold], reject)


_clustered_port = lru_cache(maxsize=16)(clustered_port)
