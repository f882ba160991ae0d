"""A schedule whose sources of noise are each multiplied by a scale."""

from collections.abc import Iterator, Mapping

from salem_core._circuits import SOURCES, Faults, LayerKind, Schedule, Segment

Scales = Mapping[str, float]
"""By source of noise. One that is not listed stays as it is."""

# A scale takes no location past this probability, at which a measurement is a coin toss.
_SATURATION = 0.5


def rescaled(schedule: Schedule, scales: Scales) -> Schedule:
    kinds = [_rescaled_kind(kind, scales) for kind in schedule.kinds]
    return Schedule(kinds, schedule.kind, schedule.blocks, schedule.moment)


def sources_in(schedule: Schedule) -> list[str]:
    """The sources that have any fault in the schedule."""
    found = {source for kind in schedule.kinds for segment in _segments(kind) for source in segment.sources}
    return [source for source in SOURCES if source in found]


def _segments(kind: LayerKind) -> Iterator[Segment]:
    yield kind.gates
    yield from (segment for check in kind.checks for _, segment in check.stages)


def _rescaled_kind(kind: LayerKind, scales: Scales) -> LayerKind:
    checks = tuple(
        check._replace(stages=tuple((guard, _rescaled_segment(segment, scales)) for guard, segment in check.stages))
        for check in kind.checks
    )
    return LayerKind(_rescaled_segment(kind.gates, scales), kind.flips, checks, nominal=kind)


def _rescaled_segment(segment: Segment, scales: Scales) -> Segment:
    locations = zip(segment.faults, segment.sources, strict=True)
    return segment._replace(faults=tuple(_scaled(faults, scales.get(source, 1.0)) for faults, source in locations))


def _scaled(faults: Faults, scale: float) -> Faults:
    total = sum(probability for _, probability in faults)
    scale = min(scale, max(1.0, _SATURATION / total))
    return tuple((effect, scale * probability) for effect, probability in faults)
