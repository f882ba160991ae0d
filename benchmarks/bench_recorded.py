"""Google Quantum AI's Sycamore memories of five rounds, mitigated on the odd shots with the gap classifier.

The data (Nature 614, 676 (2023); CC BY 4.0) is not in this repository. ``--data`` names a folder that holds
sycamore_d3_r05 and sycamore_d5_r05, each with circuit_noisy.stim, detection_events.b8 and obs_flips_actual.01.
"""

import argparse
import warnings
from pathlib import Path

import stim

from salem_stim import RecordedShots, estimate


def report(folder: Path) -> None:
    circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    events = stim.read_shot_data_file(
        path=folder / "detection_events.b8", format="b8", num_detectors=circuit.num_detectors
    )
    flips = stim.read_shot_data_file(path=folder / "obs_flips_actual.01", format="01", num_observables=1)
    even, odd = (RecordedShots.from_arrays(events[start::2], flips[start::2]) for start in (0, 1))
    for source, calibration in [("the circuit's noise", None), ("the even shots", even)]:
        options = {"calibration": calibration, "classifier": "gap", "seed": 1, "workers": 1}
        for result in estimate(circuit, odd, methods=["extlem", "fine"], **options):
            print(
                f"{folder.name}, {result.method} from {source}: {result.value:.3f} +- {result.stderr:.3f},"
                f" decoded {result.unmitigated:.3f}, {len(result.warnings)} warning(s)"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the data")
    data = parser.parse_args().data
    if data is None:
        print("Recorded shots: skipped. Pass --data, a folder that holds sycamore_d3_r05 and sycamore_d5_r05.")
        return
    folders = [data / f"sycamore_d{distance}_r05" for distance in (3, 5)]
    if missing := [str(folder) for folder in folders if not folder.is_dir()]:
        parser.error(f"no such folder: {', '.join(missing)}")
    warnings.simplefilter("ignore")  # They are counted in the output.
    for folder in folders:
        report(folder)


if __name__ == "__main__":
    main()
