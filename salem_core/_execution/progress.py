"""Progress bars for the stages that turn out to take long. They show in a terminal and in a notebook."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.25
_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"
_shown: ContextVar[bool] = ContextVar("salem progress bars", default=False)


@contextmanager
def progress_bars(wanted: bool) -> Iterator[None]:
    """Within it, this thread's stages get bars, if somebody can see them."""
    token = _shown.set(wanted and _is_watched())
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def stage(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work that is done."""
    if not _shown.get():
        yield lambda _: None
        return
    bar = _Bar(description, total)
    bar.start()
    try:
        yield bar.advance
    finally:
        bar.ended.set()
        bar.join()


def tracked(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    with stage(description, total) as advance:
        for item in items:
            yield item
            advance(1)


class _Bar(Thread):
    """It draws from a thread of its own, so that it also appears while one long step runs, or a kernel compiles."""

    def __init__(self, description: str, total: float) -> None:
        super().__init__(daemon=True)
        self.ended, self._description, self._total, self._done = Event(), description, total, 0.0

    def advance(self, amount: float) -> None:
        self._done += amount

    def run(self) -> None:
        start = time.time()
        if self.ended.wait(_QUIET_SECONDS):
            return
        from tqdm import tqdm

        options = {"leave": False, "smoothing": 0, "unit_scale": self._total > 1000, "bar_format": _FORMAT}
        with tqdm(desc=self._description, total=round(self._total), **options) as bar:
            bar.start_t = start
            while not self.ended.is_set():
                bar.n, bar.total = round(self._done), round(max(self._total, self._done))
                bar.refresh()
                self.ended.wait(_REFRESH_SECONDS)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a Jupyter kernel's stream."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))
