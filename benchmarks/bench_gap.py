"""The matching classifiers against PyMatching: CPU time on one core, error rates and overheads."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymatching
import stim
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import salem_stim
from salem_cli._paper.study import surface_memory
from salem_core._algebra import Bytes, Floats
from salem_core._decoding.syndromes import distinct_rows, select_bits
from salem_stim._classifiers.choice import choose_classifier
from salem_stim._classifiers.gap import GAP_CAP

REPEATS = 3
CIRCUITS = {"erasure_d5": 10**6, "transversal_deep_d3": 50_000, "transversal_deep_d5": 30_000, "tqec_cnot": 300_000}


def forced_gap(dem: stim.DetectorErrorModel) -> Callable[[Bytes], Floats]:
    """The peer: the observable becomes one more detector, which is decoded both off and on.

    Like the classifier, it keeps only the observable's component of the matching graph and solves each distinct
    syndrome once. It does both with the classifier's own kernels, and their time counts. Building the graphs does not.
    """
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


def timed(decode: Callable[[Bytes], Any], events: Bytes) -> tuple[Any, float]:
    """The answers, and the least time a shot over a few runs. Neither side remembers syndromes between runs."""
    decode(events[:1000])
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        found = decode(events)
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


def forced(arguments: argparse.Namespace) -> None:
    print("  d       p   gap/us  forced/us  speedup  largest error")
    for distance, p in [(3, 1e-3), (5, 1e-3), (5, 7e-3), (9, 1e-3)]:
        measure(distance, p, arguments.shots)


def plain(arguments: argparse.Namespace) -> None:
    """Each classifier against one decode by PyMatching, plain or correlated like the classifier, which gives no gap."""
    print("classifier   d      p  ours/us  peer/us  ratio  our errors  peer's errors")
    for name, distance, p in [("gap", 11, 1e-3), ("gap", 15, 1e-3), ("correlated", 9, 5e-3)]:
        circuit = surface_memory(distance, p)
        dem, correlations = circuit.detector_error_model(decompose_errors=True), name == "correlated"
        sampler = circuit.compile_detector_sampler(seed=1)
        events, flips = sampler.sample(arguments.shots, bit_packed=True, separate_observables=True)
        (predictions, _), ours = timed(choose_classifier(dem, name).classifier.classify, events)
        matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlations)
        answers, peer = timed(
            partial(matching.decode_batch, bit_packed_shots=True, enable_correlations=correlations), events
        )
        print(
            f"{name:<10} {distance:>3} {p:>6g} {ours * 1e6:>8.1f} {peer * 1e6:>8.1f} {ours / peer:>6.2f}"
            f" {np.sum(predictions != flips):>11} {np.sum(answers != flips):>14}"
        )


def overhead(arguments: argparse.Namespace) -> None:
    print("At distance 9 and p = 5e-3:")
    circuit = surface_memory(9, 5e-3)
    for name in ("gap", "correlated"):
        options = {"classifier": name, "seed": 1, "workers": 1}
        calibration = salem_stim.calibrate(circuit, max_shots=6 * arguments.shots, sampling="direct", **options)
        (result,) = salem_stim.estimate(circuit, 1000, calibration=calibration, seed=2, workers=1)
        print(
            f"{name}: error rate {result.logical_error_rate:.2e}, log of fine's overhead {np.log(result.overhead):.2e},"
            f" from {calibration.shots} shots"
        )


def circuits(arguments: argparse.Namespace) -> None:
    """What ``estimate`` gives with default options, and the error rates of its classifier on more shots."""
    for name, shots in CIRCUITS.items():
        path = next(arguments.data.rglob(f"{name}.stim"), None) if arguments.data else None
        if path is None:
            print(f"{name}: skipped. Pass --data, a folder that holds it.")
            continue
        circuit = stim.Circuit.from_file(path)
        results = salem_stim.estimate(circuit, seed=1, workers=1)
        print(name, results[0].classifier, *(f"{each.value:.4f}+-{each.stderr:.4f}" for each in results))
        sampler = circuit.compile_detector_sampler(seed=1)
        events, flips = sampler.sample(shots, bit_packed=True, separate_observables=True)
        flips = np.unpackbits(flips, axis=1, count=circuit.num_observables, bitorder="little")
        dem = circuit.detector_error_model(approximate_disjoint_errors=True, decompose_errors=name == "tqec_cnot")
        classifier = choose_classifier(dem, results[0].classifier).classifier
        classifier.classify(events[:1])
        start = time.process_time()
        rates = np.mean(classifier.classify(events)[0] != flips, axis=0)
        print(f"  {(time.process_time() - start) / shots * 1e6:.0f} us a shot, errors {rates}, mean {rates.mean():.2e}")
        if name == "tqec_cnot":
            matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
            answers = matching.decode_batch(events, bit_packed_shots=True, enable_correlations=True)
            print(f"  PyMatching's correlated mode: errors {np.mean(answers != flips, axis=0)}")


def main() -> None:
    parts = {part.__name__: part for part in (forced, plain, overhead, circuits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=65_536, help="shots in a timed batch")
    parser.add_argument("--data", type=Path, help=f"a folder with {', '.join(CIRCUITS)} somewhere below it")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
