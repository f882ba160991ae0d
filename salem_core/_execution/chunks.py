"""Cutting shots into seeded chunks, so that the result does not depend on the number of workers."""

from collections.abc import Iterator

import numpy as np

from salem_core._execution.arguments import check_count

Seed = int | np.random.SeedSequence | None


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else check_count("seed", seed, 0))


def child_seed(seed: np.random.SeedSequence, *path: int) -> np.random.SeedSequence:
    """An independent seed. Unlike ``spawn`` it leaves the parent as it is, so a call can be repeated."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *path))


def seeded_chunks(shots: int, chunk: int, seed: Seed) -> Iterator[tuple[int, np.random.SeedSequence]]:
    """The size and the seed of each chunk."""
    root = seed_sequence(seed)
    return ((min(chunk, shots - start), child_seed(root, i)) for i, start in enumerate(range(0, shots, chunk)))
