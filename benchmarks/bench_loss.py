"""What each classifier makes of lost qubits, on a surface-code memory whose decoder is given no rate of loss."""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from salem_stim import RecordedShots, estimate
from salem_stim._loss import LossProgram

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.stim_plugin.circuits import memory
from tests.stim_plugin.lossy import with_loss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--distance", type=int, default=5)
    parser.add_argument("--p", type=float, default=0.003)
    parser.add_argument("--loss", type=float, default=0.005, help="for each qubit of each CX")
    parser.add_argument("--shots", type=int, default=20_000)
    parser.add_argument("--classifiers", nargs="+", default=["posterior", "correlated", "relay", "gap"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    circuit = memory(distance=arguments.distance, p=arguments.p)
    program, rng = LossProgram.of(with_loss(circuit, arguments.loss)), np.random.default_rng(0)
    program.readings(1, rng)
    start = time.process_time()
    readings = program.readings(arguments.shots, rng)
    print(f"{1e6 * (time.process_time() - start) / arguments.shots:.0f} us to simulate a shot")
    print(f"{(readings == 2).sum(axis=1).mean():.1f} lost readings in a shot")
    for classifier in arguments.classifiers:
        for name, bits in (("as they are", readings), ("lost as 0", readings == 1)):
            start, shots = time.process_time(), RecordedShots.from_measurement_arrays(bits)
            options = {"classifier": classifier, "seconds": 1, "workers": 1, "progress": False}
            (result,) = estimate(circuit, shots, calibration="self", **options)
            print(
                f"{classifier:12}{name:13}fails on {(1 - result.unmitigated) / 2:.4f}, gives {result.value:.4f} +- "
                f"{result.stderr:.4f}, trusted: {result.trusted}, {time.process_time() - start:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
