"""Reading a stim detector error model."""

from collections.abc import Iterator
from itertools import chain

import stim

from salem_core._decoding import Error, ErrorModel

MAX_SIZE = 5_000_000


def read_dem(dem: stim.DetectorErrorModel) -> tuple[ErrorModel, ErrorModel]:
    """The model itself, and the one that matching sees, in which the pieces between ``^`` are independent."""
    if max(dem.num_errors, dem.num_detectors) > MAX_SIZE:
        raise ValueError(
            f"the error model has {dem.num_errors:,} errors and {dem.num_detectors:,} detectors, and the limit is"
            f" {MAX_SIZE:,} of each: use fewer rounds, and chain copies of the shorter circuit"
        )
    errors = list(_errors(dem))
    size = dem.num_detectors, dem.num_observables
    whole = ErrorModel.from_errors(map(_joined, errors), *size)
    if all(len(pieces) == 1 for pieces in errors):
        return whole, whole
    return whole, ErrorModel.from_errors(chain.from_iterable(map(_detectable, errors)), *size)


def _errors(dem: stim.DetectorErrorModel) -> Iterator[list[Error]]:
    # Parsing the text, which keeps every digit, is several times as fast as visiting stim's target objects.
    for line in str(dem.without_tags().flattened()).splitlines():
        if line.startswith("error("):
            head, _, targets = line.partition(")")
            p = float(head.removeprefix("error("))
            yield [
                (p, [int(t[1:]) for t in piece if t[0] == "D"], [int(t[1:]) for t in piece if t[0] == "L"])
                for piece in map(str.split, targets.split("^"))
            ]


def _joined(pieces: list[Error]) -> Error:
    return pieces[0][0], [bit for piece in pieces for bit in piece[1]], [bit for piece in pieces for bit in piece[2]]


def _detectable(pieces: list[Error]) -> list[Error]:
    """Joins pieces without detectors to another: alone they would pass for undetectable errors, and cap the gap."""
    seen = [piece for piece in pieces if piece[1]]
    if len(seen) == len(pieces):
        return pieces
    return [*seen[:-1], _joined([*seen[-1:], *(piece for piece in pieces if not piece[1])])]
