"""The fault paths of a layer on one block, as a sparse measure."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Bools, Ints, Measure, convolve, point, span, total
from salem_core._circuits import WORD_BITS, Condition, LayerKind, OneOf, Segment
from salem_core._execution import memoize


class PathOutcomes(NamedTuple):
    """For each path: its syndrome, the stabilizers that its output violates, and its label."""

    syndromes: Ints
    residuals: Ints
    labels: Ints


def sample_paths(kind: LayerKind, state: Measure, samples: int) -> tuple[PathOutcomes, Measure]:
    """The layer under noise. A word of ``state`` has the violated stabilizers and, above them, a logical Pauli."""
    width, record = _layout(kind)

    def run(segment: Segment, paths: Measure, shift: int) -> Measure:
        noise = _noise(segment, samples)
        moved = paths._replace(words=_advance(segment, paths.words, width, shift))
        return convolve(moved, noise._replace(words=_spread(segment, noise.words, shift)), samples)

    paths = run(kind.gates, state._replace(words=_cosets(kind, state.words)), width)
    for condition, segment in kind.checks[0].stages:
        running = holds(condition, paths.words >> record)
        if running.all():
            paths = run(segment, paths, record)
        elif running.any():
            # The variance so far is passed on once, by the paths that skip the stage.
            paths = total([run(segment, paths.where(running)._replace(variance=0.0), record), paths.where(~running)])
    return _decode(kind, paths.words), paths


def fault_free_outcomes(kind: LayerKind) -> PathOutcomes:
    """What the layer does to each correctable input error."""
    width, record = _layout(kind)
    words = _advance(kind.gates, np.array(kind.checks[0].correctable), width, width)
    for condition, segment in kind.checks[0].stages:
        words = np.where(holds(condition, words >> record), _advance(segment, words, width, record), words)
    return _decode(kind, words)


@lru_cache(maxsize=256)
def _layout(kind: LayerKind) -> tuple[int, int]:
    """A path's word holds its coset, then its flips, then its record. Returns where the last two start."""
    stages = [segment for _, segment in kind.checks[0].stages]
    width = max(segment.width for segment in (kind.gates, *stages))
    record = max(max(*each.columns, *each.effects, each.offset, 0) >> each.width for each in stages).bit_length()
    if width + kind.flips + record > WORD_BITS:
        raise ValueError(
            f"a layer has {width} bits of error, {kind.flips} rotations and {record} bits of record, past the limit "
            f"of {WORD_BITS} in all: use a smaller block, or check it more often"
        )
    return width, width + kind.flips


@memoize(lambda noise: noise.nbytes)
def _noise(segment: Segment, samples: int) -> Measure:
    """The combined effect of a segment's faults, to all orders. Pairing neighbours keeps most products small."""
    parts = [point()]
    for location in segment.faults:
        effects, probabilities = zip(*location, strict=True)
        parts.append(
            total([point(max(0.0, 1 - sum(probabilities))), Measure(np.array(effects), np.array(probabilities))])
        )
    return _reduce(parts, lambda first, second: convolve(first, second, samples))


def _reduce(parts: list[Measure], combine: Callable[[Measure, Measure], Measure]) -> Measure:
    half = len(parts) // 2
    return combine(_reduce(parts[:half], combine), _reduce(parts[half:], combine)) if half else parts[0]


def _spread(segment: Segment, effects: Ints, shift: int) -> Ints:
    """Moves the bits of a segment's effects that lie above its output to ``shift``."""
    return effects & (1 << segment.width) - 1 | effects >> segment.width << shift


def _advance(segment: Segment, words: Ints, width: int, shift: int) -> Ints:
    effects = np.full(len(words), segment.offset, dtype=np.int64)
    for low in range(0, len(segment.columns), 8):
        table = span(segment.columns[low : low + 8])
        effects ^= table[words >> low & len(table) - 1]
    return words >> width << width ^ _spread(segment, effects, shift)


def holds(condition: Condition | OneOf, records: Ints) -> Bools:
    """Whether the condition holds, for each record."""
    seen = records & (condition.mask & (1 << WORD_BITS) - 1)
    # Most records are 0, and sorting those would take longer than all else.
    result, raised = np.full(seen.shape, condition.holds(0)), seen != 0
    distinct, index = np.unique(seen[raised], return_inverse=True)
    result[raised] = np.array([condition.holds(record) for record in distinct.tolist()], dtype=bool)[index]
    return result


def _cosets(kind: LayerKind, words: Ints) -> Ints:
    """Exchanges an error's coset for its violated stabilizers and logical Pauli, and back."""
    check = kind.checks[0]
    residuals = words & len(check.correctable) - 1
    return words ^ residuals ^ np.array(check.correctable)[residuals]


def _decode(kind: LayerKind, words: Ints) -> PathOutcomes:
    (check,), (width, record) = kind.checks, _layout(kind)
    syndromes = words >> record & len(check.recoveries) - 1
    errors = _cosets(kind, words & (1 << check.coset_bits) - 1 ^ np.array(check.recoveries)[syndromes])
    flips = words >> width & (1 << kind.flips) - 1
    labels = errors >> check.stabilizer_bits & check.label_mask | flips << check.logical_bits
    return PathOutcomes(syndromes, errors & len(check.correctable) - 1, labels)
