"""The three ways in which a whole circuit's syndromes are grouped: not at all, by thresholds, or finely."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np

from salem_core._algebra import Floats
from salem_core._characterization.exact.layer import LayerStep
from salem_core._characterization.exact.partition import clustered_port, threshold_port
from salem_core._characterization.exact.port import Port
from salem_core._circuits import LayerKind

FeedForward = Literal["history", "classes", "none"]


@dataclass(frozen=True)
class Grouping:
    """One class for all syndromes.

    Attributes:
        feed_forward: What the drawn Pauli may depend on: the layer's classes and those before it, the layer's
            classes alone, or neither.
    """

    feed_forward: FeedForward = field(default="history", kw_only=True)

    def port(self, kind: LayerKind, index: int) -> Port:
        return threshold_port(kind, index, (), False)

    def memory(self, kind: LayerKind) -> int:
        """Into how many groups a layer sorts the previous class of each of its blocks."""
        return 1

    def lookahead(self, kind: LayerKind, later: LayerKind, later_port: int) -> Hashable:
        """What ``emphasis`` needs to know of a block's next layer. At the end of the circuit it gets None."""
        return None

    def emphasis(self, step: LayerStep, lookaheads: Sequence[Hashable]) -> list[Floats | None]:
        """The argument of ``step.channels``."""
        return [None if weights is None else np.array([weights], dtype=float) for weights in lookaheads]


@dataclass(frozen=True)
class ThresholdGrouping(Grouping):
    """Classes by the logical error rate on a clean input. A syndrome above the last threshold is bad."""

    thresholds: tuple[float, ...]
    reject: bool

    def port(self, kind: LayerKind, index: int) -> Port:
        return threshold_port(kind, index, self.thresholds, self.reject)

    def memory(self, kind: LayerKind) -> int:
        return 2 if self.feed_forward == "history" and len(self.thresholds) == 1 else 1

    def lookahead(self, kind: LayerKind, later: LayerKind, later_port: int) -> Hashable:
        # No later layer can correct a negated angle, so this one leaves out the shots that the next drops.
        return _stays_good(self, later, later_port) if kind.flips else None


@dataclass(frozen=True)
class FineGrouping(Grouping):
    """At most ``sizes`` = (classes, remembered groups) for layers on one block, and for layers on two.

    Layers with rotations follow ``rotations``. In a small class, the next syndrome says much about a negated angle,
    and its weight would upset the cancellation. Angles are also drawn ahead, which is cheaper for large classes.
    """

    sizes: tuple[tuple[int, int], tuple[int, int]]
    rotations: Grouping

    def port(self, kind: LayerKind, index: int) -> Port:
        if kind.flips:
            return self.rotations.port(kind, index)
        return clustered_port(kind, index, self.sizes[len(kind.checks) - 1][0])

    def memory(self, kind: LayerKind) -> int:
        return self.rotations.memory(kind) if kind.flips else self.sizes[len(kind.checks) - 1][1]

    def lookahead(self, kind: LayerKind, later: LayerKind, later_port: int) -> Hashable:
        return self.rotations.lookahead(kind, later, later_port) if kind.flips else True

    def emphasis(self, step: LayerStep, lookaheads: Sequence[Hashable]) -> list[Floats | None]:
        if step.flips:
            return self.rotations.emphasis(step, lookaheads)
        # An output error that is unlikely for its class will show in the next syndrome, which then says
        # far more about the logical error that came with it. Inverting that error now would pay twice.
        likelihoods = (joint / np.maximum(joint.max(axis=1, keepdims=True), 1e-300) for joint in step.residuals())
        return [weights if later else None for weights, later in zip(likelihoods, lookaheads, strict=True)]


@lru_cache(maxsize=1024)
def _stays_good(grouping: ThresholdGrouping, kind: LayerKind, index: int) -> tuple[bool, ...]:
    """Whether the fault-free layer finds only good syndromes, for each error at one input."""
    width = kind.checks[index].coset_bits
    classes = [grouping.port(kind, port).classes for port in range(len(kind.checks))]
    outputs = (kind.gates.apply(coset << index * width) for coset in kind.checks[index].correctable)
    return tuple(
        not any(
            classes[port][check.run((cosets >> port * width) % (1 << width))[0]] == len(grouping.thresholds)
            for port, check in enumerate(kind.checks)
        )
        for cosets in outputs
    )
