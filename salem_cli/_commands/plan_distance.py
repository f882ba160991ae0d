"""``salem plan`` for the distance of a surface code: of a logical circuit, or of gate counts alone."""

import argparse
from dataclasses import asdict, fields

from salem_cli._options import integer, probability
from salem_cli._report import Report, table
from salem_core._circuits import paper_noise
from salem_stim import GateCounts, plan_distance
from salem_stim._codes import DEFAULT_SAMPLED_DISTANCE

ANY_DISTANCE = "surface"
"""The ``--code`` that asks for the distances alone."""
OPTIONS = ("counts", "magic_error", "sample_up_to")

_COLUMNS = {
    "method": "",
    "distance": "",
    "physical_qubits": ",d",
    "logical_errors": ".2g",
    "logical_errors_stderr": ".1g",
    "shots": ".3g",
}
_FOOTER = (
    "ec is error correction alone, extlem mitigation that ignores the syndromes, and fine is SALEM\n"
    "logical errors are their mean number in a shot; the qubits include no factory and no routing"
)
_COUNTS = [field.name for field in fields(GateCounts)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the distance of a surface code").add_argument
    add(
        "--counts", type=_counts, metavar="qubits=N,t=N,...",
        help=f"an algorithm's size, in place of a circuit: any of {', '.join(_COUNTS)}",
    )  # fmt: skip
    add("--magic-error", type=probability, metavar="E", help="that of a factory's states (default: they are injected)")
    add(
        "--sample-up-to", type=integer(5), metavar="D",
        help=f"larger distances are extrapolated (default: {DEFAULT_SAMPLED_DISTANCE})",
    )  # fmt: skip


def report_for(counts: GateCounts, args: argparse.Namespace) -> Report:
    plan = plan_distance(
        counts,
        paper_noise(args.p),
        precision=args.precision,
        budget=args.budget,
        magic_error=args.magic_error,
        sample_up_to=args.sample_up_to or DEFAULT_SAMPLED_DISTANCE,
        workers=args.workers,
    )
    rows = [
        asdict(cost) if cost else dict.fromkeys(_COLUMNS) | {"method": method} for method, cost in plan.smallest.items()
    ]
    report = Report(_COLUMNS, rows, list(plan.warnings), draw=plan.plot)
    report.heading = (
        f"the smallest surface code for an error of {args.precision:g} within {plan.budget:.3g} shots, at p = "
        f"{args.p:g}\n"
        f"{counts.qubits:,} logical qubits, {counts.magic_blocks:,} blocks for magic states, {counts.t:,} T gates, "
        f"{counts.depth:,} time steps"
    )
    report.footer = _FOOTER
    if extrapolated := [method for method, cost in plan.smallest.items() if cost and cost.is_extrapolated]:
        sampled = max(cost.distance for cost in plan.costs if not cost.is_extrapolated)
        report.footer += f"\nextrapolated from distances {sampled - 2} and {sampled}: {', '.join(extrapolated)}"
    report.extras = {"precision": args.precision, "budget": plan.budget, "counts": asdict(counts)}
    report.extras |= {"smallest_distances": rows, "distances": [asdict(cost) for cost in plan.costs]}
    return report


def joined(codes: Report, distances: Report) -> Report:
    """The results stay those of the codes. The distances follow them, and come first in the plot."""
    parts = codes.footer, "", distances.heading, table(distances.columns, distances.results), distances.footer
    codes.footer = "\n".join(parts).rstrip()
    codes.warnings += distances.warnings
    codes.extras |= distances.extras
    codes.draw, codes.more_panels = distances.draw, [codes.draw] if codes.draw else []
    return codes


def _counts(text: str) -> dict[str, int]:
    pairs = [[part.strip() for part in each.partition("=")[::2]] for each in text.split(",")]
    if unknown := [name for name, _ in pairs if name not in _COUNTS]:
        raise argparse.ArgumentTypeError(
            f"unknown count {unknown[0]!r}: use any of {', '.join(_COUNTS)}. A Toffoli gate is 7 t, 6 cx and 2 h"
        )
    counts = {name: integer(0)(value) for name, value in pairs}
    if "qubits" not in counts or len(counts) < len(pairs):
        raise argparse.ArgumentTypeError("must give qubits, and no count twice, as in qubits=100,t=1e8,depth=1e7")
    return counts
