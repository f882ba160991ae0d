"""A progress bar for work that turns out to take long. It shows in a terminal and in a notebook."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Event, Thread
from typing import TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.25
# Larger totals are written as 1.2k, 3.4M and so on.
_LARGEST_PLAIN_TOTAL = 1000
_FORMAT = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"
_display: ContextVar["_Display | None"] = ContextVar("salem progress bar", default=None)


@contextmanager
def progress_bars(wanted: bool) -> Iterator[None]:
    """Within it, this thread's stages get a bar, if somebody can see it."""
    token = _display.set(_Display() if wanted and _is_watched() else None)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def stage(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work that is done. Stages may lie within one another."""
    own, display = _Stage(description, total), _display.get()
    with nullcontext() if display is None else display.showing(own):
        yield own.advance


def tracked(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    with stage(description, total) as advance:
        for item in items:
            yield item
            advance(1)


@dataclass(eq=False)
class _Stage:
    description: str
    total: float
    done: float = 0.0
    start: float = field(default_factory=time.time)

    def advance(self, amount: float) -> None:
        self.done += amount


class _Display:
    """One line, since a notebook cannot redraw more. A thread draws it, so it also shows during one long step."""

    def __init__(self) -> None:
        self._stages: list[_Stage] = []

    @contextmanager
    def showing(self, own: _Stage) -> Iterator[None]:
        ended = Event()
        drawing = None if self._stages else Thread(target=self._draw, args=(ended,), daemon=True)
        self._stages.append(own)
        if drawing:
            drawing.start()
        try:
            yield
        finally:
            self._stages.remove(own)
            ended.set()
            if drawing:
                drawing.join()

    def _draw(self, ended: Event) -> None:
        if ended.wait(_QUIET_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(total=1, leave=False, smoothing=0, bar_format=_FORMAT) as bar:
            while not ended.is_set() and (stages := list(self._stages)):
                # The outermost stage that has made progress knows best how long all will take.
                shown = next((each for each in stages if each.done), stages[-1])
                bar.desc, bar.start_t = shown.description, shown.start
                bar.unit_scale = shown.total > _LARGEST_PLAIN_TOTAL
                bar.n, bar.total = round(shown.done), round(max(shown.total, shown.done))
                bar.refresh()
                ended.wait(_REFRESH_SECONDS)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a Jupyter kernel's stream."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))
