"""``salem characterize``: calibrate a stim circuit once, for later estimates and plans."""

import argparse
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from salem_cli._inputs import add_model, add_recorded, model_options, recorded_shots
from salem_cli._options import add_plot, integer
from salem_cli._report import BOUND_NOTE, Report
from salem_core._execution import check_writable
from salem_core.plots import plot_classes
from salem_stim._calibration import DEFAULT_PRECISION, SAMPLINGS, Calibration, calibrate

HELP = "measure a stim circuit's logical errors by class of syndrome, and save the result"

_COLUMNS = {
    "observable": "d",
    "class": "d",
    "probability": ".3e",
    "probability_stderr": ".1e",
    "error_rate": ".3e",
    "error_rate_stderr": ".1e",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("circuit", metavar="CIRCUIT.stim", help="a stim circuit, or an error model alone")
    parser.add_argument("-o", "--out", "--output", required=True, metavar="FILE", help="where to save it")
    add_model(parser)
    parser.add_argument(
        "--sampling", choices=SAMPLINGS, default="auto",
        help="how to simulate; auto turns to importance sampling where failures are rare (default: auto)",
    )  # fmt: skip
    parser.add_argument(
        "--precision", type=float, default=DEFAULT_PRECISION,
        help=f"relative error of the logical error rate at which to stop simulating (default: {DEFAULT_PRECISION})",
    )  # fmt: skip
    parser.add_argument(
        "--max-shots", type=integer(4), metavar="N", help="most shots to simulate (default: by --seconds)"
    )
    add_recorded(parser, "recorded shots of known outcome, in place of simulated ones")
    add_plot(parser, "the classes")


def run(args: argparse.Namespace) -> Report:
    shot_files = [args.dets, args.obs, args.measurements, args.sweep, args.counts]
    _check_output(Path(args.out), [args.circuit, args.dem, *shot_files])
    if args.plot is not None and Path(args.plot).resolve() == Path(args.out).resolve():
        raise ValueError(f"--plot and --out both name {args.out}: give each its own file")
    recorded = recorded_shots(args)
    if recorded and args.max_shots:
        raise ValueError("--max-shots limits simulated shots, so it cannot be used with recorded ones")
    if args.self_calibrate and not recorded:
        raise ValueError("--self-calibrate needs the shots of a run: give --dets, --measurements or --counts")
    calibration = calibrate(
        Path(args.circuit), recorded=recorded, self_calibrate=args.self_calibrate, precision=args.precision,
        max_shots=args.max_shots, seed=args.seed, workers=args.workers, checkpoint=args.checkpoint,
        sampling=args.sampling, **model_options(args),
    )  # fmt: skip
    calibration.save(args.out)
    rates = calibration.logical_error_rates
    errors = calibration.logical_error_rate_stderrs
    summary = ", ".join(
        f"<{rate:.1e}" if is_bound else f"{rate:.3e} +- {error:.1e}"
        for rate, error, is_bound in zip(rates, errors, calibration.rates_are_bounds, strict=True)
    )
    return Report(
        _COLUMNS,
        [
            {"observable": observable, "class": index, **asdict(each)}
            for observable in range(len(rates))
            for index, each in enumerate(calibration.classes(observable))
        ],
        list(calibration.warnings),
        f"saved {args.out}: {calibration.shots} shots, classifier {calibration.classifier}, "
        f"{calibration.sampling} sampling; logical error rate {summary}"
        + (f"; post-selection keeps {calibration.acceptance:.2%}" if calibration._view.postselected else ""),
        {
            "classifier": calibration.classifier,
            "observables": calibration.observables,
            "acceptance": calibration.acceptance,
            "shots": calibration.shots,
            "sampling": calibration.sampling,
            "logical_error_rates": rates,
            "logical_error_rate_stderrs": errors,
            "rates_are_bounds": calibration.rates_are_bounds,
        },
        footer=BOUND_NOTE * any(calibration.rates_are_bounds),
        draw=partial(_draw, calibration),
    )


def _draw(calibration: Calibration, ax: Any) -> None:
    count = len(calibration.logical_error_rates)
    for observable in range(count):
        rows = [(each.probability, each.error_rate, each.error_rate_stderr) for each in calibration.classes(observable)]
        plot_classes(ax, *zip(*rows, strict=True), label=f"observable {observable}" if 1 < count <= 10 else None)


def _check_output(out: Path, inputs: list[str | None]) -> None:
    """Finds out before the shots are taken."""
    check_writable(out)
    if any(name is not None and Path(name).resolve() == out.resolve() for name in inputs):
        raise ValueError(f"{out} is one of the inputs, and would be overwritten")
