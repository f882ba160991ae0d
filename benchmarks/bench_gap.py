"""CPU time of the gap classifier, against the usual two forced PyMatching decodes of the same shots.

Like the classifier, the peer keeps only the observable's component of the matching graph and solves each distinct
syndrome once. It does both with the classifier's own kernels, and their time counts. Building the graphs does not.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pymatching
import stim
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from salem_cli._paper.study import surface_memory
from salem_core._algebra import Bytes, Floats
from salem_core._decoding.syndromes import distinct_rows, select_bits
from salem_stim._classifiers.choice import choose_classifier
from salem_stim._classifiers.gap import GAP_CAP

REPEATS = 3


def forced_gap(dem: stim.DetectorErrorModel) -> Callable[[Bytes], Floats]:
    """The peer: the observable becomes one more detector, which is decoded both off and on."""
    node = dem.num_detectors
    whole = pymatching.Matching(stim.DetectorErrorModel(str(dem.flattened()).replace("L0", f"D{node}")))
    edges = whole.edges()
    ends = np.array([(first, second) for first, second, _ in edges if second is not None]).T
    labels = connected_components(coo_array((np.ones(ends.shape[1]), ends), shape=(node + 1, node + 1)))[1]
    sector = np.flatnonzero(labels[:node] == labels[node])
    index = {detector: position for position, detector in enumerate([*sector.tolist(), node])}
    matching = pymatching.Matching()
    for first, second, edge in edges:
        if first in index and second is None:
            matching.add_boundary_edge(index[first], weight=edge["weight"])
        elif first in index:
            matching.add_edge(index[first], index[second], weight=edge["weight"])
    byte, bit = divmod(len(sector), 8)

    def gaps(events: Bytes) -> Floats:
        distinct, inverse = distinct_rows(select_bits(events, sector))
        forced = np.pad(distinct, ((0, 0), (0, byte + 1 - distinct.shape[1])))
        even = matching.decode_batch(forced, bit_packed_shots=True, return_weights=True)[1]
        forced[:, byte] |= 1 << bit
        odd = matching.decode_batch(forced, bit_packed_shots=True, return_weights=True)[1]
        return np.abs(even - odd)[inverse]

    return gaps


def timed(gaps: Callable[[Bytes], Floats], events: Bytes) -> tuple[Floats, float]:
    """The gaps, and the least time a shot over a few runs. Neither side remembers syndromes between runs."""
    gaps(events[:1000])
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        found = gaps(events)
        seconds.append(time.process_time() - start)
    return found, min(seconds) / len(events)


def measure(distance: int, p: float, shots: int) -> None:
    circuit = surface_memory(distance, p)
    dem = circuit.detector_error_model(decompose_errors=True)
    events = circuit.compile_detector_sampler(seed=1).sample(shots, bit_packed=True)
    classifier = choose_classifier(dem, "gap").classifier
    gaps, ours = timed(lambda batch: classifier.classify(batch)[1][:, 0], events)
    expected, peer = timed(forced_gap(dem), events)
    difference = np.abs(np.minimum(expected, GAP_CAP) - gaps).max()
    print(f"{distance:>3} {p:>7g} {ours * 1e6:>8.3f} {peer * 1e6:>10.3f} {peer / ours:>8.1f} {difference:>14.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=65_536, help="shots in the batch")
    arguments = parser.parse_args()
    print("  d       p   gap/us  forced/us  speedup  largest error")
    for distance, p in [(3, 1e-3), (5, 1e-3), (5, 7e-3), (9, 1e-3)]:
        measure(distance, p, arguments.shots)


if __name__ == "__main__":
    main()
