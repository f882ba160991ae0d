"""``salem estimate``: mitigate a stim circuit, on simulated or recorded shots."""

import argparse
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Literal

from salem_cli._inputs import add_model, add_recorded, model_options, recorded_shots
from salem_cli._options import add_methods, add_plot, add_protocols, integer, probability, protocol_of
from salem_cli._report import (
    BOUND_NOTE,
    RESULT_COLUMNS,
    AtMost,
    Report,
    Row,
    estimate_row,
    table,
    trust_row,
)
from salem_core import NoEstimateError
from salem_core.plots import plot_agreement
from salem_stim import Calibration, RecordedShots, Result, estimate

HELP = "mitigate the observables of a stim circuit, on simulated or recorded shots"

_KEYS = ("unmitigated", "logical_error_rate", "rate_is_bound", "overhead", "blowup_rate", "saving", "classifier")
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
    parser.add_argument("circuit", metavar="CIRCUIT.stim", help="a stim circuit, or an error model alone")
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
        [_row(result) | {"classes": list(map(asdict, result.classes))} for result in results],
        heading=f"classifier: {results[0].classifier}. {results[0].classifier_reason}",
        footer=BOUND_NOTE * any(result.rate_is_bound for result in results),
        extras={"classifier": results[0].classifier},
        ideal=None if recorded or args.observable else 1.0,
    )
    if args.self_calibrate:
        report.heading += f"\nself-calibrated on {results[0].shots:,} shots"
    if args.distribution:
        rows = [_row(result) | {"outcome": result.outcome} for result in found if result.outcome is not None]
        report.extras["distribution"] = rows
        report.footer += "\n" * bool(report.footer) + _distribution_table(rows, args.method)
    # The last method is the strongest by default.
    shown = {result.name: result for result in results if result.classes}
    report.more_panels = [partial(_draw_classes, result) for result in list(shown.values())[:_SHOWN_OBSERVABLES]]
    return report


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


def _row(result: Result) -> Row:
    row: Row = {"method": result.method, "observable": result.observable, "name": result.name}
    row |= estimate_row(result.estimate, result.shots) | {key: getattr(result, key) for key in _KEYS}
    row |= trust_row(result.trusted, result.doubts)
    bounded: Row = {"logical_error_rate": AtMost(result.logical_error_rate), "blowup_rate": None}
    return row | bounded if result.rate_is_bound else row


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
