"""A layer's channels, with the tables that say which of them a shot has met."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from salem_core._algebra import Ints
from salem_core._channels.layer import LayerChannels

Channels = TypeVar("Channels", bound=LayerChannels, covariant=True)


@dataclass(frozen=True, eq=False)
class Context(Generic[Channels]):
    """The characterization that all layers with one light cone share.

    Attributes:
        classes: For each port, the class of each syndrome, or of each level of a classifier's confidence.
        memories: For each port, the group in which each class of the block's previous layer is remembered.
        sample: Contexts with different numbers were measured on independent samples.
        batches: In a layered code, how many batches of each of the layer's circuits were sampled.
        projection: In a layered code, what the channels take each bit of a label for, as in ``Projection``.
    """

    classes: tuple[Ints, ...]
    memories: tuple[Ints, ...]
    layer: Channels
    sample: int = 0
    batches: tuple[int, ...] = ()
    projection: tuple[int, ...] = ()


AnyContext = Context[LayerChannels]
