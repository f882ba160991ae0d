"""Adding up the chunks of a run: on any workers, with progress, and with a checkpoint to resume from."""

import inspect
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from time import monotonic
from typing import Any, TypeVar

import numpy as np

from salem_core._execution.checkpoint import Checkpoint, Progress
from salem_core._execution.chunks import Seed, seed_sequence
from salem_core._execution.files import PathLike
from salem_core._execution.keys import key_of
from salem_core._execution.released_keys import Called, Rekeyed, released_digest
from salem_core._execution.workers import Task, Workers, check_workers, map_tasks

Result = TypeVar("Result")
Report = Callable[[int], object] | None

_SECONDS_BETWEEN_SAVES = 2.0


class Runner:
    """
    Args:
        progress: Called with the size of each finished chunk.
    """

    def __init__(self, workers: Workers = None, checkpoint: PathLike | None = None, progress: Report = None) -> None:
        self._workers, self._progress = check_workers(workers), progress or (lambda _: None)
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)

    def seed(self, seed: Seed) -> np.random.SeedSequence:
        """Without a seed, a resumed run takes the one that it started with."""
        return seed_sequence(self._checkpoint.entropy if seed is None and self._checkpoint else seed)

    def has_begun(self, stage: Any) -> bool:
        return self._progress_of(stage)[1].chunks > 0

    def total(
        self,
        stage: Any,
        work: Callable[..., Result],
        tasks: Iterable[Task],
        *,
        threads: bool = False,
        short: bool = False,
        former_stage: Callable[[], Any] | None = None,
    ) -> Result:
        """The sum of ``work(*task)``, in order. Results are ``storable`` and add with ``+``, or are lists of such.

        Args:
            stage: All that the total depends on, its seed included, in a form that ``key_of`` takes. In its
                tuples a method stands for its result, which a run without a checkpoint then never computes.
            tasks: Each starts with its size, or with an array of that length.
            threads: Whether the work releases the GIL and changes nothing that it shares.
            short: Whether starting processes would take longer than it saves.
            former_stage: Gives what an earlier release passed as ``stage`` for the same total.
        """
        key, state = self._progress_of(stage, former_stage)
        described: deque[tuple[int, str]] = deque()
        stream = self._described(tasks, described)
        deque(islice(stream, state.chunks), maxlen=0)
        if (described[-1][1] if described else "") != state.tasks:
            raise ValueError("the checkpoint was made from other shots: remove it, or name another")
        while described:
            self._progress(described.popleft()[0])
        workers, saved = 1 if short and isinstance(self._workers, int) else self._workers, monotonic()
        try:
            with closing(map_tasks(work, stream, workers, threads)) as results:
                for result in results:
                    size, so_far = described.popleft()
                    state = Progress(state.chunks + 1, so_far, add(state.total, result))
                    if monotonic() > saved + _SECONDS_BETWEEN_SAVES:
                        saved = self._save(key, state)
                    self._progress(size)
        finally:
            self._save(key, state)
        return state.total

    def _progress_of(self, stage: Any, former_stage: Callable[[], Any] | None = None) -> tuple[str, Progress]:
        if self._checkpoint is None:
            return "", Progress()
        stage = _called(stage)
        key = key_of(stage)
        return key, self._checkpoint.progress(key, _former_keys(stage, former_stage))

    def _described(self, tasks: Iterable[Task], described: deque[tuple[int, str]]) -> Iterator[Task]:
        so_far = ""
        for task in tasks:
            # A checksum that is part of the format, so that stages of every release go on.
            so_far = released_digest(so_far, task) if self._checkpoint else ""
            described.append((len(task[0]) if isinstance(task[0], np.ndarray) else task[0], so_far))
            yield task

    def _save(self, key: str, state: Progress) -> float:
        if self._checkpoint:
            self._checkpoint.save(key, state)
        return monotonic()


def _former_keys(stage: Any, former_stage: Callable[[], Any] | None) -> Iterator[str]:
    yield released_digest(stage)
    if former_stage is not None:
        former = _called(former_stage())
        yield from (key_of(former), released_digest(former))


def _called(stage: Any) -> Any:
    if type(stage) is tuple:
        return tuple(map(_called, stage))
    if not inspect.ismethod(stage):
        return stage
    return Rekeyed(result := stage(), Called(result))


def add(total: Any, more: Any) -> Any:
    """Sequences add by element, and None is nothing yet."""
    if total is None:
        return more
    return [add(*pair) for pair in zip(total, more, strict=True)] if isinstance(total, list | tuple) else total + more
