"""Google Quantum AI's Sycamore memories, mitigated from the noise model, from known shots, and by self-calibration.

The data (Nature 614, 676 (2023); CC BY 4.0) is not in this repository. ``--data`` names a folder that holds
sycamore_d3_r05, sycamore_d3_r11, sycamore_d5_r05 and sycamore_d5_r11, each with circuit_noisy.stim, circuit_ideal.stim,
detection_events.b8 and obs_flips_actual.01.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import stim

from salem_stim import RecordedShots, estimate

RUNS = [f"sycamore_d{distance}_r{rounds:02}" for distance in (3, 5) for rounds in (5, 11)]


def report(folder: Path) -> None:
    noisy, ideal = (stim.Circuit.from_file(folder / f"circuit_{kind}.stim") for kind in ("noisy", "ideal"))
    events = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=noisy.num_detectors
    )
    flips = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
    whole = RecordedShots.from_arrays(events, flips)
    flipped = RecordedShots.from_arrays(events, flips ^ (np.random.default_rng(1).random(flips.shape) < 0.2))
    known, rest = whole.split()
    cases = {
        "from the circuit's noise": (noisy, whole, None),
        "on half, calibrated on the other half": (noisy, rest, known),
        "self-calibrated": (noisy, whole, "self"),
        "self-calibrated, from the noiseless circuit": (ideal, whole, "self"),
        "self-calibrated, with a fifth of the outcomes flipped": (noisy, flipped, "self"),
    }
    for name, (circuit, shots, calibration) in cases.items():
        start = time.perf_counter()
        (result,) = estimate(circuit, shots, calibration=calibration, seed=1)
        print(
            f"{folder.name}, {name}: {result.value:.4f} +- {result.stderr:.4f}, decoded {result.unmitigated:.3f} by"
            f" {result.classifier}, {time.perf_counter() - start:.0f} s, trusted: {result.trusted}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the data")
    data = parser.parse_args().data
    if data is None:
        print(f"Recorded shots: skipped. Pass --data, a folder that holds {', '.join(RUNS)}.")
        return
    if missing := [name for name in RUNS if not (data / name).is_dir()]:
        parser.error(f"{data} lacks {', '.join(missing)}")
    warnings.simplefilter("ignore")
    for name in RUNS:
        report(data / name)


if __name__ == "__main__":
    main()
