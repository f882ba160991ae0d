"""What the stages of one importance-sampled characterization share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._execution import Runner, child_seed


@dataclass
class Job:
    """
    Attributes:
        identity: Stands for the experiment in a checkpoint.
        is_short: Whether so many decodings are not worth starting processes for.
        decoded: The paths so far.
    """

    experiment: DecodedModel
    runner: Runner
    identity: object
    seed: np.random.SeedSequence
    is_short: Callable[[int], bool]
    decoded: int = 0
    stages: int = 0

    def total(self, work: Callable[..., Any], settings: Any, sizes: list[int]) -> Any:
        """The sum of ``work(experiment, settings, size, start, seed)``, where start adds up the earlier sizes."""
        self.stages += 1
        seed, starts = child_seed(self.seed, self.stages), np.cumsum([0, *sizes]).tolist()
        tasks = ((size, starts[i], child_seed(seed, i)) for i, size in enumerate(sizes))
        stage = work.__name__, self.identity, settings, sizes, seed
        self.decoded += starts[-1]
        bound = partial(work, self.experiment, settings)
        return self.runner.total(stage, bound, tasks, short=self.is_short(starts[-1]))

    def chunks(self, paths: int) -> list[int]:
        chunk = self.experiment.chunk
        return [min(chunk, paths - start) for start in range(0, paths, chunk)]
