"""``salem estimate`` with default options on every stim circuit in a folder: its answer, CPU time and memory."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

# Two minutes on two cores, and the memory that the one process may take.
CPU_SECONDS, GIGABYTES = 240, 2
COMMAND = "import sys; from salem_cli._main import main; sys.exit(main())"


def run(path: Path) -> tuple[float, float, str]:
    """CPU seconds, gigabytes and the answer. One worker gives the same answer as several, and is easier to measure."""
    arguments = [sys.executable, "-c", COMMAND, "estimate", str(path), "--json", "--seed", "1", "--workers", "1"]
    with TemporaryFile("w+") as out, TemporaryFile("w+") as errors:
        process = subprocess.Popen(arguments, stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0), errors.seek(0)
        answer = "" if process.returncode else summary(json.load(out))
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, f"{answer} {errors.read()}".strip()


def summary(report: dict) -> str:
    """Of the method ``fine``: the mean error rate, and the observable that is the most error bars from 1."""
    rows = [row for row in report["results"] if row["method"] == "fine"]
    rate = np.mean([row["logical_error_rate"] for row in rows])
    bound = "<" * any(row["rate_is_bound"] for row in rows)
    worst = max((row for row in rows if row["value"] is not None), key=sigmas)
    return (
        f"{report['classifier']}, {worst['shots']} shots, error rate {bound}{rate:.2g}, "
        f"{worst['value']:.5f} +- {worst['stderr']:.5f}"
    )


def sigmas(row: dict) -> float:
    return abs(row["value"] - 1) / row["stderr"] if row["stderr"] else 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", type=Path, nargs="*", help="circuits, or folders to search for them")
    if not (paths := parser.parse_args().paths):
        print("Default options: skipped. Name some circuits, or a folder that holds them.")
    for given in paths:
        for path in sorted(given.rglob("*.stim*")) if given.is_dir() else [given]:
            seconds, gigabytes, answer = run(path)
            verdict = "ok  " if seconds < CPU_SECONDS and gigabytes < GIGABYTES else "OVER"
            print(
                f"{verdict} {seconds:4.0f} s {gigabytes:4.1f} GB  {path.parent.name}/{path.name}: {answer}", flush=True
            )


if __name__ == "__main__":
    main()
