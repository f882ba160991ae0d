"""What is compared between a run and its model: how often syndrome bits are set, alone and in pairs.

The three sources of noise leave different marks. A waiting qubit trips the checks that it belongs to, a faulty gate
often trips them in part, and a misread outcome shows again in the next cycle or not at all.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._shots.device.readback import Readback

# Wider syndromes have too many pairs to count them all.
_MAX_PAIRED_BITS = 6


@dataclass(frozen=True)
class Moments:
    """Sums over shots of a vector and of its outer product. They merge with ``+``."""

    shots: int
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """From values[component, shot]."""
        return cls(values.shape[1], values.sum(axis=1), values @ values.T)

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.shots + other.shots, self.sums + other.sums, self.products + other.products)

    @property
    def mean(self) -> Floats:
        return self.sums / self.shots

    @property
    def covariance(self) -> Floats:
        return self.products / self.shots - np.outer(self.mean, self.mean)


def observed_moments(readback: Readback, bits: Bools) -> Moments:
    """From bits[shot, clbit]."""
    return Moments.of(features(readback, readback.syndromes(bits), len(bits)))


def features(readback: Readback, layers: Iterable[list[Ints]], shots: int) -> Floats:
    """[feature, shot], from the syndromes of each layer. A feature counts an event over all layers of one shape."""
    counts: dict[Hashable, Ints] = defaultdict(lambda: np.zeros(shots, dtype=np.int32))
    previous: dict[int, list[Bools]] = {}
    running = np.ones(shots, dtype=bool)
    stops_early = readback.stops_early
    for layer, syndromes in zip(readback.layers, layers, strict=True):
        for port, syndrome in zip(layer.ports, syndromes, strict=True):
            width = len(readback.tables[port.recoveries]).bit_length() - 1
            bits = [(syndrome & 1 << bit != 0) & running for bit in range(width)]
            for name, happened in _events(bits, previous.get(port.block, [])):
                counts[layer.is_readout, width, name] += happened
            if bits:
                previous[port.block] = bits
        if stops_early:
            running &= readback.tables[layer.weights][readback.cells(layer, syndromes)] > 0
    return np.array(list(counts.values()), dtype=float).reshape(len(counts), shots)


def _events(bits: list[Bools], earlier: list[Bools]) -> Iterator[tuple[Hashable, Bools]]:
    """From the bits of a syndrome and of the block's previous one."""
    yield from enumerate(bits)
    if max(len(bits), len(earlier)) <= _MAX_PAIRED_BITS:
        for i, j in combinations(range(len(bits)), 2):
            yield ("together", i, j), bits[i] & bits[j]
        for i, j in product(range(len(earlier)), range(len(bits))):
            yield ("in turn", len(earlier), i, j), earlier[i] & bits[j]
    elif bits:
        weight = np.sum(bits, axis=0)
        yield from ((("weight", count), weight == count) for count in range(3))
        yield "again", np.any(earlier, axis=0) & (weight > 0)
        yield from ((("same", i), both[0] & both[1]) for i, both in enumerate(zip(earlier, bits, strict=False)))
