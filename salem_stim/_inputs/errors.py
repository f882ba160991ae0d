"""The errors of a stim detector error model as plain lists, and back."""

from collections.abc import Iterable, Iterator

import stim

from salem_core._decoding import Error

Pieces = list[Error]
"""One error, as the pieces between its ``^``. Each has the error's probability."""


def list_errors(dem: stim.DetectorErrorModel) -> Iterator[Pieces]:
    # Parsing the text, which keeps every digit, is several times as fast as visiting stim's target objects.
    for line in str(dem.without_tags().flattened()).splitlines():
        if line.startswith("error("):
            head, _, targets = line.partition(")")
            p = float(head.removeprefix("error("))
            yield [
                (p, [int(t[1:]) for t in piece if t[0] == "D"], [int(t[1:]) for t in piece if t[0] == "L"])
                for piece in map(str.split, targets.split("^"))
            ]


def with_errors(dem: stim.DetectorErrorModel, errors: Iterable[Pieces], observables: int) -> stim.DetectorErrorModel:
    """A model with the same detectors, and their coordinates, but with these errors and so many observables."""
    lines = [line for line in str(dem.flattened()).splitlines() if line.startswith("detector")]
    if dem.num_detectors and not any(line.endswith(f" D{dem.num_detectors - 1}") for line in lines):
        lines.append(f"detector D{dem.num_detectors - 1}")
    for error in errors:
        pieces = [[*(f"D{each}" for each in fired), *(f"L{each}" for each in flipped)] for _, fired, flipped in error]
        if any(pieces):
            lines.append(f"error({float(error[0][0])!r}) " + " ^ ".join(" ".join(piece) for piece in pieces if piece))
    return stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{observables - 1}"]))
