"""How a device's classical bits are wired to syndromes, and which tables each layer is read back with."""

from collections.abc import Sequence
from typing import NamedTuple

NO_TABLE = -1


class Wiring(NamedTuple):
    """How one port's syndrome follows from the classical bits.

    Attributes:
        masks: For each of ``clbits``, the syndrome bits and, above them, the output coset bits that it flips.
        reference: The syndrome without faults, which is subtracted.
    """

    clbits: Sequence[int]
    masks: Sequence[int]
    reference: int


class PortReadback(NamedTuple):
    """One block's part of a layer. The last three are positions in ``Readback.tables``.

    Attributes:
        clbits, masks, reference: As in ``Wiring``.
        classes: The class of each syndrome.
        recoveries: The coset that software applies for each syndrome.
        tracking: [input port, frame bit]: the syndrome bits and, above them, the output coset bits that it flips.
    """

    block: int
    clbits: Sequence[int]
    masks: Sequence[int]
    reference: int
    class_count: int
    classes: int
    recoveries: int
    tracking: int


class LayerReadback(NamedTuple):
    """All from ``weights`` on are positions in ``Readback.tables``.

    Attributes:
        first_slot: Where the draws of its branches begin in ``Draws``.
        time_left: The part of the shot that is saved if this layer stops it.
        weights: By cell.
        branches, factors, proposal, words: As in ``Branches``, where the first is ``of_cell``.
        folds: Under global inversion, the factor by [cell, character].
        scales: Under global inversion, a constant on the weights by character.
        ratios: If a series was reweighted, a further factor for each of its terms.
    """

    ports: Sequence[PortReadback]
    is_readout: bool
    first_slot: int
    time_left: float
    weights: int
    branches: int
    factors: int
    folds: int = NO_TABLE
    scales: int = NO_TABLE
    proposal: int = NO_TABLE
    words: int = NO_TABLE
    ratios: int = NO_TABLE
