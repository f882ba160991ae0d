"""``salem estimate``: mitigate a stim circuit, on simulated or recorded shots."""

import argparse
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Literal

from salem_cli._commands import estimate_statistics
from salem_cli._inputs import add_model, add_recorded, model_options, recorded_shots
from salem_cli._options import add_methods, add_plot, add_protocols, integer, probability, protocol_of
from salem_cli._report import (
    BOUND_NOTE,
    RESULT_COLUMNS,
    Report,
    Row,
    result_row,
    table,
)
from salem_core import NoEstimateError
from salem_core.plots import plot_agreement
from salem_stim import Calibration, RecordedShots, Result, estimate
from salem_stim._sinter import holds_statistics

HELP = "mitigate the observables of a stim circuit, on simulated or recorded shots, or what sinter collected"

_DISTRIBUTION_COLUMNS = {
    "method": "",
    "outcome": "",
    "unmitigated": ".5f",
    "value": ".5f",
    "stderr": "#.2g",
    "trusted": "",
}
# The table shows the likeliest so many outcomes of each method, and the plot the classes of so many observables.
_SHOWN_OUTCOMES, _SHOWN_OBSERVABLES = 32, 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "circuit", metavar="CIRCUIT.stim", help="a stim circuit, an error model alone, or sinter's STATS.csv"
    )
    parser.add_argument("more", nargs="*", default=[], metavar="STATS.csv", help="further files of sinter's statistics")
    parser.add_argument(
        "--against", metavar="KEY", help="of sinter's metadata, to plot against (default: the swept one)"
    )
    add_methods(parser, ["extlem", "inv-rej", "fine"])
    add_protocols(parser)
    add_model(parser)
    parser.add_argument("--distribution", action="store_true", help="also gives the probability of each outcome")
    parser.add_argument("--characterization", metavar="FILE", help="from `salem characterize`")
    parser.add_argument("--shots", type=integer(1), metavar="N", help="shots to simulate (default: up to 100000)")
    parser.add_argument("--repeat", type=integer(1), default=1, metavar="V", help="copies that a simulated shot chains")
    add_recorded(parser, "recorded shots to mitigate")
    add_recorded(parser, "other recorded shots, of known outcome, to calibrate on", "calibration-")
    parser.add_argument(
        "--calibration-fraction", type=probability, metavar="F",
        help="calibrates on this share of the recorded shots, which must have a known outcome, and mitigates the rest",
    )  # fmt: skip
    add_plot(parser, "the estimates, and each class's value in recorded shots,")


def run(args: argparse.Namespace) -> Report:
    if holds_statistics(Path(args.circuit)):
        _check_options_for_statistics(args)
        return estimate_statistics.run([Path(each) for each in (args.circuit, *args.more)], args)
    if args.more or args.against:
        extra = f"a second file, {args.more[0]}," if args.more else "--against"
        raise ValueError(f"{extra} goes only with sinter's statistics, and {args.circuit} holds none: leave it out")
    recorded, calibration = _shots_and_calibration(args)
    found = estimate(
        Path(args.circuit), recorded or args.shots, methods=args.method, calibration=calibration,
        distribution=args.distribution, repeat=args.repeat, classes=args.classes, protocol=protocol_of(args),
        threshold=args.threshold, seed=args.seed, workers=args.workers, checkpoint=args.checkpoint,
        **model_options(args),
    )  # fmt: skip
    if not any(result.estimate for result in found):
        raise NoEstimateError(found[-1].warnings[-1])
    results = [result for result in found if result.outcome is None]
    is_named = any(result.name != f"L{result.observable}" for result in results)
    label = {"name": ""} if is_named else {"observable": "d"}
    report = Report(
        {"method": "", **label, "unmitigated": ".4f", **RESULT_COLUMNS, "saving": ".3g"},
        [result_row(result) | {"classes": list(map(asdict, result.classes))} for result in results],
        heading=f"classifier: {results[0].classifier}. {results[0].classifier_reason}",
        footer=BOUND_NOTE * any(result.rate_is_bound for result in results),
        extras={"classifier": results[0].classifier},
        ideal=None if recorded or args.observable else 1.0,
    )
    if args.self_calibrate:
        report.heading += f"\nself-calibrated on {results[0].shots:,} shots"
    if args.distribution:
        rows = [result_row(result) | {"outcome": result.outcome} for result in found if result.outcome is not None]
        report.extras["distribution"] = rows
        report.footer += "\n" * bool(report.footer) + _distribution_table(rows, args.method)
    # The last method is the strongest by default.
    shown = {result.name: result for result in results if result.classes}
    report.more_panels = [partial(_draw_classes, result) for result in list(shown.values())[:_SHOWN_OBSERVABLES]]
    return report


def _check_options_for_statistics(args: argparse.Namespace) -> None:
    add_arguments(parser := argparse.ArgumentParser())
    for name, default in vars(parser.parse_args(["STATS.csv"])).items():
        if name not in ("circuit", "more", *estimate_statistics.OPTIONS) and getattr(args, name) != default:
            raise ValueError(
                f"--{name.replace('_', '-')} is for a circuit, and not for sinter's statistics: leave it out"
            )


def _shots_and_calibration(
    args: argparse.Namespace,
) -> tuple[RecordedShots | None, Calibration | RecordedShots | Literal["self"] | None]:
    recorded, known = recorded_shots(args), recorded_shots(args, "calibration-")
    if recorded and args.shots:
        raise ValueError("--shots simulates shots, so it cannot be used with recorded ones")
    sources = {
        "--characterization": args.characterization,
        "shots to calibrate on": known,
        "--calibration-fraction": args.calibration_fraction is not None,
        "--self-calibrate": args.self_calibrate,
    }
    if len(given := [name for name, value in sources.items() if value]) > 1:
        raise ValueError(f"give either {given[0]} or {given[1]}, not both")
    if args.calibration_fraction is not None:
        if recorded is None:
            raise ValueError("--calibration-fraction splits recorded shots: give --dets, --measurements or --counts")
        known, recorded = recorded.split(args.calibration_fraction)
    if args.characterization:
        return recorded, Calibration.load(args.characterization)
    return recorded, "self" if args.self_calibrate else known


def _distribution_table(rows: list[Row], methods: list[str]) -> str:
    shown: list[Row] = []
    for method in methods:
        own = sorted((row for row in rows if row["method"] == method), key=lambda row: -(row["value"] or 0))
        shown += sorted(own[:_SHOWN_OUTCOMES], key=lambda row: row["outcome"])
    which = "" if len(shown) == len(rows) else f" (the likeliest {_SHOWN_OUTCOMES} outcomes; --json gives all)"
    return f"\ndistribution, with the lowest observable first{which}\n{table(_DISTRIBUTION_COLUMNS, shown)}"


def _draw_classes(result: Result, ax: Any) -> None:
    plot_agreement(ax, result.classes, (result.value, result.stderr) if result.estimate else None)
    ax.set_title(f"{result.name}, by class of syndromes")
