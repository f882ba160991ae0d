"""Logical error rates of the rotated surface code by each kind of sampling, with their CPU time."""

import argparse
import time

import salem_stim
from salem_cli._paper.study import surface_memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--distances", type=int, nargs="+", default=[5, 7])
    parser.add_argument("--p", type=float, default=1e-4)
    parser.add_argument("--sampling", nargs="+", default=["auto"])
    parser.add_argument("--classifier", default="auto")
    parser.add_argument("--max-shots", type=int)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    print("  d  classifier   sampling  error rate  rel. error  blowup rate     decoded  CPU s")
    for distance in args.distances:
        circuit = surface_memory(distance, args.p)
        for sampling in args.sampling:
            start = time.process_time()
            found = salem_stim.calibrate(
                circuit,
                classifier=args.classifier,
                sampling=sampling,
                max_shots=args.max_shots,
                seed=args.seed,
                workers=1,
            )
            seconds = time.process_time() - start
            (rate,), (error,) = found.logical_error_rates, found.logical_error_rate_stderrs
            print(
                f"{distance:>3} {found.classifier:>11} {found.sampling:>10} {rate:>11.3e}"
                f" {error / (rate or error):>11.1%}"
                f" {found._postprocessors('fine')[0].cost.blowup_rate:>12.2f} {found.shots:>11,} {seconds:>6.1f}",
                *found.warnings,
                flush=True,
            )


if __name__ == "__main__":
    main()
