"""The classifier relay on bivariate bicycle and colour codes: against Tesseract and BP+LSD, and its blowup rates."""

import argparse
import time
from pathlib import Path

import numpy as np
import stim
from bench_posterior import blowup_rate

import salem_stim
from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding import unpack
from salem_stim._classifiers import DECODERS, choose_classifier

BB_72, BB_144 = "circuits/bb_72_12_6.stim", "large/bb_144_12_12.stim"


def noisier(circuit: stim.Circuit, factor: float) -> stim.Circuit:
    scaled = stim.Circuit()
    for each in circuit.flattened():
        times = factor if stim.gate_data(each.name).is_noisy_gate else 1
        scaled.append(each.name, each.targets_copy(), [times * argument for argument in each.gate_args_copy()])
    return scaled


def sample(circuit: stim.Circuit, shots: float) -> tuple[Bytes, Bools]:
    sampler = circuit.compile_detector_sampler(seed=1)
    events, flips = sampler.sample(int(shots), separate_observables=True, bit_packed=True)
    return events, unpack(flips, circuit.num_observables)


def decode(circuit: stim.Circuit, name: str, events: Bytes) -> tuple[Bools, Floats, float]:
    """The predictions, the confidences, and the CPU time of a shot."""
    classifier = choose_classifier(circuit.detector_error_model(), name).classifier
    classifier.classify(events[:2])
    start = time.process_time()
    return *classifier.classify(events), (time.process_time() - start) / len(events)


def tesseract(data: Path, scale: float) -> None:
    """Tesseract is too slow for all the shots, so it gets those that relay fails on or doubts most.

    Its failures among them are a lower bound on its failures among all. Its time is that of typical shots.
    """
    circuit = stim.Circuit.from_file(data / BB_72)
    events, flips = sample(circuit, 100_000 * scale)
    predictions, confidences, seconds = decode(circuit, "relay", events)
    failed = (predictions != flips).any(axis=1)
    print(f"[[72,12,6]], {len(events)} shots: relay fails on {failed.sum()}, at {seconds * 1e6:.0f} us a shot")
    peer = DECODERS["tesseract-short-beam"].compile_decoder_for_dem(dem=circuit.detector_error_model())
    start = time.process_time()
    peer.decode_shots_bit_packed(bit_packed_detection_event_data=events[:30])
    print(f"Tesseract takes {(time.process_time() - start) / 30:.2f} s a shot", flush=True)
    hard = np.argsort(np.where(failed, -1, confidences.min(axis=1)))[: 2 * failed.sum()]
    answers = unpack(peer.decode_shots_bit_packed(bit_packed_detection_event_data=events[hard]), flips.shape[1])
    print(f"Tesseract fails on at least {(answers != flips[hard]).any(axis=1).sum()}, found among {len(hard)} shots")


def failures(data: Path, scale: float) -> None:
    print("circuit                        noise  classifier   shots  failures  us/shot")
    for path, factor, shots in [
        (BB_144, 1, {"relay": 100_000}),
        (BB_72, 2, {"relay": 10_000, "bplsd": 10_000}),
        ("large/color_superdense_d7.stim", 1.5, {"relay": 20_000, "bplsd": 20_000, "posterior": 20_000}),
    ]:
        circuit = noisier(stim.Circuit.from_file(data / path), factor)
        for name, count in shots.items():
            events, flips = sample(circuit, count * scale)
            predictions, _, seconds = decode(circuit, name, events)
            failed = (predictions != flips).any(axis=1).sum()
            print(f"{path:<30} {factor:>5} {name:>11} {len(events):>7} {failed:>9} {seconds * 1e6:>8.0f}", flush=True)


def blowup(data: Path, scale: float) -> None:
    """For the first observable. The larger code needs more noise than its file has, for failures to be counted."""
    for path, factor, shots in [(BB_72, 1, 1_000_000), (BB_72, 2, 150_000), (BB_144, 1.6, 30_000)]:
        circuit = noisier(stim.Circuit.from_file(data / path), factor)
        calibration = salem_stim.calibrate(
            circuit, classifier="relay", sampling="direct", precision=1e-4, max_shots=int(scale * shots), seed=1
        )
        rates = ", ".join(blowup_rate(calibration, method) for method in ("fine", "inv-inv", "inv-rej"))
        print(f"{path}, noise x {factor}: error rate {calibration.logical_error_rates[0]:.2g}, {rates}", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (tesseract, failures, blowup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help=f"a folder that holds {BB_72}, {BB_144} and the colour code")
    parser.add_argument("--part", choices=parts, action="append", help="(default: all)")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every number of shots")
    arguments = parser.parse_args()
    if arguments.data is None:
        print("qLDPC codes: skipped. Pass --data, a folder that holds the circuits.")
        return
    for name in arguments.part or parts:
        parts[name](arguments.data, arguments.scale)


if __name__ == "__main__":
    main()
