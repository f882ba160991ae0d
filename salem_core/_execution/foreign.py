"""Telling an exception of a user's own code from our refusals, which may be of the same type."""

from collections.abc import Iterator
from contextlib import contextmanager

_NOTE = "salem: this was raised by "


@contextmanager
def foreign_code(name: str) -> Iterator[None]:
    """An exception passes as it is, with a note that says where it came from. The note survives pickling."""
    try:
        yield
    except Exception as error:
        if not is_foreign(error):
            error.add_note(_NOTE + name)
        raise


def is_foreign(error: BaseException) -> bool:
    """Whoever catches a ``ValueError`` to try something else must raise such a one again."""
    return any(note.startswith(_NOTE) for note in getattr(error, "__notes__", ()))
