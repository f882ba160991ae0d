"""Arguments that the commands share."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import NoReturn

from salem_core import METHODS, Extrapolation, GlobalInversion, MitigationProtocol, Power


class Parser(argparse.ArgumentParser):
    """Reports a bad argument in one line, like any other bad input."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def integer(minimum: int) -> Callable[[str], int]:
    """A parser of whole numbers that also reads 1e5."""

    def parse(text: str) -> int:
        try:
            value = int(text) if text.isdigit() else float(text)
        except ValueError:
            value = math.nan
        if not (minimum <= value < math.inf and value == int(value)):
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {minimum}, not {text!r}")
        return int(value)

    return parse


def probability(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a probability between 0 and 1, not {text!r}")


def _methods(text: str) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in METHODS:
            raise argparse.ArgumentTypeError(f"unknown method {name!r}: use any of {', '.join(METHODS)}")
    return names


def add_methods(parser: argparse.ArgumentParser, default: Sequence[str]) -> None:
    parser.add_argument(
        "--method", type=_methods, default=list(default), metavar="A,B,...",
        help=f"any of {', '.join(METHODS)} (default: {','.join(default)})",
    )  # fmt: skip
    parser.add_argument(
        "--threshold", type=probability, metavar="T",
        help="logical error rate above which a syndrome is bad (default: the one of least overhead)",
    )  # fmt: skip


def add_protocols(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--classes", type=integer(2), metavar="K", help="gives the binary methods up to K classes")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--alpha", type=float, help="leaves each channel to this power, in place of inverting it")
    group.add_argument(
        "--extrapolate",
        metavar="A,B,...",
        help="runs at these powers, and extrapolates to 0; for stim, equal to inverting",
    )
    group.add_argument("--global-inversion", action="store_true", help="inverts in post-processing")


def protocol_of(args: argparse.Namespace) -> MitigationProtocol | None:
    if args.extrapolate is not None:
        try:
            alphas = [float(text) for text in args.extrapolate.split(",")]
        except ValueError:
            raise ValueError(f"--extrapolate takes numbers such as 1,2, not {args.extrapolate!r}") from None
        return Extrapolation(alphas)
    if args.alpha is not None:
        return Power(args.alpha)
    return GlobalInversion() if args.global_inversion else None


def add_plot(parser: argparse.ArgumentParser, subject: str) -> None:
    parser.add_argument("--plot", metavar="FILE", help=f"draws {subject} to a .png, .pdf or .svg file")


def add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=integer(0), help="makes the result repeatable")
    parser.add_argument("--workers", type=integer(1), help="number of workers (default: all cores)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on, in place of local workers")
    parser.add_argument("--checkpoint", metavar="FILE", help="keeps finished work; the same command resumes from it")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
