"""sinter's CSV files, also as they are after being joined, edited or saved from a spreadsheet."""

import csv
import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sinter

from salem_stim._inputs import content_suffix, read_text

_KIND = "table of sinter's statistics"
_REQUIRED = ("shots", "errors", "discards", "decoder", "strong_id", "json_metadata")
_HEADER = re.compile(r"^.*?([,;\t|])[ \"']*strong[_ -]?id\b.*$", re.IGNORECASE | re.MULTILINE)
_FIRST_IN_HEADER = re.compile(r"^[ \"']*strong[_ -]?id[ \"']*([,;\t|]).*$", re.IGNORECASE | re.MULTILINE)
# A spreadsheet may add zero decimals, or group the digits. A misread could not add up with the SALEM counts.
_WHOLE = re.compile(r"(\d{1,15}|\d{1,3}(?:[,. '\u202f]\d{3}){1,4})(?:[.,]0{1,2})?", re.ASCII)
_MAX_COUNT = 10**15
_HEAD_BYTES = 4096
# Two batches of this many shots do not come out alike in every count and in their time, unless one is a copy.
_DISTINCTIVE_SHOTS = 100


def holds_statistics(path: Path) -> bool:
    """By its extension, or else by its header. A pipe can be read only once, so it is not looked into."""
    if content_suffix(path) in (".csv", ".tsv"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"")
    return b"strong_id" in head and b"json_metadata" in head


def read_statistics(paths: Sequence[Path]) -> list[sinter.TaskStats]:
    """Each task once, with the sum of its rows. A copy of a row would shrink the error bar, and is left out."""
    tasks: dict[str, list[sinter.TaskStats]] = {}
    seen, copies = set[str](), 0
    for path in paths:
        for place, row in _rows(path):
            if (text := row.to_csv_line()) in seen and row.shots >= _DISTINCTIVE_SHOTS and row.custom_counts:
                copies += 1
                continue
            seen.add(text)
            rows = tasks.setdefault(row.strong_id, [])
            if rows and _identity(rows[0]) != _identity(row):
                raise ValueError(
                    f"{place} has the strong_id of an earlier row, but another decoder or other metadata: "
                    "use the file as sinter wrote it"
                )
            rows.append(row)
    if copies:
        warnings.warn(f"{copies} of the rows are copies of others, and were left out", stacklevel=2)
    return list(map(_total, tasks.values()))


def _identity(row: sinter.TaskStats) -> tuple[str, str]:
    return row.decoder, json.dumps(row.json_metadata, sort_keys=True)


def _total(rows: list[sinter.TaskStats]) -> sinter.TaskStats:
    counts = Counter[str]()
    for row in rows:
        counts.update(row.custom_counts)
    sums = {name: sum(getattr(row, name) for row in rows) for name in ("shots", "errors", "discards", "seconds")}
    return rows[0].with_edits(custom_counts=counts, **sums)


def _rows(path: Path) -> list[tuple[str, sinter.TaskStats]]:
    """Each with its place, for messages. Whatever stands above the header is passed over."""
    text = read_text(path, _KIND)
    header = _HEADER.search(text) or _FIRST_IN_HEADER.search(text)
    if header is None:
        raise ValueError(
            f"{path} is no {_KIND}, whose header names {', '.join(_REQUIRED)}. Recorded shots go after their circuit, "
            "as an option"
        )
    above, rows, columns = text.count("\n", 0, header.start()), [], list[str]()
    reader = csv.reader(io.StringIO(text[header.start() :]), delimiter=header[1], skipinitialspace=True, strict=False)
    with _cells_up_to(len(text)):
        for line in reader:
            cells, place = [cell.strip() for cell in line], f"{path}, line {above + reader.line_num}"
            names = [re.sub(r"[ -]", "_", cell.lower()) for cell in cells]
            # Joined files have a header each.
            if "strong_id" in names or not columns:
                columns = _checked_columns(place, names)
            elif any(cells) and not cells[0].startswith("#"):
                rows.append((place, _row(place, columns, cells)))
    if not rows:
        raise ValueError(f"{path} has a header and no statistics: let sinter collect some shots first")
    return rows


@contextmanager
def _cells_up_to(size: int) -> Iterator[None]:
    """The counts of many observables pass the limit that ``csv`` sets by default."""
    before = csv.field_size_limit(max(size, csv.field_size_limit()))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _checked_columns(place: str, names: list[str]) -> list[str]:
    if missing := [name for name in _REQUIRED if name not in names]:
        raise ValueError(f"{place} lacks the column {missing[0]}: use the file as sinter wrote it")
    if twice := [name for name in (*_REQUIRED, "custom_counts") if names.count(name) > 1]:
        raise ValueError(f"{place} has the column {twice[0]} twice: use the file as sinter wrote it")
    return names


def _row(place: str, columns: list[str], cells: list[str]) -> sinter.TaskStats:
    named = dict(zip(columns, cells, strict=False))
    if any(cells[len(columns) :]) or not all(named.get(name) for name in _REQUIRED):
        raise ValueError(f"{place} does not fit the header: if it is a note, or sinter was stopped there, delete it")
    shots, errors, discards = (_whole(place, name, named[name]) for name in ("shots", "errors", "discards"))
    if errors + discards > shots:
        raise ValueError(f"{place} has more errors and discards than shots: use the file as sinter wrote it")
    counts = _json(place, "custom_counts", named.get("custom_counts") or "{}")
    if not (isinstance(counts, dict) and all(type(each) is int and 0 <= each < _MAX_COUNT for each in counts.values())):
        raise ValueError(f"{place}: custom_counts must hold whole numbers by name, as sinter writes them")
    # The time only tells rows apart.
    seconds = re.fullmatch(r"\d{1,15}(\.\d+)?", named.get("seconds", "").replace(",", "."), re.ASCII)
    return sinter.TaskStats(
        strong_id=named["strong_id"].lower(),
        decoder=named["decoder"],
        json_metadata=_json(place, "json_metadata", named["json_metadata"]),
        shots=shots,
        errors=errors,
        discards=discards,
        seconds=float(seconds[0]) if seconds else 0.0,
        custom_counts=Counter(counts),
    )


def _whole(place: str, column: str, cell: str) -> int:
    if (match := _WHOLE.fullmatch(cell)) is None:
        raise ValueError(f"{place}: {column} must be a whole number with all its digits, not {cell[:40]!r}")
    return int(re.sub(r"\D", "", match[1]))


def _json(place: str, column: str, cell: str) -> Any:
    try:
        return json.loads(cell)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{place}: {column} is cut short or is no JSON. If sinter was stopped there, delete the line"
        ) from error
