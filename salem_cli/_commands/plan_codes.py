"""``salem plan`` for a logical circuit in OpenQASM or QPY: what it costs in each code, and in none."""

import argparse
import io
import math
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

from salem_cli._report import Report, Row
from salem_core._circuits import CODES, paper_noise
from salem_stim._inputs import content_suffix, open_binary, read_text

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_COLUMNS = {"code": "", "method": "", "physical_qubits": "d", "overhead": ".4g", "shots": ".3g"}
_QPY_MAGIC = b"QISKIT"
_OTHERS = (
    "characterization",
    "basis",
    "volume",
    "width",
    "budget",
    "space_time",
    "rounds",
    "dem",
    "decoder",
    "postselect",
)
_UNENCODED = "none"


def is_logical_circuit(name: str | None) -> bool:
    return name is not None and content_suffix(Path(name)) in (".qasm", ".qasm2", ".qasm3", ".qpy")


def run(args: argparse.Namespace) -> Report:
    # Qiskit takes a while to import, which the other commands do not need.
    from salem_qiskit import SalemEstimator

    if args.p is None:
        raise ValueError(f"give --p, the error rate of a two-qubit gate, to plan for {args.file}")
    if given := [name for name in _OTHERS if getattr(args, name)] + ["classifier"] * (args.classifier != "auto"):
        raise ValueError(f"--{given[0].replace('_', '-')} does not apply to a logical circuit")
    circuit, noise = _read(Path(args.file)), paper_noise(args.p)
    pubs = [(circuit, args.observable)] if args.observable else [circuit]
    report, failures, unencoded = Report(_COLUMNS), [], None
    for code in [args.code] if args.code else CODES:
        for method in args.method or ["inv-rej"]:
            estimator = SalemEstimator(
                code=code, noise=noise, method=method, threshold=args.threshold, workers=args.workers
            )
            try:
                (forecast,) = estimator.plan(pubs, precision=args.precision)
            except ValueError as error:
                failures.append(f"{code} cannot run it: {error}")
                continue
            figures = {name: getattr(forecast, name) for name in ("physical_qubits", "overhead", "shots")}
            report.results.append({"code": code, "method": method, **figures})
            report.warnings += [
                f"{code}: {each}" for each in forecast.warnings if not each.startswith("encoding loses")
            ]
            unencoded = min(unencoded or math.inf, forecast.unencoded_overhead)
    if unencoded is None:
        raise ValueError(failures[0])
    report.warnings += failures
    return _compared(report, circuit.num_qubits, unencoded, args)


def _compared(report: Report, qubits: int, unencoded: float, args: argparse.Namespace) -> Report:
    """With a row for mitigation on bare qubits."""
    best = min(report.results, key=lambda row: row["overhead"])
    shots = best["shots"] / best["overhead"] * unencoded
    report.results.append(
        {"code": _UNENCODED, "method": "pec", "physical_qubits": qubits, "overhead": unencoded, "shots": shots}
    )
    helps = best["overhead"] < unencoded
    subject = "each observable" if args.observable else "each measured bit string's probability"
    report.heading = f"{args.file} at p = {args.p:g}: shots for a standard error of {args.precision:g} in {subject}"
    report.footer = f"the cheapest code is {best['code']}, and it {'beats' if helps else 'does not beat'} using no code"
    report.extras = {"precision": args.precision, "best_code": best["code"], "unencoded_overhead": unencoded}
    report.extras["error_correction_helps"] = helps
    report.draw = lambda ax: _draw(report.results, ax)
    return report


def _draw(rows: list[Row], ax: Any) -> None:
    finite = [row for row in rows if math.isfinite(row["overhead"])]
    ax.barh([f"{row['code']}, {row['method']}" for row in finite], [row["overhead"] for row in finite], log=True)
    ax.set_xlabel("shot overhead")


def _read(path: Path) -> "QuantumCircuit":
    from qiskit import qasm2, qasm3, qpy

    with open_binary(path) as file:
        is_qpy = file.read(len(_QPY_MAGIC)) == _QPY_MAGIC
    text = "" if is_qpy else read_text(path, "circuit in OpenQASM or QPY")
    complaints = io.StringIO()
    try:
        if is_qpy:
            with open_binary(path) as file:
                circuits = qpy.load(file)
        elif re.search(r"^\s*OPENQASM\s+3", text, re.MULTILINE):
            # Its parser prints what is wrong, and raises an error without a message.
            with redirect_stderr(complaints):
                circuits = [qasm3.loads(text)]
        else:
            circuits = [
                qasm2.loads(text, include_path=(path.parent,), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
            ]
    except ImportError:
        raise ImportError("OpenQASM 3 needs Qiskit's importer: pip install '.[qasm3]'") from None
    except Exception as error:
        raise ValueError(
            f"cannot read {path} as {'QPY' if is_qpy else 'OpenQASM'}: {complaints.getvalue() or error}"
        ) from error
    if len(circuits) != 1:
        raise ValueError(f"{path} holds {len(circuits)} circuits: save the one to plan for in a file of its own")
    return circuits[0]
