"""Saying that work takes long: by a bar in a terminal or a notebook, and anywhere else by a few plain lines.

An entry point opens ``reporting``. The work below it opens stages, and need not know whether anybody looks.
"""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from threading import Event, RLock, Thread
from time import monotonic, time
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.core import event as numba_events

from salem_core._execution.durations import duration

Item = TypeVar("Item")
ProgressOption = bool | Callable[[int], object] | None

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.25
# A wait is announced once its pace shows that it will be long, and else when half of that time is gone.
_LONG_SECONDS, _SECONDS_TO_SEE_THE_PACE = 60.0, 10.0
# Each line comes this many times as late as the last, so an hour has about five. From then on there is one an hour.
_SPACING, _LONGEST_SILENCE = 4, 3600.0
# Larger totals are written as 1.2k, 3.4M and so on.
_LARGEST_PLAIN_TOTAL = 1000
_FORMAT, _FORMAT_WITHOUT_TOTAL = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]", "{desc} [{elapsed}]"

# Unlike a warning, a record reaches standard error at once even while warnings are being collected.
_LOG = logging.getLogger("salem")


class _Audience(NamedTuple):
    """Who is told: nobody if there is no ``display``, and the user's ``callback`` of each chunk of shots."""

    display: "_Display | None"
    callback: Callable[[int], object] | None = None


_audience: ContextVar[_Audience | None] = ContextVar("salem progress", default=None)


def check_progress(progress: object) -> ProgressOption:
    if progress is None or callable(progress):
        return progress
    if isinstance(progress, int | np.integer | np.bool_) and progress in (0, 1):
        return bool(progress)
    raise TypeError(
        f"progress must be True, False, or a function to call with the shots of each chunk, not {progress!r}"
    )


@contextmanager
def reporting(description: str, progress: ProgressOption = None) -> Iterator[None]:
    """Surrounds, or decorates, an entry point.

    Args:
        description: What it does, for the times when no stage within it says more.
        progress: True for a bar where somebody can see one, False for silence, or a function for ``count_shots``. In
            all cases but False a long wait is announced. None leaves things as an enclosing call has set them.
    """
    token = _audience.set(_audience_for(check_progress(progress), _audience.get()))
    try:
        with shots_stage(description):
            yield
    finally:
        _audience.reset(token)


def _audience_for(progress: ProgressOption, outer: _Audience | None) -> _Audience:
    if progress is None:
        return outer or _Audience(_Display(has_bar=False))
    if progress is False:
        return _Audience(None)
    display, has_bar = outer.display if outer else None, progress is True and _is_watched()
    if display is None or (has_bar and not display.has_bar):
        display = _Display(has_bar)
    return _Audience(display, None if progress is True else progress)


@contextmanager
def stage(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with each amount of work that is done. Stages may lie within one another."""
    with _showing(own := _Stage(description, total, monotonic())):
        yield own.advance


@contextmanager
def shots_stage(description: str, total: float | None = None) -> Iterator[None]:
    """A stage that ``count_shots`` advances."""
    with _showing(_Stage(description, total, monotonic(), is_of_shots=True)):
        yield


def count_shots(shots: int) -> None:
    """Tells the user's function, and the innermost ``shots_stage``, of a finished chunk."""
    display, callback = _audience.get() or _Audience(None)
    if display and (counting := [each for each in display.stages if each.is_of_shots]):
        counting[-1].advance(shots)
    if callback is not None:
        callback(shots)


def tracked(items: Iterable[Item], description: str, total: int) -> Iterator[Item]:
    with stage(description, total) as advance:
        for item in items:
            yield item
            advance(1)


def announce(text: str) -> None:
    """Says at once what is known of a wait ahead, unless the user has asked for silence."""
    audience = _audience.get()
    if audience is None or audience.display:
        _LOG.warning(f"salem: {text}")


def _showing(own: "_Stage") -> Any:
    audience = _audience.get()
    return audience.display.showing(own) if audience and audience.display else nullcontext()


@dataclass(eq=False)
class _Stage:
    description: str
    total: float | None
    start: float
    is_of_shots: bool = False
    done: float = 0.0
    first: tuple[float, float] | None = None

    def advance(self, amount: float) -> None:
        self.first = self.first or (monotonic(), amount)
        self.done += amount

    def seconds_left(self, now: float) -> float | None:
        """At the pace since the first amount, which also had to wait for workers to start and kernels to compile."""
        since, skipped = self.first or (self.start, 0.0)
        if not (self.total and skipped < self.done < self.total and now > since):
            return None
        return (now - since) * (self.total - self.done) / (self.done - skipped)


class _Display:
    """A thread watches for as long as any stage is open, so that one long step is reported too."""

    def __init__(self, has_bar: bool) -> None:
        self.has_bar = has_bar
        self.stages: tuple[_Stage, ...] = ()
        self._lock, self._ended = RLock(), Event()

    @contextmanager
    def showing(self, own: _Stage) -> Iterator[None]:
        # A job's thread may open its first stage before the call that started it has closed its last.
        with self._lock:
            self.stages += (own,)
            if len(self.stages) == 1:
                self._ended = Event()
                self._watcher = Thread(target=self._watch, args=(self._ended, own.start), daemon=True)
                self._watcher.start()
        try:
            yield
        finally:
            with self._lock:
                self.stages = tuple(each for each in self.stages if each is not own)
                if not self.stages:
                    self._ended.set()
                    if self.has_bar and not sys.is_finalizing():
                        # The bar must be gone before the caller prints.
                        self._watcher.join()

    def _watch(self, ended: Event, start: float) -> None:
        if ended.wait(_QUIET_SECONDS):
            return
        with _bar() if self.has_bar else nullcontext(_Lines(start).update) as update:
            while not ended.is_set() and (stages := self.stages):
                # The outermost stage that has made progress knows best how long all will take.
                update(next((each for each in stages if each.total and each.done), stages[-1]), monotonic())
                ended.wait(_REFRESH_SECONDS)


@contextmanager
def _bar() -> Iterator[Callable[[_Stage, float], None]]:
    """One line, since a notebook cannot redraw more."""
    from tqdm import tqdm

    with tqdm(total=1, leave=False, smoothing=0, bar_format=_FORMAT_WITHOUT_TOTAL) as bar:

        def update(shown: _Stage, now: float) -> None:
            total = max(shown.total or 1, shown.done)
            bar.bar_format = _FORMAT if shown.total else _FORMAT_WITHOUT_TOTAL
            bar.desc, bar.start_t = _activity(shown), time() - (now - shown.start)
            bar.n, bar.total, bar.unit_scale = round(shown.done), round(total), total > _LARGEST_PLAIN_TOTAL
            bar.refresh()

        yield update


@dataclass
class _Lines:
    """
    Attributes:
        said: How long the wait had lasted at the last line.
    """

    start: float
    said: float | None = None

    def update(self, shown: _Stage, now: float) -> None:
        waited, left = now - self.start, shown.seconds_left(now)
        if self._is_due(waited, left):
            self.said = waited
            rest = "" if left is None else f", and about {duration(left)} more for this step"
            _LOG.warning(f"salem: {_activity(shown)}: {duration(waited)} so far{rest}")

    def _is_due(self, waited: float, left: float | None) -> bool:
        if self.said is not None:
            return waited >= min(_SPACING * self.said, self.said + _LONGEST_SILENCE)
        will_be_long = left is not None and waited >= _SECONDS_TO_SEE_THE_PACE and waited + left > _LONG_SECONDS
        return will_be_long or waited >= _LONG_SECONDS / 2


class _Compilations(numba_events.Listener):
    """Counts the kernels that numba is compiling, which happens in the middle of any stage."""

    running = 0

    def on_start(self, event: object) -> None:
        self.running += 1

    def on_end(self, event: object) -> None:
        self.running -= 1


_compilations = _Compilations()
numba_events.register("numba:compile", _compilations)


def _activity(shown: _Stage) -> str:
    return shown.description + " (compiling kernels on their first use)" * bool(_compilations.running)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a Jupyter kernel's stream."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))
