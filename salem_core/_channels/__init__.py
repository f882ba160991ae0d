"""The waist: for each class of each layer, its probability, its logical channel, and their uncertainty.

Every source makes a ``Characterization``, and the plan reads its channels through ``LayerChannels``. Channels are
listed exactly, sparse, or measured on a sample. A bit flip on one observable is the smallest listed channel.
"""

from salem_core._channels.characterization import Characterization
from salem_core._channels.context import AnyContext, Context
from salem_core._channels.layer import LayerChannels, ListedChannels, Targets, noiseless
from salem_core._channels.measured import MeasuredChannels
from salem_core._channels.sparse import SparseChannels

__all__ = [
    "AnyContext",
    "Characterization",
    "Context",
    "LayerChannels",
    "ListedChannels",
    "MeasuredChannels",
    "SparseChannels",
    "Targets",
    "noiseless",
]
