"""The samples of one physical circuit. They come in batches, each as large as all before it, and are kept on disk.

A batch depends on its source and its number alone. So a result is the same whatever the disk already holds.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from salem_core._algebra import Floats
from salem_core._characterization.rare.experiment import DecodedModel
from salem_core._characterization.rare.pool import Pool, PoolOutcomes
from salem_core._characterization.sampled.counts import LEVELS
from salem_core._circuits import LayerSource
from salem_core._execution import (
    Runner,
    Workers,
    cache_file,
    child_seed,
    count_shots,
    keep_in_cache,
    key_of,
    memoize,
    read_archive,
    seeded_chunks,
    shots_stage,
)

TRAINING, CALIBRATION, SIMULATION = range(3)
"""Three independent pools: one chooses the classes, one measures them, and the simulator draws from the last."""
HAND_SIZES = (1, 2, 2)

# Version 2 added the key.
_FORMAT, _VERSION = "salem layer samples", 2
# The first batch takes about this long on one core, unless that is outside these numbers of training paths.
_FIRST_SECONDS, _FIRST_PATHS = 4.0, (1500, 10_000)
_MAX_CHUNK = 2000
_SECONDS_WORTH_PROCESSES = 5.0

_LOG = logging.getLogger("salem")


@dataclass(frozen=True, eq=False)
class LayerModel:
    """
    Attributes:
        experiment: Of the errors that fire a detector.
        undetected: The distribution of the label that the others give. No syndrome depends on them, so it is exact.
        seconds: A rough time for decoding one path.
        is_thread_safe: Whether the decoder releases the GIL, and changes nothing that it shares.
    """

    experiment: DecodedModel
    undetected: Floats
    classifier: str
    seconds: float
    is_thread_safe: bool


class PoolBatch(NamedTuple):
    """
    Attributes:
        pools: One for each hand.
        seconds: What these paths take on one core, by a model of the cost.
    """

    pools: tuple[Pool, ...]
    undetected: Floats
    classifier: str
    seconds: float

    def joined(self, other: "PoolBatch") -> "PoolBatch":
        pools = tuple(ours + theirs for ours, theirs in zip(self.pools, other.pools, strict=True))
        return self._replace(pools=pools, seconds=self.seconds + other.seconds)

    def outcomes(self, hand: int, label_map: Floats) -> PoolOutcomes:
        labels = np.arange(len(self.undetected))
        return self.pools[hand].outcomes(self.undetected[labels[:, None] ^ labels] @ label_map)


@memoize(lambda batch: sum(2 * pool.sums.nbytes for pool in batch.pools), hint="workers")
def samples_of(source: LayerSource, batches: int, workers: Workers = None) -> PoolBatch:
    """The first so many batches together."""
    path = cache_file("layers", f"{source.key}-{batches}.salem")
    key = key_of(source.cache_key, batches)
    # A file that is missing, damaged or of something else is simply made again.
    with suppress(OSError, ValueError), read_archive(path, _FORMAT, _VERSION) as (header, arrays):
        if header["version"] == 1 or header["key"] == key:
            return _restored(header, arrays)
    found = _sample(source, batches - 1, workers)
    if batches > 1:
        found = samples_of(source, batches - 1, workers=workers).joined(found)
    keep_in_cache(path, _FORMAT, _VERSION, *_stored(found, key))
    return found


@memoize(lambda model: 200 * model.experiment.model.num_errors)
def _model_of(source: LayerSource) -> LayerModel:
    return source.build()


def _sample(source: LayerSource, number: int, workers: Workers) -> PoolBatch:
    model = _model_of(source)
    if not model.experiment.model.num_errors:
        return PoolBatch(
            (Pool.faultless(len(model.undetected)),) * len(HAND_SIZES), model.undetected, model.classifier, 0
        )
    seconds = model.seconds + model.experiment.tilted.seconds_per_path
    unit = int(np.clip(_FIRST_SECONDS / seconds / sum(HAND_SIZES), *_FIRST_PATHS)) << max(number - 1, 0)
    root, chunk = np.random.SeedSequence(int(source.key, 16)), min(model.experiment.chunk, _MAX_CHUNK)
    total, work = unit * sum(HAND_SIZES), partial(_sample_chunk, model.experiment)
    is_short = not model.is_thread_safe and total * seconds < _SECONDS_WORTH_PROCESSES
    _LOG.info(f"salem: sampling {total:,} paths of {source.description}, which are then kept on disk")
    with shots_stage(f"sampling {source.description}", total):
        runner = Runner(workers, progress=count_shots)
        chunks = (
            seeded_chunks(size * unit, chunk, child_seed(root, number, hand)) for size, hand in zip(HAND_SIZES, count())
        )
        pools = tuple(runner.total(None, work, each, threads=model.is_thread_safe, short=is_short) for each in chunks)
    return PoolBatch(pools, model.undetected, model.classifier, total * seconds)


def _sample_chunk(experiment: DecodedModel, size: int, seed: np.random.SeedSequence) -> Pool:
    paths, weights = experiment.tilted.draw(size, np.random.default_rng(seed))
    return Pool.of(*experiment.judge(paths), weights)


def _stored(batch: PoolBatch, key: str) -> tuple[dict[str, Any], dict[str, Floats]]:
    pools = [(pool.paths, pool.heaviest, pool.lightest) for pool in batch.pools]
    tables = np.array([(pool.sums, pool.squares) for pool in batch.pools])
    header = {"key": key, "classifier": batch.classifier, "seconds": batch.seconds, "pools": pools}
    return header, {"tables": tables, "undetected": batch.undetected}


def _restored(header: dict[str, Any], arrays: Any) -> PoolBatch:
    tables, undetected = arrays["tables"], arrays["undetected"]
    if undetected.ndim != 1 or tables.shape != (len(HAND_SIZES), 2, LEVELS, len(undetected)):
        raise ValueError("its tables do not fit together")
    if not (np.isfinite(tables).all() and (tables >= 0).all() and np.isclose(undetected.sum(), 1)):
        raise ValueError("its tables hold no probabilities")
    pools = (Pool(paths, *each, *weights) for (paths, *weights), each in zip(header["pools"], tables, strict=True))
    return PoolBatch(tuple(pools), undetected, str(header["classifier"]), float(header["seconds"]))
