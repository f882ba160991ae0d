"""How far a compressed file may expand, and how NumPy's files fail."""

import lzma
import tokenize
import zipfile
import zlib

MAX_UNPACKED_BYTES = 2**31
"""What any compressed file may hold."""
MAX_EXPANSION = 200
"""A file may hold more if it is within this many times its own size. Real shots stay below; zeros reach 1,000."""

NUMPY_FAULTS = (
    *(ValueError, LookupError, TypeError, ArithmeticError, MemoryError, SyntaxError, tokenize.TokenError),
    *(EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)
"""What ``numpy.load`` raises on a damaged file: first for an array's header, and then for the archive around it."""


class TooLargeError(ValueError):
    """A file is past a limit, though it need not be damaged."""


def check_expansion(name: str, packed: int, unpacked: int) -> None:
    """Both sizes are in bytes."""
    if unpacked > max(MAX_UNPACKED_BYTES, MAX_EXPANSION * packed):
        raise TooLargeError(
            f"{name} unpacks to more than {MAX_UNPACKED_BYTES / 2**30:g} GiB and {MAX_EXPANSION} times its size, "
            "which is the limit: if it is sound, store it without compression"
        )


def check_members(name: str, archive: zipfile.ZipFile, packed: int) -> None:
    """A member is never read past the size that the archive states for it."""
    check_expansion(name, packed, sum(member.file_size for member in archive.infolist()))
