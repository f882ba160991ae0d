"""``salem plan`` for a logical circuit in OpenQASM or QPY: what it costs in each code, and in none."""

import argparse
import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from salem_cli._commands import plan_distance
from salem_cli._report import Report, Row
from salem_core._circuits import CODES, GateCounts, paper_noise, surface_distance
from salem_core._doubts import about, messages
from salem_core._mitigation import get_method
from salem_stim import surface_code
from salem_stim._inputs import content_suffix

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from salem_qiskit import Forecast

_COLUMNS = {"code": "", "method": "", "physical_qubits": "d", "overhead": ".4g", "shots": ".3g"}
_OTHERS = (
    "characterization",
    "basis",
    "volume",
    "width",
    "space_time",
    "rounds",
    "dem",
    "decoder",
    "postselect",
)
_UNENCODED = "none"
# Characterizing the small codes for more gates than this takes minutes, and none of them could run so many.
_MAX_SMALL_CODE_GATES = 100_000


def is_logical_circuit(name: str | None) -> bool:
    return name is not None and content_suffix(Path(name)) in (".qasm", ".qasm2", ".qasm3", ".qpy")


def run(args: argparse.Namespace) -> Report:
    """One code if it is named, and else each of the small codes and the distance of a surface code."""
    if args.p is None:
        raise ValueError(f"give --p, the error rate of a two-qubit gate, to plan for {args.file or 'these counts'}")
    if given := [name for name in _OTHERS if getattr(args, name)] + ["classifier"] * (args.classifier != "auto"):
        raise ValueError(f"--{given[0].replace('_', '-')} does not apply to a logical circuit")
    _check_options(args)
    if args.counts:
        return plan_distance.report_for(GateCounts(**args.counts), args)
    # Qiskit takes a while to import, which the other commands do not need.
    from salem_cli._logical_files import read_logical_circuit

    circuit = read_logical_circuit(Path(args.file))
    if args.code not in (None, plan_distance.ANY_DISTANCE):
        return _codes(circuit, args)
    if args.code:
        return _distances(circuit, args)
    if circuit.size() > _MAX_SMALL_CODE_GATES:
        report = _distances(circuit, args)
        report.warnings.append("the small codes are left out for a circuit of this size: name one with --code")
        return report
    report = _codes(circuit, args)
    try:
        return plan_distance.joined(report, _distances(circuit, args))
    except (ValueError, ImportError) as error:
        report.warnings.append(f"no distance of a surface code was planned: {error}")
        return report


def _distances(circuit: "QuantumCircuit", args: argparse.Namespace) -> Report:
    from salem_qiskit import count_gates

    return plan_distance.report_for(count_gates(circuit, precision=args.precision), args)


def _check_options(args: argparse.Namespace) -> None:
    """Refuses those that would be ignored."""
    if args.counts and args.file:
        raise ValueError("give either a circuit or --counts, not both")
    if args.counts or args.code == plan_distance.ANY_DISTANCE:
        subject, unused = "the plan of a distance", ["method", "threshold", "observable"]
        unused += ["code"] * (args.code != plan_distance.ANY_DISTANCE)
    else:
        subject, unused = f"--code {args.code}", ["budget", "sample_up_to"] if args.code else []
        unused += ["magic_error"] * (args.code in CODES)
    if given := [name for name in unused if getattr(args, name) is not None]:
        raise ValueError(f"--{given[0].replace('_', '-')} does not apply to {subject}")


def _codes(circuit: "QuantumCircuit", args: argparse.Namespace) -> Report:
    from salem_qiskit import SalemEstimator

    noise, distance = paper_noise(args.p), surface_distance(args.code)
    pubs = [(circuit, args.observable)] if args.observable else [circuit]
    forecasts, failures = {}, {}
    for code, method in product([args.code] if args.code else CODES, args.method or ["inv-rej"]):
        estimator = SalemEstimator(
            code=surface_code(distance, magic_error=args.magic_error) if distance else code,
            noise=noise,
            method=method,
            threshold=args.threshold,
            workers=args.workers,
        )
        try:
            (forecasts[code, method],) = estimator.plan(pubs, precision=args.precision)
        except ValueError as error:
            failures[code] = str(error)
    if not forecasts:
        raise ValueError("; ".join(dict.fromkeys(failures.values())))
    report = _compared(forecasts, args)
    report.warnings += [f"{code} cannot run it: {reason}" for code, reason in failures.items()]
    return report


def _compared(forecasts: dict[tuple[str, str], "Forecast"], args: argparse.Namespace) -> Report:
    """With a row for mitigation on bare qubits. Only the unbiased methods are compared with that."""
    subject = "each observable" if args.observable else "each measured bit string's probability"
    heading = f"{args.file} at p = {args.p:g}: shots for a standard error of {args.precision:g} in {subject}"
    report = Report(_COLUMNS, heading=heading)
    for (code, method), each in forecasts.items():
        report.results.append(_row(code, method, each.physical_qubits, each.overhead, each.shots))
        report.warnings += messages(about(code, (doubt for doubt in each.doubts if doubt.kind != "cost")))
    unbiased = [row for row in report.results if get_method(row["method"]).inverts]
    best = min(unbiased, key=lambda row: row["overhead"], default=None)
    bare = min(forecasts.values(), key=lambda each: (each.unencoded_overhead, math.isnan(each.unencoded_shots)))
    report.results.append(_row(_UNENCODED, "pec", bare.unencoded_qubits, bare.unencoded_overhead, bare.unencoded_shots))
    helps = best and best["overhead"] < bare.unencoded_overhead
    if best:
        report.footer = (
            f"the cheapest code is {best['code']}, and it {'beats' if helps else 'does not beat'} using no code"
        )
    report.extras = {"precision": args.precision, "best_code": best and best["code"], "error_correction_helps": helps}
    report.extras["unencoded_overhead"] = bare.unencoded_overhead
    report.draw = lambda ax: _draw(report.results, ax)
    return report


def _row(*values: Any) -> Row:
    return dict(zip(_COLUMNS, values, strict=True))


def _draw(rows: list[Row], ax: Any) -> None:
    finite = [row for row in rows if math.isfinite(row["overhead"])]
    ax.barh([f"{row['code']}, {row['method']}" for row in finite], [row["overhead"] for row in finite], log=True)
    ax.set_xlabel("shot overhead")
