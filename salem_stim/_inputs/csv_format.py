"""Shots as rows of numbers, as ``numpy.savetxt``, pandas and spreadsheets write them."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from salem_stim._inputs.rows import LOST, ShotLayout
from salem_stim._inputs.text import COMMENT
from salem_stim._inputs.text_formats import whole_lines

MAX_READINGS = 2_000_000_000
"""In a file, whose readings are held in memory at a byte each."""

_SEPARATORS = " \t,;|:/&_\"'[]()"
_NO_SEPARATORS = str.maketrans("", "", _SEPARATORS + "\xa0")
_WORD = re.compile(f"[^{re.escape(_SEPARATORS)}\xa0]+")
_CELL_END = re.compile(r"[,;\t|]")
_FIRST_CELL = re.compile(r"^[^,;\t|\n]*", re.MULTILINE)
# What follows the digit of a whole number: in savetxt's default format, which is quick to remove, and in any other.
_DEFAULT_DECIMALS = ".000000000000000000e+00"
_DECIMALS = re.compile(r"(?<=[012])(\.0*(e[+-]?00?)?|e[+-]00)(?![\w.])")
_DECIMAL_COMMA = re.compile(r"(?<=[012]),0+(e[+-]?00?)?(?![\w.,])")
_INDEX_NAMES = ("", "index", "shot", "id")
# A line with so many columns that counts 0, 1, 2, 3 cannot be a shot.
_UNMISTAKABLE = 4


def load_rows(path: Path, layout: ShotLayout) -> NDArray[np.uint8]:
    """The readings, as [shot, bit]."""
    blocks = (block.decode().lower() for block in whole_lines(path, layout))
    lines_before, header, first = _skip_headings(blocks, layout)
    has_index = _check_header(path, header, layout)
    digits = bytearray()
    for block in chain([first], blocks):
        lines = _readings(block, has_index).split("\n")
        joined = "".join(lines).encode()
        if joined.translate(None, b"012") or not set(map(len, lines)) <= {0, layout.bits}:
            joined = "".join(_checked(path, lines, block, lines_before, header, layout)).encode()
        digits += joined
        lines_before += len(lines) - 1
        if len(digits) > MAX_READINGS:
            raise ValueError(f"{path} has more than {MAX_READINGS:,} bits, the limit for csv: save it as b8 or npy")
    readings = np.frombuffer(digits, np.uint8).reshape(-1, layout.bits)
    readings -= ord("0")
    # The header that pandas gives three columns could be a shot, but hardly the only one with a loss.
    is_header = not header and readings[:1].tolist() == [[0, 1, LOST]] and LOST not in readings[1:]
    return readings[1:] if is_header else readings


def _skip_headings(blocks: Iterator[str], layout: ShotLayout) -> tuple[int, str, str]:
    """The number of lines before the first shot; the last of them that is a header; and the rest of their block."""
    skipped, header = 0, ""
    for block in blocks:
        lines = block.split("\n")[:-1]
        for index, line in enumerate(lines):
            if words := _WORD.findall(COMMENT.sub("", line)):
                if not _is_heading(line, words, layout):
                    return skipped + index, header, "\n".join(lines[index:]) + "\n"
                header = line
        skipped += len(lines)
    return skipped, header, ""


def _is_heading(line: str, words: list[str], layout: ShotLayout) -> bool:
    """A title, names of columns, or the numbers that pandas gives them. A shot with one damaged reading is none."""
    if words == list(map(str, range(len(words)))) and len(words) == layout.bits:
        return layout.bits >= _UNMISTAKABLE or not _CELL_END.split(line)[0].strip(_SEPARATORS)
    cells = [cell.strip(_SEPARATORS) for cell in (_CELL_END.split(line) if _CELL_END.search(line) else [line])]
    names = [cell for cell in cells if cell[:1].isalpha() and not cell.startswith(("true", "false", "nan"))]
    is_shot = len(words) == layout.bits > 1 and all(word[0].isdigit() for word in words[1:])
    return 2 * len(names) > sum(map(bool, cells)) and not is_shot


def _check_header(path: Path, header: str, layout: ShotLayout) -> bool:
    """Whether the first column numbers the shots."""
    names = [cell.strip(_SEPARATORS) for cell in _CELL_END.split(header)]
    has_index = len(names) > 1 and names[0] in _INDEX_NAMES
    numbered = [re.fullmatch(r"(\D*)([0-9]{1,9})\D*", name) for name in names[has_index:] if name]
    numbers = [int(match[2]) for match in numbered if match]
    is_one_series = len(numbers) == layout.bits and len({match[1] for match in numbered if match}) == 1
    if is_one_series and numbers != sorted(numbers):
        raise ValueError(
            f"{path} has its numbered columns out of order, and they are read from left to right: "
            "put them in the order of the circuit, and number them so or remove the header"
        )
    return has_index


def _readings(block: str, has_index: bool) -> str:
    """The same lines, with one digit for each number. Whatever is not a reading is left for the caller to find."""
    block = COMMENT.sub("", block) if "#" in block else block
    block = _FIRST_CELL.sub("", block) if has_index else block
    block = block.replace(_DEFAULT_DECIMALS, "").replace("true", "1").replace("false", "0")
    if "." in block or "e" in block:
        block = _DECIMALS.sub("", block)
    if ";" in block and "," in block:
        block = _DECIMAL_COMMA.sub("", block)
    return block.translate(_NO_SEPARATORS)


def _checked(
    path: Path, lines: list[str], block: str, lines_before: int, header: str, layout: ShotLayout
) -> Iterator[str]:
    """The lines that are shots, one by one. Files that were joined repeat their header."""
    for number, (digits, line) in enumerate(zip(lines, block.split("\n"), strict=True), lines_before + 1):
        if not digits or line == header:
            continue
        place = f"{path}, line {number}: {line[:40] + '...' * (len(line) > 40)!r}"
        if digits.strip("012"):
            allowed = "0, 1, or 2 for a lost qubit" if layout.are_readings else "0 or 1"
            raise ValueError(
                f"{place} is not a row of bits: each must be {allowed}, with no other column beside them. "
                "A table of counts is read by RecordedShots.from_counts, or --counts"
            )
        if len(digits) != layout.bits:
            cause = "is truncated or has" if len(digits) < layout.bits else "has"
            raise ValueError(f"{place} {cause} the wrong width: {len(digits)} bits for {layout.description}")
        yield digits
