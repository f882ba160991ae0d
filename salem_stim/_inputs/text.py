"""Text files as editors and shells save them, in any Unicode encoding and with any line ending."""

import codecs
from pathlib import Path
from typing import IO

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZERO_BYTES = {"x000": "utf-32-le", "000x": "utf-32-be", "x0": "utf-16-le", "0x": "utf-16-be"}


def encoding_of(head: bytes) -> str:
    """Every stim format starts with an ASCII character, so without a mark the zero bytes tell the encoding."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in head[:4])
    return next((encoding for start, encoding in _ZERO_BYTES.items() if zeros.startswith(start)), "utf-8-sig")


def open_binary(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error


def first_sentence(error: Exception) -> str:
    """The cause alone, out of one of stim's long messages."""
    return str(error).strip().partition("\n")[0][:200]
