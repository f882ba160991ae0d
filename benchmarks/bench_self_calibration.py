"""How often self-calibration's two-sigma interval holds the true value, on devices that are not their model."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np

from salem_stim import estimate

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.stim_plugin.circuits import memory
from tests.stim_plugin.devices import DEVICES, run

MODELS = {
    "surface-3": (memory(distance=3, p=8e-3, rounds=5), "posterior"),
    "surface-5": (memory(distance=5, p=6e-3), "gap"),
    "repetition-3": (memory("repetition_code:memory", distance=3, p=2e-2, rounds=4), "table"),
}
VALUES = (0, 0.3, -0.9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50, help="for each model, device and value")
    parser.add_argument("--shots", type=int, default=20_000, help="in each run")
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=["surface-3", "repetition-3"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = iter(range(1000, sys.maxsize))
    for name in arguments.models:
        model, classifier = MODELS[name]
        print(f"{name}, {classifier}: coverage at the values {VALUES}, and in all; error bar and decoded bias at -0.9")
        for device, circuits_of in DEVICES.items():
            circuits, covered = circuits_of(model), []
            for value in VALUES:
                runs = (
                    (seed := next(seeds), run(circuits, arguments.shots, value, seed)) for _ in range(arguments.runs)
                )
                options = {"calibration": "self", "classifier": classifier, "workers": 1}
                results = [estimate(model, shots, seed=seed, **options)[0] for seed, shots in runs]
                covered.append(np.mean([abs(each.value - value) < 2 * each.stderr for each in results]))
            stderr, bias = np.mean([(each.stderr, each.unmitigated - value) for each in results], axis=0)
            shares = " ".join(f"{each:5.0%}" for each in covered)
            print(f"  {device:12}{shares} {np.mean(covered):7.1%} {stderr:8.4f} {bias:+7.3f}", flush=True)


if __name__ == "__main__":
    main()
