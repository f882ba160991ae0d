"""Tables of counts in JSON and CSV files, as programs and spreadsheets write them."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from salem_stim._inputs.circuits import read_text
from salem_stim._inputs.text import COMMENT

MAX_KEYS = 2_000_000
"""In a file. Each takes a few hundred bytes while it is read."""

_DELIMITERS = "\t;|,:"
_COUNT_NAMES = re.compile(r"(num|n|number|total|shot)?(of)?(counts?|shots|freq|frequency|occurrences|times)|n|number")
_STARTS_A_NUMBER = re.compile(r"[\s'=\"(\[|+-]*\d")
# Spreadsheets keep a key as text if it is written '0010 or ="0010".
_QUOTES = " \t'\"="
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
# So many counts may be 1, 2, 3 by chance.
_FEW_ROWS = 3
# The delimiter is the first that half of so many last lines have, as a title may have any.
_TYPICAL_LINES = 100
_SHAPE = 'one object such as {"0010": 17}'


class Entry(NamedTuple):
    """A key and its count as they were given, and their line if they have one."""

    key: Any
    shots: Any
    line: int | None = None


class _Record(NamedTuple):
    line: int
    cells: list[str]


class _Members(list[tuple[str, Any]]):
    """Those of a JSON object. A dictionary would keep only the last count of a repeated key."""


def read_counts(path: Path, width: int) -> list[Entry]:
    """The content says whether it is JSON or CSV. ``width`` is the number of bits in a key."""
    text = read_text(path, "table of counts")
    is_json = text.lstrip().startswith(("{", "["))
    if (text.count(",") if is_json else text.count("\n")) > MAX_KEYS or text.count(",") > 50 * MAX_KEYS:
        raise ValueError(f"{path} has more than {MAX_KEYS:,} keys, the limit: give its shots as rows of measurements")
    return _from_json(path, text) if is_json else _from_csv(path, text, width)


def _from_json(path: Path, text: str) -> list[Entry]:
    try:
        content = json.loads(text, object_pairs_hook=_Members)
        tables = list(_named_counts(content)) or [content]
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON ({str(error)[:100]}): write {_SHAPE} with json.dump") from error
    if _is_list_of(tables[0], _Members) and len(tables) == 1:
        tables = tables[0]
    if len(tables) > 1:
        raise ValueError(f"{path} holds {len(tables)} tables of counts: save that of this circuit alone")
    (table,) = tables
    if not (isinstance(table, _Members) or (_is_list_of(table, list) and all(len(pair) == 2 for pair in table))):
        raise ValueError(f"{path} holds no table of counts: it must be {_SHAPE}")
    return [Entry(key, count) for key, count in table]


def _named_counts(value: Any) -> Iterator[Any]:
    """Whatever is called ``counts``, at any depth, as in the dictionary of a Qiskit result."""
    if isinstance(value, list):
        for name, inner in value if isinstance(value, _Members) else (("", each) for each in value):
            if isinstance(inner, list):
                yield from [inner] if name.lower() == "counts" else _named_counts(inner)


def _is_list_of(value: Any, kind: type) -> bool:
    return type(value) is list and bool(value) and all(type(each) is kind for each in value)


def _from_csv(path: Path, text: str, width: int) -> list[Entry]:
    records = _records(path, text)
    start = next((index for index, each in enumerate(records) if not _is_heading(each.cells)), len(records))
    start += _is_numbered_header(records[start:])
    heading, rows = records[start - 1].cells if start else [], records[start:]
    # Files that were joined repeat their header.
    rows = [each for each in rows if each.cells != heading]
    if not rows:
        return []
    if len(rows) == 2 < len(rows[0].cells) == len(rows[1].cells) and _likeness(rows[0].cells, width) == 2:
        # As csv.DictWriter writes a dictionary: a row of keys, and a row of counts.
        return [Entry(*pair, rows[1].line) for pair in zip(rows[0].cells, rows[1].cells, strict=True)]
    size = len(rows[0].cells)
    if odd := next((each for each in rows if len(each.cells) != size or size == 1), None):
        raise ValueError(
            f"{path}, line {odd.line}: expected {max(size, 2)} columns with a key and its count, and found "
            f"{len(odd.cells)}" + ". Shots that have a line each are measurements (--measurements)" * (size == 1)
        )
    columns = [list(column) for column in zip(*(each.cells for each in rows), strict=True)]
    names = heading if len(heading) == size else [""] * size
    keys, counts = _keys_and_counts(path, columns, names, width)
    return list(map(Entry, keys, _without_grouping(counts), (each.line for each in rows)))


def _records(path: Path, text: str) -> list[_Record]:
    """Without comments, blank lines, and columns that are empty throughout."""
    lines = [(number, line.strip(" ")) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(_QUOTES + _DELIMITERS) and not COMMENT.match(line)]
    typical = [re.sub(r'"[^"]*"', "", line) for _, line in lines[-_TYPICAL_LINES:]]
    delimiter = next((each for each in _DELIMITERS if 2 * sum(each in line for line in typical) >= len(typical)), " ")
    records = []
    for number, line in lines:
        try:
            cells = line.split(delimiter) if '"' not in line else _quoted_cells(line, delimiter)
        except csv.Error as error:
            raise ValueError(f"{path}, line {number}: its quotes are not those of a CSV file ({error})") from error
        records.append(_Record(number, [cell.strip(_QUOTES) for cell in cells if cell or delimiter != " "]))
    filled = {column for each in records for column, cell in enumerate(each.cells) if cell}
    if all(len(each.cells) <= len(filled) for each in records):
        return records
    return [_Record(line, [cell for column, cell in enumerate(cells) if column in filled]) for line, cells in records]


def _quoted_cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _is_heading(cells: list[str]) -> bool:
    """A title or a header. A row whose key or count alone is damaged is neither, and so is refused."""
    return not any(map(_STARTS_A_NUMBER.match, cells))


def _is_numbered_header(records: Sequence[_Record]) -> bool:
    """That of pandas for columns without names. "0,1" is a row, though, if other keys lack their leading zeros too."""
    first = records[0].cells if records else []
    is_padded = any(re.match(r"0[\dx]", each.cells[0]) for each in records[1:] if each.cells)
    return first in (["", "0"], ["", "0", "1"]) or (first == ["0", "1"] and is_padded)


def _keys_and_counts(path: Path, columns: list[list[str]], names: list[str], width: int) -> tuple[list[str], list[str]]:
    named = [index for index, name in enumerate(names) if _COUNT_NAMES.fullmatch(re.sub(r"[\W_]", "", name.lower()))]
    if len(named) == 1:
        counted = named[0]
    else:
        counted = 0 if _likeness(columns[-1], width) > _likeness(columns[0], width) else len(columns) - 1
    counts, others = columns[counted], [index for index in range(len(columns)) if index != counted]
    is_index = len(counts) > _FEW_ROWS and _numbers_the_rows(counts)
    if len(named) != 1 and (is_index or (counted == 0 and any(names))):
        raise ValueError(
            f"{path} has no column that is clearly of counts: call one 'count' in a header. "
            "Shots that have a line each are measurements (--measurements)"
        )
    # A key may have a column for each register, or for each bit.
    joined = [" ".join(cells) for cells in zip(*(columns[index] for index in others), strict=True)]
    best = max(others, key=lambda index: _likeness(columns[index], width))
    if len(others) == 1 or not _likeness(columns[best], width):
        return joined, counts
    keys = columns[best]
    for index in others:
        if index == best or _numbers_the_rows(columns[index]):
            continue
        if len(named) != 1:
            raise ValueError(f"{path} has {len(columns)} columns: put a header above them that calls just one 'count'")
        if not _is_idle(columns[index], keys, counts):
            raise ValueError(
                f"{path}: the column {names[index] or index + 1!r} varies, so the table may hold several runs: "
                "keep the rows of one run, or remove that column"
            )
    return keys, counts


def _likeness(cells: list[str], width: int) -> int:
    """2 if most cells are whole keys, 1 if some are, and else 0."""
    whole = sum(cell[:2].lower() in ("0x", "0b") or len(cell.replace(" ", "")) == width for cell in cells)
    return (whole > 0) + (whole > 0 and 10 * whole >= 9 * len(cells))


def _numbers_the_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1) if cells[0] == str(first))


def _is_idle(cells: list[str], keys: list[str], counts: list[str]) -> bool:
    """Whether a column is constant, or follows from the counts as a probability does."""
    follows = len(set(zip(counts, cells, strict=True))) == len(set(counts)) == len(set(cells))
    return len(set(cells)) == 1 or (follows and len(set(keys)) == len(keys))


def _without_grouping(counts: list[str]) -> list[str]:
    """A comma separates thousands if small counts have none. Otherwise it may be a decimal comma, and is left in."""
    if not any(each.isdigit() for each in counts):
        return counts
    return [each.replace(",", "") if _GROUPED.fullmatch(each) else each for each in counts]
