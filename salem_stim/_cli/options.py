"""Arguments that the commands share."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import NoReturn

from salem_core import METHODS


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


def add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=integer(0), help="makes the result repeatable")
    parser.add_argument("--workers", type=integer(1), help="number of workers (default: all cores)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on, in place of local workers")
    parser.add_argument("--checkpoint", metavar="FILE", help="keeps finished work; the same command resumes from it")
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
