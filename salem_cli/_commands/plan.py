"""``salem plan``: the cost and the reach of each method, with no experiment run."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from salem_cli._commands import plan_codes, plan_distance
from salem_cli._commands.plan_sources import Source, read_source
from salem_cli._commands.unencoded import Unencoded
from salem_cli._inputs import add_model
from salem_cli._options import add_methods, add_plot, integer, probability
from salem_cli._report import BOUND_NOTE, AtLeast, AtMost, Report, Row
from salem_core import METHODS
from salem_core._circuits import CODES, surface_distance
from salem_core._execution import check_positive
from salem_core.analysis import Scaling, best_method, physical_scalings, volume_boost
from salem_core.plots import plot_errors

HELP = "predict each method's overhead, shots, bias and largest volume, or the code distance that an algorithm needs"

# The paper's allowance: this many error-corrected shots for each that an error-free device would need.
_DEFAULT_OVERHEAD = 100
_COLUMNS = {
    "method": "",
    "observable": "d",
    "logical_error_rate": ".3e",
    "overhead": ".4g",
    "blowup_rate": ".3f",
    "shots": ".3g",
    "bias": ".2g",
    "total_error": ".2g",
    "largest_volume": ".4g",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help="a circuit in stim, OpenQASM or QPY, or a saved characterization (default: a memory)",
    )
    add("--characterization", metavar="FILE", help="another way to name a saved characterization")
    add(
        "--code", type=_code,
        help=f"{', '.join(CODES)} (default: steane); for a logical circuit also surface-D, or surface to find D",
    )  # fmt: skip
    add("--basis", type=str.lower, choices=["z", "x"], help="its stored state (default: z)")
    add(
        "--p",
        type=probability,
        help="error rate of a two-qubit gate; with a stim circuit or a characterization, that of the unencoded qubit",
    )
    add("--volume", "--repeat", type=integer(1), metavar="V", help="cycles, copies of the circuit, or layers")
    add("--width", type=integer(1), metavar="W", help="how many of them run side by side (default: 1)")
    add("--precision", "--accuracy", type=float, default=0.01, help="the error to allow (default: 0.01)")
    add("--budget", "--shots", type=integer(1), metavar="N", help="QPU time in full shots (default: 100/precision^2)")
    add_methods(parser, METHODS)
    parser.set_defaults(method=None)
    add("--space-time", type=float, metavar="X", help="unencoded shots that cost as much as one encoded shot")
    add("--rounds", type=integer(1), metavar="R", help="unencoded gates that one unit of the volume stands for")
    add_model(parser)
    plan_distance.add_arguments(parser)
    add_plot(parser, "the total error against the volume or, for a logical circuit, the shots against the qubits")


def run(args: argparse.Namespace) -> Report:
    if not 1e-100 < args.precision < 1:
        raise ValueError(f"--precision must lie between 0 and 1, not {args.precision}")
    if args.counts or plan_codes.is_logical_circuit(args.file):
        return plan_codes.run(args)
    if args.code not in (None, *CODES) or any(getattr(args, name) is not None for name in plan_distance.OPTIONS):
        raise ValueError("a large surface code and its options need a logical circuit in OpenQASM or QPY, or --counts")
    if args.space_time is not None:
        check_positive("--space-time", args.space_time)
    if (args.width or 1) > (args.volume or 1):
        raise ValueError(f"--width {args.width} needs a --volume of at least as much")
    source, accuracy = read_source(args), args.precision
    volume, budget = source.volume, args.budget or round(_DEFAULT_OVERHEAD / accuracy**2)
    groups = [[replace(each, width=args.width or each.width) for each in group] for group in source.scalings]
    given = {"error_rate": args.p, "space_time": args.space_time, "gates": args.rounds}
    unencoded = source.unencoded._replace(**{key: value for key, value in given.items() if value is not None})
    physical: Sequence[Scaling] = ()
    if unencoded.error_rate is not None and unencoded.space_time is not None:
        physical = physical_scalings(unencoded.error_rate, unencoded.space_time, gates=unencoded.gates)

    def row(scaling: Scaling) -> Row:
        boost = volume_boost(scaling, physical[0], accuracy, budget) if physical else None
        return _row(scaling, volume, accuracy, budget) | {"volume_boost": boost}

    report = Report(_COLUMNS, warnings=list(source.warnings))
    for observable, group in enumerate(groups):
        error = source.rate_errors[observable] if source.rate_errors else 0.0
        own = {"observable": observable, "logical_error_rate_stderr": error, "rate_is_bound": False}
        rows = [row(each) | own for each in group]
        report.results += map(_as_bounds, rows) if observable in source.bounded else rows
    # One method serves all observables of a shot, so the hardest observable decides.
    hardest = max(groups, key=lambda group: group[0].error_rate)
    report.heading = (
        f"{source.name}, volume {volume:.6g} ({source.unit}): shots for a standard error of {accuracy:g}; "
        f"total error and largest volume for a budget of {budget:.4g} shots"
    )
    report.extras = {"volume": volume, "precision": accuracy, "budget": budget, "best_method": None}
    report.extras |= {"error_correction_helps": None, "physical": list(map(row, physical))}
    if groups.index(hardest) in source.bounded:
        report.footer = "no method is ranked, since only a bound on the logical error rate is known"
    else:
        best = best_method(hardest, volume, accuracy, budget)
        helps = best_method([*physical, best], volume, accuracy, budget) is best if physical else None
        report.footer = f"best method: {best.method}\n{_verdict(helps, physical, unencoded, volume, accuracy, budget)}"
        report.warnings += _warnings(best, source, accuracy, budget)
        report.extras |= {"best_method": best.method, "error_correction_helps": helps}
    report.footer += f"\n{BOUND_NOTE}" * bool(source.bounded)

    def draw(ax: Any) -> None:
        plot_errors(ax, [*physical, *hardest], accuracy, budget)
        ax.set(xlabel=f"volume ({source.unit})", title=f"budget of {budget:.4g} shots")

    report.draw = draw
    return report


def _code(name: str) -> str:
    if not (name in (*CODES, plan_distance.ANY_DISTANCE) or surface_distance(name)):
        raise argparse.ArgumentTypeError(f"invalid choice: {name!r}: use {', '.join(CODES)}, surface-D or surface")
    return name


def _row(scaling: Scaling, volume: int, accuracy: float, budget: int) -> Row:
    shots = scaling.shots(volume, accuracy)
    return {
        "method": scaling.method,
        "logical_error_rate": scaling.error_rate,
        "overhead": scaling.overhead(volume),
        "log_overhead": scaling.log_overhead(volume),
        "blowup_rate": scaling.blowup_rate(volume),
        "shots": shots,
        "expected_stderr": math.sqrt(scaling.variance(volume, 1) / shots),
        "bias": scaling.bias(volume),
        "characterization_error": volume * scaling.channel_error,
        "total_error": scaling.total_error(volume, budget),
        "largest_volume": scaling.largest_volume(accuracy, budget),
        "threshold": scaling.threshold,
    }


def _as_bounds(row: Row) -> Row:
    """Marks the figures that follow from an upper bound on the logical error rate."""
    upper = {key: AtMost(row[key]) for key in ("logical_error_rate", "overhead", "shots", "total_error")}
    exact_or_bound = AtMost(row["bias"]) if row["bias"] else 0.0
    others = {"bias": exact_or_bound, "largest_volume": AtLeast(row["largest_volume"]), "blowup_rate": None}
    return row | upper | others | {"rate_is_bound": True}


def _verdict(
    helps: bool | None, physical: Sequence[Scaling], unencoded: Unencoded, volume: int, accuracy: float, budget: int
) -> str:
    if helps is None:
        return "to compare with physical mitigation, give --p and --space-time, and --rounds if it is not 1"
    em = physical[1]
    return (
        f"here error correction {'beats' if helps else 'does not beat'} physical mitigation, with its total error of "
        f"{em.total_error(volume, budget):.2g} and largest volume of {em.largest_volume(accuracy, budget):.4g} "
        f"(--p {unencoded.error_rate:g} --space-time {unencoded.space_time:.4g} --rounds {unencoded.gates})"
    )


def _warnings(best: Scaling, source: Source, accuracy: float, budget: int) -> list[str]:
    reach = best.largest_volume(accuracy, budget)
    if reach < source.volume:
        return [
            f"no method is within {accuracy:g} at this volume and budget; {best.method} gets furthest, to {reach:.4g}"
        ]
    if (error := source.volume * best.channel_error) > accuracy / 2:
        return [
            f"the plan takes the characterization as exact, but its sampling would add {error:.2g} to the error bar "
            f"of {best.method}: the experiment needs one from about {(2 * error / accuracy) ** 2:.2g} times the shots"
        ]
    return []
