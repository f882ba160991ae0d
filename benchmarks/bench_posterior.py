"""The posterior classifier: accuracy and CPU time against PyMatching, blowup rates, and a deep memory."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import pymatching
import stim

import salem_stim
from salem_cli._paper.study import surface_memory
from salem_core._algebra.arrays import Floats
from salem_core._decoding.syndromes import pack
from salem_core._decoding.table import TableClassifier
from salem_stim._classifiers.choice import choose_classifier
from salem_stim._classifiers.dem import read_dem


def speed(scale: float) -> None:
    print("  d       p  max_states   sweep   shots  failures  matching  us/shot  times matching")
    cases = [(3, 7e-3, 15, 200_000), (4, 7e-3, 15, 50_000), (5, 7e-3, 15, 50_000), (5, 7e-3, 12, 50_000)]
    for distance, p, bits, count in [*cases, (7, 7e-3, 15, 5000)]:
        circuit, shots = surface_memory(distance, p), int(scale * count)
        dem = circuit.detector_error_model(decompose_errors=True)
        sampler = circuit.compile_detector_sampler(seed=1)
        posterior = salem_stim.PosteriorClassifier.from_dem(dem, max_states=1 << bits, workers=1)
        matching, warm_up = pymatching.Matching(dem), sampler.sample(8, bit_packed=True)
        posterior.classify(warm_up)
        matching.decode_batch(warm_up, bit_packed_shots=True)
        events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        start = time.process_time()
        ours = (posterior.classify(events)[0] != flips).sum()
        middle = time.process_time()
        theirs = (matching.decode_batch(events, bit_packed_shots=True) != flips).sum()
        ratio = (middle - start) / (time.process_time() - middle)
        print(
            f"{distance:>3} {p:>7g} {1 << bits:>11} {min(posterior.sweeps):>7} {shots:>7} {ours:>9} {theirs:>9}"
            f" {(middle - start) / shots * 1e6:>8.1f} {ratio:>15.0f}"
        )


def widths(_: float) -> None:
    """The most bits that are open at once. The least ``max_states`` forces the order of the sector."""
    for distance in (3, 4, 5, 7):
        dem = surface_memory(distance, 7e-3).detector_error_model(decompose_errors=True)
        ((_, _, contraction),) = salem_stim.PosteriorClassifier.from_dem(dem, max_states=2)._contractions
        print(f"d={distance}: {contraction._whole.width} open bits in all, {contraction._order.width} in the sector")


def sycamore(scale: float, data: Path | None) -> None:
    """Google Quantum AI's shots (Nature 614, 676 (2023); CC BY 4.0), which are not in this repository."""
    if data is None:
        print("Sycamore: skipped. Pass --data, a folder that holds sycamore_d5_r05.")
        return
    folder = data / "sycamore_d5_r05"
    events = np.fromfile(folder / "detection_events.b8", dtype=np.uint8).reshape(-1, 15)
    events = events[: int(scale * len(events))]
    flips, wrong = np.loadtxt(folder / "obs_flips_actual.01")[: len(events)], 0
    for first, name in enumerate(["pij_from_odd_for_even.dem", "pij_from_even_for_odd.dem"]):
        posterior = salem_stim.PosteriorClassifier.from_dem(stim.DetectorErrorModel.from_file(folder / name))
        wrong += (posterior.classify(events[first::2])[0][:, 0] != flips[first::2]).sum()
    print(f"Sycamore, d=5: error rate {wrong / len(events):.4f} on {len(events)} shots")
    for decoder in ("pymatching", "belief_matching", "tensor_network_contraction"):
        predicted = np.loadtxt(folder / f"obs_flips_predicted_by_{decoder}.01")[: len(events)]
        print(f"  the supplied predictions of {decoder}: {np.mean(predicted != flips):.4f}")


def exact_rates(least: float) -> dict[str, dict[str, float]]:
    """For d=3 and p=1e-3, from the probability of every syndrome. Those below ``least`` are left out."""
    dem = surface_memory(3, 1e-3).detector_error_model(decompose_errors=True)
    joint = TableClassifier(read_dem(dem)[0])._joint
    likely = np.flatnonzero(joint.sum(axis=1) > least)
    events, rates = pack(likely[:, None] >> np.arange(dem.num_detectors) & 1), {}
    for name, decoder in [("gap", "pymatching"), ("posterior", "pymatching"), ("posterior", None)]:
        flips, confidences = choose_classifier(dem, name, decoder).classifier.classify(events)
        classes = np.unique(-confidences[:, 0].round(6), return_inverse=True)[1]
        right, wrong = (np.bincount(classes, joint[likely, flips[:, 0] ^ miss]) for miss in (0, 1))
        rates[f"{name} over {decoder or 'itself'}"] = _optimal_rates(*np.array([right, wrong]) / joint[likely].sum())
    return rates


def _optimal_rates(right: Floats, wrong: Floats) -> dict[str, float]:
    """From the probabilities of the classes, the safest first. Mid-shot rejection is for 1 / error rate layers."""
    error_rate, shots, margins = wrong.sum(), right + wrong, right - wrong
    accepted, margin = np.cumsum(shots)[:-1], np.cumsum(margins)[:-1]
    good, bad = margin**2 / accepted, (margins.sum() - margin) ** 2 / np.cumsum(shots[::-1])[-2::-1]
    rejections = (1 - accepted) / error_rate
    return {
        "error rate": error_rate,
        "fine": -np.log((margins**2 / shots).sum()) / error_rate,
        "inv-inv": -np.log((good + bad).max()) / error_rate,
        "inv-rej": -np.log(good.max()) / error_rate,
        "inv-msrej": (-np.log(good) / error_rate + np.log(-np.expm1(-rejections) / rejections)).min(),
    }


def exact(_: float) -> None:
    for name, rates in exact_rates(1e-14).items():
        print(f"{name}: " + ", ".join(f"{key} {value:.4g}" for key, value in rates.items()))


def blowup_rate(calibration: salem_stim.Calibration, method: str) -> str:
    """With the standard error from resampling the three quarters of the shots that did not choose the classes."""
    classes, shots = calibration.classes(method=method), 3 * calibration.shots // 4
    cells = np.array(
        [[each.probability * (1 - each.error_rate), each.probability * each.error_rate] for each in classes]
    )
    draws = np.random.default_rng(1).multinomial(shots, cells.ravel() / cells.sum(), 2000) / shots
    right, wrong = np.vstack([cells.ravel(), draws]).reshape(-1, len(classes), 2).T
    worth = (right - wrong) ** 2 / np.maximum(right + wrong, 1e-300)
    rates = -np.log(worth[0] if method == "inv-rej" else worth.sum(axis=0)) / wrong.sum(axis=0)
    return f"{method} {rates[0]:.3f} +- {rates[1:].std():.3f}"


def blowup(scale: float) -> None:
    for distance, p, shots in [(3, 1e-3, 40_000_000), (4, 2e-3, 4_000_000), (5, 7e-3, 300_000)]:
        for decoder in ("pymatching", None):
            calibration = salem_stim.calibrate(
                surface_memory(distance, p),
                classifier="posterior",
                decoder=decoder,
                sampling="direct",
                precision=1e-4,
                max_shots=int(scale * shots),
                seed=1,
            )
            rates = ", ".join(blowup_rate(calibration, method) for method in ("fine", "inv-inv", "inv-rej"))
            print(
                f"d={distance} over {decoder or 'itself'}: error rate {calibration.logical_error_rates[0]:.3g}, {rates}"
            )


def bias(scale: float) -> None:
    for name, circuit, shots in [
        ("d=5", surface_memory(5, 7e-3), 30_000),
        ("1000 rounds", surface_memory(3, 1e-3, 1000), 3000),
    ]:
        count = int(scale * shots)
        calibration = salem_stim.calibrate(
            circuit, classifier="posterior", sampling="direct", max_shots=2 * count, seed=2
        )
        for result in salem_stim.estimate(circuit, count, methods=["ec", "fine"], calibration=calibration, seed=3):
            print(f"{name}, {result.method}: {result.value:.4f} +- {result.stderr:.4f}")


def main() -> None:
    parts = {part.__name__: part for part in (speed, widths, sycamore, exact, blowup, bias)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="(default: all)")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on every number of shots")
    parser.add_argument("--data", type=Path, help="a folder that holds sycamore_d5_r05, for the part sycamore")
    arguments = parser.parse_args()
    if arguments.data and not (arguments.data / "sycamore_d5_r05").is_dir():
        parser.error(f"no such folder: {arguments.data / 'sycamore_d5_r05'}")
    parts["sycamore"] = partial(sycamore, data=arguments.data)
    for name in arguments.part or parts:
        parts[name](arguments.scale)


if __name__ == "__main__":
    main()
