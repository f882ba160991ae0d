"""CPU time of the gap classifier, against the usual two forced PyMatching decodes of the same shots."""

import argparse
import time

import numpy as np
import pymatching
import stim

from salem_cli._paper.study import surface_memory
from salem_stim._classifiers.choice import choose_classifier
from salem_stim._classifiers.gap import GAP_CAP


def forced_matching(dem: stim.DetectorErrorModel) -> pymatching.Matching:
    """The matching graph with the observable as one more detector."""
    return pymatching.Matching(stim.DetectorErrorModel(str(dem.flattened()).replace("L0", f"D{dem.num_detectors}")))


def measure(distance: int, p: float, shots: int, peer_shots: int) -> None:
    circuit = surface_memory(distance, p)
    dem = circuit.detector_error_model(decompose_errors=True)
    sampler = circuit.compile_detector_sampler(seed=1)
    classifier = choose_classifier(dem, "gap").classifier
    classifier.classify(sampler.sample(1000, bit_packed=True))
    events = sampler.sample(shots, bit_packed=True)
    start = time.process_time()
    _, gaps = classifier.classify(events)
    ours = (time.process_time() - start) / shots

    matching = forced_matching(dem)
    bits = np.unpackbits(events[:peer_shots], axis=1, count=dem.num_detectors, bitorder="little")
    forced = [np.packbits(np.insert(bits, bits.shape[1], flip, axis=1), axis=1, bitorder="little") for flip in (0, 1)]
    matching.decode_batch(forced[0][:1], bit_packed_shots=True)
    start = time.process_time()
    even, odd = (matching.decode_batch(each, bit_packed_shots=True, return_weights=True)[1] for each in forced)
    peer = (time.process_time() - start) / len(bits)
    difference = np.abs(np.minimum(np.abs(even - odd), GAP_CAP) - gaps[:peer_shots, 0]).max()
    print(f"{distance:>3} {p:>7g} {ours * 1e6:>8.2f} {peer * 1e6:>10.2f} {peer / ours:>8.1f} {difference:>14.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=65_536, help="shots in the batch")
    parser.add_argument("--peer-shots", type=int, default=5_000, help="how many of them the forced decodes get")
    arguments = parser.parse_args()
    print("  d       p   gap/us  forced/us  speedup  largest error")
    for distance, p in [(3, 1e-3), (5, 1e-3), (5, 7e-3), (9, 1e-3)]:
        measure(distance, p, arguments.shots, arguments.peer_shots)


if __name__ == "__main__":
    main()
