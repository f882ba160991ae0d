"""From the samples of a program's layers to its characterization."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._channels import AnyContext, Characterization, Context, MeasuredChannels
from salem_core._characterization.layers.allocation import Sizes, allocate, outcomes_of
from salem_core._characterization.layers.batches import CALIBRATION, SIMULATION, TRAINING
from salem_core._characterization.sampled.characterize import Samples, choose_classes, measure_channels
from salem_core._characterization.sampled.counts import by_class
from salem_core._circuits import Reach, Sampled, SampledKind, Schedule
from salem_core._execution import Workers
from salem_core._mitigation import get_method

DEFAULT_LAYER_PRECISION = 0.005

_ONE_GROUP = np.zeros(1, dtype=np.int32)


def characterize_layers(
    schedule: Schedule,
    method: str,
    threshold: float | None,
    classes: int,
    precision: float,
    workers: Workers,
    reach: Reach | None,
) -> Characterization:
    """Layers that differ only in the Paulis before them share a context, if their errors ``reach`` alike."""
    counts, context_of_layer = _count_layers(schedule, reach)
    sizes = allocate(counts, precision, workers)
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
    # Post-selection alone leaves a bias, which must not depend on what else is measured. So it looks at all errors.
    training = {each: outcomes_of(each if method.inverts else _whole(each), sizes, TRAINING) for each in counts}
    errors = sum(count * training[sampled].error_rate for sampled, count in counts.items())
    for sampled, found in training.items():
        # Stopping a shot early saves as much as if all its errors came from layers of this kind.
        repeats = round(errors / found.error_rate) if found.error_rate else 1
        class_of_level, rejects_last = choose_classes(found.masses, method, threshold, classes, max(repeats, 1))
        rejected = np.append(np.zeros(class_of_level.max(), dtype=bool), rejects_last)
        layer = _measured(sampled, sizes, CALIBRATION, class_of_level, rejected)
        batches = tuple(sizes[variant.source] for variant in sampled.variants)
        sampling = _sample_number(sampled, counts), batches, sampled.projection
        contexts.append(Context((class_of_level,), (_ONE_GROUP,), layer, *sampling))
    return contexts


def sampled_contexts(schedule: Schedule, found: Characterization) -> Iterator[tuple[AnyContext, Sampled, Sizes]]:
    """Each context, with the samples that it was made from."""
    kinds = schedule.kind[np.unique(found._context_of_layer, return_index=True)[1]]
    for context, kind in zip(found._contexts, kinds, strict=True):
        sampled = cast(SampledKind, schedule.kinds[kind]).sampled._replace(projection=context.projection)
        sources = (variant.source for variant in sampled.variants)
        yield context, sampled, dict(zip(sources, context.batches, strict=True))


def simulated_characterization(schedule: Schedule, found: Characterization) -> Characterization:
    """The channels of the simulator's own pools, in the same classes."""
    contexts = (
        replace(context, layer=_measured(sampled, sizes, SIMULATION, context.classes[0], context.layer.rejected))
        for context, sampled, sizes in sampled_contexts(schedule, found)
    )
    return replace(found, _contexts=tuple(contexts))


def simulated_pools(schedule: Schedule, found: Characterization) -> list[Floats]:
    """What the simulator draws from, as [class, label]. It keeps the harmless errors, and so tests that they are."""
    return [
        by_class(outcomes_of(_whole(sampled), sizes, SIMULATION).values, context.classes[0])
        for context, sampled, sizes in sampled_contexts(schedule, found)
    ]


def _count_layers(schedule: Schedule, reach: Reach | None) -> tuple[dict[Sampled, int], Ints]:
    """The layers of each context, and the context of each layer."""
    projections, of_layer = reach or (((),), np.zeros(len(schedule), dtype=np.int64))
    pairs, pair_of_layer = np.unique(schedule.kind.astype(np.int64) * len(projections) + of_layer, return_inverse=True)
    numbers: dict[Sampled, int] = {}
    of_pair = []
    for kind, projection in zip(*np.divmod(pairs, len(projections)), strict=True):
        sampled = cast(SampledKind, schedule.kinds[kind]).sampled._replace(projection=projections[projection])
        of_pair.append(numbers.setdefault(sampled, len(numbers)))
    context_of_layer = np.array(of_pair, dtype=np.int32)[pair_of_layer]
    return dict(zip(numbers, np.bincount(context_of_layer).tolist(), strict=True)), context_of_layer


def _whole(sampled: Sampled) -> Sampled:
    return sampled._replace(projection=())


def _measured(sampled: Sampled, sizes: Sizes, hand: int, class_of_level: Ints, rejected: Bools) -> MeasuredChannels:
    outcomes = outcomes_of(sampled, sizes, hand)
    masses = outcomes.masses
    found = measure_channels(Samples(masses, masses, outcomes.errors, outcomes.errors), class_of_level, rejected)
    # A class that never failed has been given all errors equally, but only those that the projection leaves can occur.
    channels, labels = found.channels.copy(), sampled.errors
    for cell in np.flatnonzero(np.delete(channels[:, 0], [0, *labels], axis=1).any(axis=1)):
        channels[cell] = 0
        channels[cell, 0, labels] = found.error_rates[cell] / max(len(labels), 1)
        channels[cell, 0, 0] = 1 - channels[cell].sum()
    return replace(found, channels=channels)


def _sample_number(sampled: Sampled, kinds: Mapping[Sampled, float]) -> int:
    """Kinds that share a source, as a correction does with S and with waiting, get the same number."""
    shared = {variant.source for kind in kinds if len(kind.variants) > 1 for variant in kind.variants}
    if any(variant.source in shared for variant in sampled.variants):
        return 0
    return 1 + [kind.variants for kind in kinds].index(sampled.variants)
