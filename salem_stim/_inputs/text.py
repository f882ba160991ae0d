"""Files as editors and shells save them: gzipped or not, in any Unicode encoding and with any line ending."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from salem_core._execution import check_expansion

COMMENT = re.compile(r"#(?!n/a|div/0!|value!|ref!|name\?|num!|null!).*", re.IGNORECASE)
"""In a table. A spreadsheet's errors begin alike, and their rows must not vanish."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP_MAGIC = b"\x1f\x8b\x08"
_HEAD_BYTES = 512
_SKIPPED_BYTES = 1 << 20
_ZERO_BYTES = {"x000": "utf-32-le", "000x": "utf-32-be", "x0": "utf-16-le", "0x": "utf-16-be"}


def encoding_of(head: bytes) -> str:
    """Every stim format starts with an ASCII character, so without a mark the zero bytes tell the encoding."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in head[:4])
    return next((encoding for start, encoding in _ZERO_BYTES.items() if zeros.startswith(start)), "utf-8-sig")


class _BoundedGzip(gzip.GzipFile):
    """Stops at the limit on expansion. A gzip file does not state its size, so that shows only as it is read."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        super().__init__(fileobj=file, mode="rb")
        self._path, self._packed = path, os.fstat(file.fileno()).st_size

    def read(self, size: int | None = -1) -> bytes:
        return self._checked(super().read(size))

    def read1(self, size: int = -1) -> bytes:
        return self._checked(super().read1(size))

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        while whence == os.SEEK_END and self.read(_SKIPPED_BYTES):
            pass
        return super().seek(offset, whence)

    def _checked(self, data: bytes) -> bytes:
        check_expansion(str(self._path), self._packed, super().seek(0, os.SEEK_CUR))
        return data


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked if it is gzipped. Its name does not decide that, as downloads often keep it."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    with file:
        if not _is_gzip(file.peek(_HEAD_BYTES)):
            yield file
            return
        try:
            with _BoundedGzip(path, file) as unpacked:
                yield cast(IO[bytes], unpacked)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is a truncated or damaged gzip file: {error}") from error


def content_size(path: Path) -> int:
    """In bytes, once it is unpacked."""
    with open_binary(path) as file:
        return file.seek(0, 2)


def content_suffix(path: Path) -> str:
    """The extension that says what a file holds, in lower case: ``.b8`` for ``shots.B8.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _is_gzip(head: bytes) -> bool:
    """Packed bits can begin with gzip's three magic bytes, but would not go on as a valid stream."""
    try:
        zlib.decompressobj(wbits=zlib.MAX_WBITS | 16).decompress(head[:_HEAD_BYTES])
    except zlib.error:
        return False
    return head.startswith(_GZIP_MAGIC)


def first_sentence(error: Exception) -> str:
    """The cause alone, out of one of stim's long messages."""
    return str(error).strip().partition("\n")[0][:200]
