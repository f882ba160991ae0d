"""Cutting shots into seeded chunks, so that the result does not depend on the number of workers."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from salem_core._validation import check_count

Result = TypeVar("Result")
Seed = int | np.random.SeedSequence | None


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else check_count("seed", seed, 0))


def child_seed(seed: np.random.SeedSequence, *path: int) -> np.random.SeedSequence:
    """An independent seed. Unlike ``spawn`` it leaves the parent as it is, so a call can be repeated."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))


def count_workers(workers: int | None) -> int:
    if workers is not None:
        return check_count("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_chunks(
    work: Callable[[int, np.random.SeedSequence], Result],
    shots: int,
    chunk: int,
    seed: Seed,
    workers: int | None,
) -> Iterator[Result]:
    """Yields ``work(size, seed)`` for each chunk, in order, with only a few chunks in memory at a time."""
    root, workers = seed_sequence(seed), count_workers(workers)
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for index, start in enumerate(range(0, shots, chunk)):
            pending.append(pool.submit(work, min(chunk, shots - start), child_seed(root, index)))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
