"""From the samples of a program's layers to its characterization."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._channels import Characterization, Context, MeasuredChannels
from salem_core._characterization.layers.allocation import Sizes, allocate, outcomes_of
from salem_core._characterization.layers.batches import CALIBRATION, SIMULATION, TRAINING
from salem_core._characterization.rare.pool import Outcomes
from salem_core._characterization.sampled.characterize import Samples, choose_classes, measure_channels
from salem_core._characterization.sampled.counts import by_class
from salem_core._circuits import Sampled, SampledKind, Schedule
from salem_core._execution import Workers
from salem_core._mitigation import get_method

DEFAULT_LAYER_PRECISION = 0.005

_ONE_GROUP = np.zeros(1, dtype=np.int32)


def characterize_layers(
    schedule: Schedule, method: str, threshold: float | None, classes: int, precision: float, workers: Workers
) -> Characterization:
    """Layers that differ only in the Paulis before them share a context."""
    of_kind = [cast(SampledKind, kind).sampled for kind in schedule.kinds]
    counts = Counter[Sampled]()
    for sampled, count in zip(of_kind, np.bincount(schedule.kind).tolist(), strict=True):
        counts[sampled] += count
    sizes = allocate(counts, precision, workers)
    numbers = {sampled: number for number, sampled in enumerate(counts)}
    context_of_layer = np.array([numbers[sampled] for sampled in of_kind], dtype=np.int32)[schedule.kind]
    errors = sum(count * outcomes_of(sampled, sizes, CALIBRATION).error_rate for sampled, count in counts.items())
    return Characterization(
        method,
        threshold,
        history=1,
        logical_error_rate=errors / len(schedule),
        _fingerprint=schedule.fingerprint,
        _contexts=tuple(layer_contexts(counts, sizes, method, threshold, classes)),
        _context_of_layer=context_of_layer,
        _moment_of_layer=schedule.moment,
    )


def layer_contexts(
    counts: Mapping[Sampled, float], sizes: Sizes, name: str, threshold: float | None, classes: int
) -> list[Context[MeasuredChannels]]:
    """One for each kind of layer, of which a shot has so many."""
    method, contexts = get_method(name), []
    training = {sampled: outcomes_of(sampled, sizes, TRAINING) for sampled in counts}
    errors = sum(count * training[sampled].error_rate for sampled, count in counts.items())
    for sampled, found in training.items():
        # Stopping a shot early saves as much as if all its errors came from layers of this kind.
        repeats = round(errors / found.error_rate) if found.error_rate else 1
        class_of_level, rejects_last = choose_classes(found.masses, method, threshold, classes, max(repeats, 1))
        rejected = np.append(np.zeros(class_of_level.max(), dtype=bool), rejects_last)
        layer = _measured(outcomes_of(sampled, sizes, CALIBRATION), class_of_level, rejected)
        batches = tuple(sizes[variant.source] for variant in sampled.variants)
        contexts.append(Context((class_of_level,), (_ONE_GROUP,), layer, _sample_number(sampled, counts), batches))
    return contexts


def simulated_characterization(schedule: Schedule, found: Characterization) -> tuple[Characterization, list[Floats]]:
    """The simulator's own pools in the same classes: as channels, which know their error, and as [class, label]."""
    contexts, tables = [], []
    kinds = schedule.kind[np.unique(found._context_of_layer, return_index=True)[1]]
    for context, kind in zip(found._contexts, kinds, strict=True):
        sampled, (class_of_level,) = cast(SampledKind, schedule.kinds[kind]).sampled, context.classes
        sizes = {variant.source: size for variant, size in zip(sampled.variants, context.batches, strict=True)}
        outcomes = outcomes_of(sampled, sizes, SIMULATION)
        contexts.append(replace(context, layer=_measured(outcomes, class_of_level, context.layer.rejected)))
        tables.append(by_class(outcomes.values, class_of_level))
    return replace(found, _contexts=tuple(contexts)), tables


def _measured(outcomes: Outcomes, class_of_level: Ints, rejected: Bools) -> MeasuredChannels:
    masses = outcomes.masses
    return measure_channels(Samples(masses, masses, outcomes.errors, outcomes.errors), class_of_level, rejected)


def _sample_number(sampled: Sampled, kinds: Mapping[Sampled, float]) -> int:
    """Kinds that share a source, as a correction does with S and with waiting, get the same number."""
    shared = {variant.source for kind in kinds if len(kind.variants) > 1 for variant in kind.variants}
    return 0 if any(variant.source in shared for variant in sampled.variants) else 1 + list(kinds).index(sampled)
