"""Stim's binary shot formats: b8, ptb64 and r8."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from salem_core._decoding import pack
from salem_core._execution import kernel
from salem_stim._inputs.rows import CHUNK_BYTES, Packed, Rows, ShotLayout
from salem_stim._inputs.text import content_size, encoding_of, open_binary

# Long enough that real bits never spell it by chance.
_SHOT_TEXT = re.compile(r"[0-9,shotDLM \t\r\n]{12,}\ufffd?")


def open_b8(path: Path, layout: ShotLayout) -> Rows:
    def chunks() -> Iterator[Packed]:
        for block in _blocks(path, layout.chunk_shots * layout.bytes):
            rows = block.reshape(-1, layout.bytes)
            if layout.has_padding_set(rows):
                raise ValueError(f"{path} has the wrong width: padding bits are set after the {layout.description}")
            yield rows

    shots = _records(path, layout, layout.bytes, "a shot")
    next(chunks())  # A wrong width explains a wrong number of shots, so it is reported first.
    return Rows(str(path), shots, chunks)


def open_ptb64(path: Path, layout: ShotLayout) -> Rows:
    group = 8 * layout.bits

    def chunks() -> Iterator[Packed]:
        for block in _blocks(path, max(1, CHUNK_BYTES // group) * group):
            bits = np.unpackbits(block, bitorder="little").view(bool).reshape(-1, layout.bits, 64)
            yield pack(np.ascontiguousarray(bits.transpose(0, 2, 1)).reshape(-1, layout.bits))

    return Rows(str(path), 64 * _records(path, layout, group, "64 shots"), chunks)


def open_r8(path: Path, layout: ShotLayout) -> Rows:
    def chunks() -> Iterator[Packed]:
        unfinished, position = np.zeros(layout.bytes, np.uint8), 0
        for runs in _blocks(path, CHUNK_BYTES):
            most = (position + int(runs.sum()) + len(runs)) // (layout.bits + 1)
            rows = np.zeros((most + 1, layout.bytes), np.uint8)
            rows[0] = unfinished
            shots, position = _decode_runs(runs, position, layout.bits, rows)
            if position > layout.bits:
                raise ValueError(f"{path} has the wrong width: a shot runs past the {layout.description}")
            unfinished = rows[shots]
            yield rows[:shots]
        if position:
            raise ValueError(f"{path} is truncated or has the wrong width: it ends within the {layout.description}")

    try:
        return Rows(str(path), sum(map(len, chunks())), chunks)
    except ValueError:
        # Only now: valid runs can spell text too, as 48 detectors that never fire spell zeros.
        _refuse_text(path)
        raise


@kernel()
def _decode_runs(runs: Packed, position: int, bits: int, rows: Packed) -> tuple[int, int]:
    """A byte counts the zeros before a one, 255 has no one after it, and a one just past the end closes a shot."""
    shot = 0
    for run in runs:
        position += np.int64(run)  # type: ignore[assignment]
        if position > bits:
            break
        if run == 255:
            continue
        if position == bits:
            shot, position = shot + 1, 0
        else:
            rows[shot, position >> 3] |= 1 << (position & 7)
            position += 1
    return shot, position


def _blocks(path: Path, size: int) -> Iterator[Packed]:
    with open_binary(path) as file:
        while block := file.read(size):
            yield np.frombuffer(block, np.uint8)


def _records(path: Path, layout: ShotLayout, record_bytes: int, record: str) -> int:
    _refuse_text(path)
    size = content_size(path)
    if size % record_bytes:
        raise ValueError(
            f"{path} is truncated or has the wrong width: its {size} bytes are not a multiple of {record_bytes}, "
            f"the size of {record} with {layout.description}"
        )
    return size // record_bytes


def _refuse_text(path: Path) -> None:
    with open_binary(path) as file:
        head = file.read(4096)
    if _SHOT_TEXT.fullmatch(head.decode(encoding_of(head), errors="replace")):
        raise ValueError(f"{path} holds text, not a binary format: give its format as 01, hits or dets")
