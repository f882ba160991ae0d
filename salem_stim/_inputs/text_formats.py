"""Stim's text shot formats: 01, hits and dets. A first pass checks the whole file and counts its shots."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from salem_core._execution import kernel
from salem_stim._inputs.rows import CHUNK_BYTES, Packed, Rows, ShotLayout
from salem_stim._inputs.text import encoding_of, open_binary

_NEWLINE, _SPACE, _TAB, _COMMA, _ZERO, _NINE = b"\n \t,09"
_SHOT, _PREFIXES = tuple(b"shot"), tuple(b"MDL")
_FORMATS = ("01", "hits", "dets")
_MALFORMED, _WRONG_WIDTH, _REPEATED = -1, -2, -3
_MOST_CHARACTERS_A_BIT = 32
# Readings with a 2 for a lost qubit are parsed twice: for their bits, and for their losses.
_AS_BITS, _AS_LOSSES = bytes.maketrans(b"2", b"0"), bytes.maketrans(b"12", b"01")


def open_text(path: Path, layout: ShotLayout, format: str) -> Rows:
    has_losses = layout.are_readings and format == "01" and any(b"2" in block for block in whole_lines(path, layout))
    chunks = partial(_chunks, path, layout, format, _AS_BITS if has_losses else None)
    shots = blank_tail = 0
    for rows in chunks():
        shots += len(rows)
        if format == "hits":
            set_bytes = rows.ravel()[::-1] != 0
            blank_tail = int(set_bytes.argmax()) // layout.bytes if set_bytes.any() else blank_tail + len(rows)
    lost = Rows(str(path), shots, partial(_chunks, path, layout, format, _AS_LOSSES)) if has_losses else None
    return Rows(str(path), shots, chunks, blank_tail, lost)


def _chunks(path: Path, layout: ShotLayout, format: str, translation: bytes | None) -> Iterator[Packed]:
    counts = np.array([layout.measurements, layout.detectors, layout.observables])
    lines_before = 0
    for block in whole_lines(path, layout):
        text, start = np.frombuffer(block.translate(translation) if translation else block, np.uint8), 0
        while start < len(text):
            rows = np.zeros((min(layout.chunk_shots, len(text)), layout.bytes), np.uint8)
            shots, lines, start = _parse_lines(text, start, _FORMATS.index(format), counts, rows)
            lines_before += lines
            if shots < 0:
                line = block[start : block.index(b"\n", start)].decode().strip()
                raise ValueError(f"{path}, line {lines_before + 1}: {_explain(shots, line, layout, format)}")
            yield rows[:shots]


def _explain(fault: int, line: str, layout: ShotLayout, format: str) -> str:
    shown = repr(line if len(line) <= 40 else line[:40] + "...")
    if fault == _MALFORMED:
        return f"{shown} is not a complete shot in the {format} format: the file is truncated or in another format"
    if fault == _REPEATED:
        return f"{shown} lists a bit twice"
    if format == "01":
        bits = len("".join(line.split()))
        cause = "is truncated or has" if bits < layout.bits else "has"
        return f"the file {cause} the wrong width: {bits} bits for {layout.description}"
    return f"the file has the wrong width: {shown} names a bit outside the {layout.description}"


def whole_lines(path: Path, layout: ShotLayout) -> Iterator[bytes]:
    """Blocks of UTF-8 that each end with a newline."""
    longest = CHUNK_BYTES + _MOST_CHARACTERS_A_BIT * layout.bits
    with open_binary(path) as file:
        encoding = encoding_of(file.read(4))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as text:
            while block := text.read(CHUNK_BYTES):
                if not block.endswith("\n"):
                    block += (rest := text.readline(longest))
                    if len(rest) == longest:
                        raise ValueError(f"{path} has a line far longer than a shot: it is binary or in another format")
                if "\0" in block:
                    raise ValueError(f"{path} is a binary file: give its format as b8, r8 or ptb64")
                # Joined files have marks in the middle, and DOS ends a file with Ctrl-Z.
                if block := block.replace("\ufeff", "").rstrip("\x1a"):
                    yield block.encode() if block.endswith("\n") else block.encode() + b"\n"


@kernel()
def _parse_lines(text: Packed, at: int, format: int, counts: NDArray[np.int64], rows: Packed) -> tuple[int, int, int]:
    """Fill ``rows`` from offset ``at``. Returns the shots or a fault, the good lines, and the next line's offset."""
    shots = lines = 0
    bits = counts.sum()
    while at < len(text) and shots < len(rows):
        first = _skip_spaces(text, at)
        if text[first] == _NEWLINE:
            end = first
            shots += format == 1  # Only in hits is a blank line a shot.
        else:
            if format == 0:
                end = _parse_01(text, first, bits, rows[shots])
            elif format == 1:
                end = _parse_hits(text, first, bits, rows[shots])
            else:
                end = _parse_dets(text, first, counts, rows[shots])
            if end < 0:
                return end, lines, at
            shots += 1
        at, lines = end + 1, lines + 1
    return shots, lines, at


# Each parser of one line returns the offset of its newline, or a fault.


@kernel(inline="always")
def _parse_01(text: Packed, at: int, bits: int, row: Packed) -> int:
    bit = 0
    while text[at] | 1 == _ZERO + 1:
        if bit == bits:
            return _WRONG_WIDTH
        row[bit >> 3] |= (text[at] & 1) << (bit & 7)
        at, bit = at + 1, bit + 1
    at = _skip_spaces(text, at)
    if text[at] != _NEWLINE:
        return _MALFORMED
    return at if bit == bits else _WRONG_WIDTH


@kernel(inline="always")
def _parse_hits(text: Packed, at: int, bits: int, row: Packed) -> int:
    while True:
        at = _set_bit(text, at, 0, bits, row)
        if at < 0 or text[at] == _NEWLINE:
            return at
        if text[at] != _COMMA:
            return _MALFORMED
        at = _skip_spaces(text, at + 1)


@kernel(inline="always")
def _parse_dets(text: Packed, at: int, counts: NDArray[np.int64], row: Packed) -> int:
    for letter in _SHOT:
        if text[at] != letter:
            return _MALFORMED
        at += 1
    at = _skip_spaces(text, at)
    while at >= 0 and text[at] != _NEWLINE:
        kind = offset = 0
        while kind < 3 and text[at] != _PREFIXES[kind]:
            kind, offset = kind + 1, offset + counts[kind]
        at = _set_bit(text, at + 1, offset, counts[kind], row) if kind < 3 else _MALFORMED
    return at


@kernel(inline="always")
def _set_bit(text: Packed, at: int, offset: int, count: int, row: Packed) -> int:
    """Read an index below ``count``, set that bit after ``offset``, and move to the next word."""
    index, start = 0, at
    while _ZERO <= text[at] <= _NINE:
        index = min(10 * index + text[at] - _ZERO, count)
        at += 1
    # A leading zero means a line of the 01 format.
    if at == start or (text[start] == _ZERO and at > start + 1):
        return _MALFORMED
    if index == count:
        return _WRONG_WIDTH
    bit = offset + index
    if row[bit >> 3] >> (bit & 7) & 1:
        return _REPEATED
    row[bit >> 3] |= 1 << (bit & 7)
    return _skip_spaces(text, at)


@kernel(inline="always")
def _skip_spaces(text: Packed, at: int) -> int:
    while text[at] == _SPACE or text[at] == _TAB:
        at += 1
    return at
