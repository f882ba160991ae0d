"""Logical error rates of the surface code by each kind of sampling: their cost, and checks of their error bars."""

import argparse
import time

import numpy as np

import salem_stim
from salem_cli._paper.study import surface_memory


def calibrated(args: argparse.Namespace, distance: int, p: float, sampling: str, seed: int) -> salem_stim.Calibration:
    options = {"classifier": args.classifier, "max_shots": args.max_shots, "seed": seed, "workers": 1}
    return salem_stim.calibrate(surface_memory(distance, p), sampling=sampling, **options)


def rate_of(found: salem_stim.Calibration) -> tuple[float, float]:
    return found.logical_error_rates[0], found.logical_error_rate_stderrs[0]


def rates(args: argparse.Namespace, distance: int, sampling: str) -> str:
    start = time.process_time()
    found = calibrated(args, distance, args.p, sampling, args.seed)
    (rate, error), seconds = rate_of(found), time.process_time() - start
    return (
        f"{found.sampling}, {rate:.2e} +- {error / (rate or error):.1%}, blowup rate "
        f"{found._postprocessors('fine')[0].cost.blowup_rate:.2f}, {found.shots:,} decoded, {seconds:.1f} CPU-s "
        + " ".join(found.warnings)
    )


def coverage(args: argparse.Namespace, distance: int, sampling: str) -> str:
    """Every sampling is unbiased, so the mean over the seeds stands for the true rate."""
    found, errors = np.transpose(
        [rate_of(calibrated(args, distance, args.p, sampling, seed)) for seed in range(args.seeds)]
    )
    deviations = (found - found.mean()) / errors
    return (
        f"mean {found.mean():.3e}, scatter {found.std() / found.mean():.1%}, error bar "
        f"{errors.mean() / found.mean():.1%}; "
        f"95% intervals cover {np.mean(np.abs(deviations) < 1.96):.1%}, and are too low in "
        f"{np.mean(deviations < -1.96):.1%}"
    )


def extrapolation(args: argparse.Namespace, distance: int, sampling: str) -> str:
    """Direct sampling at higher noise, fitted by log(rate) = a + b p + (d + 1) / 2 log(p), the lowest order's power."""
    noises, order = np.array([4e-3, 5e-3, 6e-3]), (distance + 1) / 2
    direct = np.array([rate_of(calibrated(args, distance, p, "direct", args.seed)) for p in noises])
    line = np.polyfit(noises, np.log(direct[:, 0] / noises**order), 1, w=direct[:, 0] / direct[:, 1])
    return f"extrapolated {np.exp(np.polyval(line, args.p)) * args.p**order:.2e}; {rates(args, distance, sampling)}"


PARTS = {part.__name__: part for part in (rates, coverage, extrapolation)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, default="rates")
    parser.add_argument("--distances", type=int, nargs="+", default=[5, 7])
    parser.add_argument("--p", type=float, default=1e-4)
    parser.add_argument("--sampling", nargs="+", default=["auto"])
    parser.add_argument("--classifier", default="gap")
    parser.add_argument("--max-shots", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=200)
    args = parser.parse_args()
    for distance in args.distances:
        for sampling in args.sampling:
            print(f"d = {distance}, {sampling}: {PARTS[args.part](args, distance, sampling)}", flush=True)


if __name__ == "__main__":
    main()
