"""``salem reproduce``: recompute the table and the figures of the paper."""

import argparse
from pathlib import Path

from tqdm import tqdm

from salem_cli._options import add_plot
from salem_cli._paper import binary, fine, models, performance, steane
from salem_cli._paper.comparison import plot_comparison
from salem_cli._paper.study import Study
from salem_cli._report import Report, Row
from salem_core._analysis import require_matplotlib
from salem_core._execution import Runner, atomic_write

HELP = "recompute the table and the figures of the SALEM paper"

_PARTS = {
    "fine": fine.fine_grained,
    "volumes": performance.volumes,
    "thresholds": performance.thresholds,
    "binary": binary.binary,
    "toy-model": models.toy_model,
    "mid-shot": models.mid_shot,
    "steane-decays": steane.decays,
    "steane-mitigation": steane.mitigation,
    "steane-rates": steane.blowup_rates,
}
_COLUMNS = {"quantity": "", "part": "", "paper": ".4g", "value": ".4g", "stderr": ".2g"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--out", required=True, metavar="DIR", help="folder for the figures and the summary")
    parser.add_argument("--quick", action="store_true", help="takes a fiftieth of the shots, to try the command")
    parser.add_argument("--only", metavar="NAME,...", help=f"any of {', '.join(_PARTS)} (default: all)")
    add_plot(parser, "our values against the paper's")


def run(args: argparse.Namespace) -> Report:
    names = list(_PARTS if args.only is None else dict.fromkeys(name.strip() for name in args.only.split(",")))
    if unknown := [name for name in names if name not in _PARTS]:
        raise ValueError(f"unknown part {unknown[0]!r}: use any of {', '.join(_PARTS)}")
    require_matplotlib()
    folder = Path(args.out)
    if folder.is_file():
        raise ValueError(f"--out must be a folder, but {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    study = Study(folder, args.quick, Runner(checkpoint=args.checkpoint).seed(args.seed), args.workers, args.checkpoint)
    report = Report(_COLUMNS, footer=f"the figures and the summary are in {folder}", extras={"quick": args.quick})
    report.warnings += ["--quick takes too few shots for its sampled values to be quoted"] * args.quick
    for name in tqdm(names, unit=" parts", leave=False, disable=None):
        report.results += [{"part": name, **finding._asdict()} for finding in _PARTS[name](study)]
    for name, text in ("summary.json", report.to_json()), ("summary.md", _markdown(report)):
        with atomic_write(folder / name) as file:
            file.write(f"{text}\n".encode())
    report.draw = lambda ax: plot_comparison(ax, report.results)
    return report


def _markdown(report: Report) -> str:
    lines, part = ["# The paper's results, recomputed", *(f"\n{warning}." for warning in report.warnings)], None
    for row in report.results:
        if row["part"] != part:
            part = row["part"]
            lines += ["", f"## {part}", "", "| Quantity | Paper | Ours |", "| --- | --- | --- |"]
        lines.append(_line(row))
    return "\n".join(lines)


def _line(row: Row) -> str:
    quantity, paper = row["quantity"].replace("|", r"\|"), "" if row["paper"] is None else f"{row['paper']:.4g}"
    return f"| {quantity} | {paper} | {row['value']:.4g}" + (f" ± {row['stderr']:.2g} |" if row["stderr"] else " |")
