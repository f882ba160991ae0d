"""Reading a stim detector error model."""

from itertools import chain

import stim

from salem_core._decoding import Error, ErrorModel
from salem_stim._inputs import list_errors

MAX_SIZE = 5_000_000

_READING_SECONDS_PER_ERROR = 1e-4


def reading_seconds(dem: stim.DetectorErrorModel) -> float:
    """A rough time for reading a model and finding out which classifiers apply to it."""
    return _READING_SECONDS_PER_ERROR * dem.num_errors


def read_dem(dem: stim.DetectorErrorModel) -> tuple[ErrorModel, ErrorModel]:
    """The model itself, and the one that matching sees, in which the pieces between ``^`` are independent."""
    if max(dem.num_errors, dem.num_detectors) > MAX_SIZE:
        raise ValueError(
            f"the error model has {dem.num_errors:,} errors and {dem.num_detectors:,} detectors, and the limit is"
            f" {MAX_SIZE:,} of each: use fewer rounds, and chain copies of the shorter circuit"
        )
    errors = list(list_errors(dem))
    size = dem.num_detectors, dem.num_observables
    whole = ErrorModel.from_errors(map(_joined, errors), *size)
    if all(len(pieces) == 1 for pieces in errors):
        return whole, whole
    return whole, ErrorModel.from_errors(chain.from_iterable(map(_detectable, errors)), *size)


def _joined(pieces: list[Error]) -> Error:
    return pieces[0][0], [bit for piece in pieces for bit in piece[1]], [bit for piece in pieces for bit in piece[2]]


def _detectable(pieces: list[Error]) -> list[Error]:
    """Joins pieces without detectors to another: alone they would pass for undetectable errors, and cap the gap."""
    seen = [piece for piece in pieces if piece[1]]
    if len(seen) == len(pieces):
        return pieces
    return [*seen[:-1], _joined([*seen[-1:], *(piece for piece in pieces if not piece[1])])]
