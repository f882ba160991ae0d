"""Codes that are too large to enumerate, and whose layers are sampled instead."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from salem_core._circuits.codes.noise import CircuitNoise

PREPARE, WAIT, READOUT_LAYER, INJECT, TELEPORT = "prepare", "wait", "readout", "inject", "teleport"
LAYERS = (PREPARE, WAIT, "h", "s", "cx", READOUT_LAYER, INJECT, TELEPORT)
"""The physical circuits of such a code. Their observables are the bits of a label: X and then Z errors on each block.

A preparation and a readout have only the first. A teleportation has those of the data block, and then its outcome.
"""


@dataclass(frozen=True)
class LayerSource:
    """One physical circuit under its noise and its decoder.

    Attributes:
        key: Seeds the samples, and stands for the layer in stored fingerprints. It outlasts a release.
        cache_key: Of all that its samples depend on.
        seconds: What characterizing a whole program may take, on one core.
        build: Makes the ``LayerModel``. That takes a while, and is not needed if the samples are on disk.
    """

    description: str
    key: str
    cache_key: str
    seconds: float
    build: Callable[[], Any] = field(compare=False, repr=False)


class LayeredCode(ABC):
    """A code with one logical qubit in a block, and one physical circuit for each kind of layer.

    Each layer lies between noiseless rounds, so layers are independent, as in the paper's Appendix H.
    """

    name: str
    k = 1

    @property
    @abstractmethod
    def block_size(self) -> int:
        """The physical qubits of one block, ancillas included."""

    @abstractmethod
    def _source(self, layer: str, noise: CircuitNoise) -> LayerSource:
        """Of one of ``LAYERS``. Raises ``ValueError`` if the code lacks it."""
