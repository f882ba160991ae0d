"""How often the check of the bit order refuses the shots of random devices: as they are, and in a wrong order."""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from salem_stim import RecordedShots
from salem_stim._experiment import Subject

# The devices are those of the tests, which are not installed.
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.stim_plugin.random_devices import random_run


def cases(run, rng):
    bits, measured = run.readings == 1, RecordedShots.from_measurement_arrays
    events, flips = run.circuit.compile_m2d_converter().convert(measurements=bits, separate_observables=True)
    family = run.code.split("-")[0] + " of value 1" * (run.code.startswith("repetition") and run.value == 1)
    yield "right: measurements", measured(run.readings)
    yield "right: 10 to 400 shots", measured(run.readings[: rng.integers(10, 400)])
    yield "right: some readings inverted", measured(bits ^ (rng.random(bits.shape[1]) < rng.choice([0.1, 0.5, 0.9])))
    yield "right: detection events", RecordedShots.from_arrays(events, flips)
    yield f"wrong: measurements reversed, {family}", measured(run.readings[:, ::-1])
    yield "wrong: detection events reversed", RecordedShots.from_arrays(events[:, ::-1], flips)
    if events.shape[1] % 8 == 0:
        yield (
            "wrong: detection events with each byte reversed",
            RecordedShots.from_arrays(np.packbits(events, 1), flips),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=3000)
    args, tried, refused = parser.parse_args(), Counter(), Counter()
    for seed in range(args.first_seed, args.first_seed + args.devices):
        run = random_run(seed, most_shots=20_000)
        subject = Subject(run.circuit)
        for name, shots in cases(run, np.random.default_rng(seed)):
            tried[name] += 1
            try:
                subject.open(shots)
            except ValueError as error:
                if "far better" not in str(error):
                    raise
                refused[name] += 1
    for name in sorted(tried):
        print(f"{name}: {refused[name]} of {tried[name]} refused")


if __name__ == "__main__":
    main()
