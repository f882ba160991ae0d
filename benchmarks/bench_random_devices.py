"""Whether a self-calibrated value that is trusted is also within its error bar, on devices that are drawn at random."""

import argparse
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from loky import get_reusable_executor

from salem_stim import RecordedShots, estimate

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.stim_plugin.random_devices import random_run


class Outcome(NamedTuple):
    """``pull`` and ``decoded_pull`` are the errors of the mitigated and of the decoded value, in error bars."""

    groups: list[str]
    trusted: bool
    pull: float
    decoded_pull: float
    stderr: float


def attempt(seed: int, seconds: float, is_verbose: bool) -> Outcome:
    warnings.simplefilter("ignore")
    run = random_run(seed)
    shots = RecordedShots.from_measurement_arrays(run.readings)
    options = {"postselect": run.postselect, "seconds": seconds, "workers": 1, "progress": False}
    (result,) = estimate(run.circuit, shots, calibration="self", **options)
    value, stderr = (result.value, result.stderr) if result.estimate else (np.nan, np.nan)
    groups = ["all", run.code, *run.traits, "at least 100,000 shots" if result.shots >= 1e5 else "fewer shots"]
    if is_verbose:
        kinds = [each.kind + "!" * each.exceeds(stderr) for each in result.doubts]
        found = f"{run.value:+.4f}: decoded {result.unmitigated:+.4f}, {value:+.4f} +- {stderr:.4f}"
        print(seed, *groups[1:-1], result.shots, result.classifier, found, *kinds, flush=True)
    pulls = (value - run.value) / stderr, (result.unmitigated - run.value) / stderr
    return Outcome(groups, result.trusted, *pulls, stderr)


def summary(name: str, outcomes: list[Outcome]) -> str:
    trusted = [each for each in outcomes if each.trusted]
    pulls, decoded, stderrs = np.abs([each[2:] for each in trusted]).reshape(-1, 3).T
    return (
        f"{name:24}{len(outcomes):5}{len(trusted) / len(outcomes):9.1%}{np.mean(pulls < 2):10.1%}"
        f"{np.sum(pulls > 5):10}{pulls.max(initial=0):7.1f}{np.median(stderrs):11.4f}{np.mean(decoded < 2):16.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=10_000, help="the method was tuned on seeds below 1,000")
    parser.add_argument("--seconds", type=float, default=5, help="the time budget of each run")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="prints each run")
    arguments = parser.parse_args()
    pool, seeds = get_reusable_executor(arguments.workers), range(arguments.devices)
    runs = [pool.submit(attempt, arguments.first_seed + each, arguments.seconds, arguments.verbose) for each in seeds]
    outcomes = [each.result() for each in runs]
    print(f"{'':24} runs  trusted  within 2  beyond 5  worst  error bar  decoded within 2")
    for name, _ in Counter(group for each in outcomes for group in each.groups).most_common():
        print(summary(name, [each for each in outcomes if name in each.groups]))


if __name__ == "__main__":
    main()
