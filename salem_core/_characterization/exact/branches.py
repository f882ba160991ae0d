"""The paths of a gadget's record through its stages, with records merged where their futures are equal."""

from collections.abc import Hashable, Iterable
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from salem_core._algebra import Ints, XorBasis
from salem_core._circuits import Check, Condition, OneOf, Segment

MAX_EFFECT_BITS = 24
_MAX_PATHS = 1 << 20


class BranchStep(NamedTuple):
    """One stage, from the branches before it to those after it.

    Attributes:
        segment: The stage, with ``flip_bits`` independent record flips above its width.
        running: For each branch that runs the stage, the branch after each of those flips.
        skipping: The next branch of each of the others.
    """

    segment: Segment
    flip_bits: int
    running: dict[int, Ints]
    skipping: dict[int, int]


class StageBranches(NamedTuple):
    """
    Attributes:
        ends: For each branch after the last step, its summary and the coset of its recovery.
        syndromes: For each summary, in this order, the least syndrome that has it.
    """

    steps: tuple[BranchStep, ...]
    ends: tuple[tuple[int, int], ...]
    syndromes: dict[int, int]


@lru_cache(maxsize=64)
def find_branches(check: Check) -> StageBranches | None:
    """None if there are too many paths to follow."""
    if len(check.summary) not in (0, len(check.recoveries)):
        raise ValueError(f"a summary needs {len(check.recoveries)} entries, not {len(check.summary)}")
    stages = _with_joined_head(check)
    records, forward = [0], []
    for index, (condition, segment) in enumerate(stages):
        needed = reduce(or_, (later.mask for later, _ in stages[index + 1 :]), len(check.recoveries) - 1)
        compact, basis = _compact(segment, needed)
        holds = [condition.holds(record) for record in records]
        if compact.width + len(basis) > MAX_EFFECT_BITS or sum(holds) << len(basis) > _MAX_PATHS:
            return None
        flips = reduce(lambda found, vector: found + [each ^ vector for each in found], basis, [0])
        paths = {
            record: [record & needed ^ flip for flip in flips] if runs else [record & needed]
            for record, runs in zip(records, holds, strict=True)
        }
        forward.append((compact, len(basis), paths, holds))
        records = sorted({record for after in paths.values() for record in after})

    summary = check.summary or range(len(check.recoveries))
    syndromes: dict[int, int] = {}
    for record in records:
        syndromes.setdefault(summary[record], record)
    ends = [(summary[record], check.recoveries[record]) for record in records]
    branch, steps = dict(zip(records, _numbered(ends), strict=True)), []
    for compact, flip_bits, paths, holds in reversed(forward):
        futures = [(runs, tuple(branch[r] for r in after)) for runs, after in zip(holds, paths.values(), strict=True)]
        distinct = list(enumerate(dict.fromkeys(futures)))
        running = {before: np.array(after) for before, (runs, after) in distinct if runs}
        skipping = {before: after[0] for before, (runs, after) in distinct if not runs}
        steps.append(BranchStep(compact, flip_bits, running, skipping))
        branch = dict(zip(paths, _numbered(futures), strict=True))
    return StageBranches(tuple(reversed(steps)), tuple(dict.fromkeys(ends)), syndromes)


def _numbered(keys: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def _with_joined_head(check: Check) -> list[tuple[Condition | OneOf, Segment]]:
    """Joins the leading unconditional stages. The first step is the cheapest: each input is one coset."""
    stages = list(check.stages)
    while len(stages) > 1 and stages[0][0] == stages[1][0] == Condition():
        stages[:2] = [(Condition(), _joined(stages[0][1], stages[1][1]))]
    return stages


def _joined(first: Segment, second: Segment) -> Segment:
    def moved(effect: int) -> int:
        flips, coset = divmod(effect, 1 << first.width)
        return second.apply(coset) ^ second.offset ^ flips << second.width

    faults = tuple(tuple((moved(effect), p) for effect, p in location) for location in first.faults)
    offset = moved(first.offset) ^ second.offset
    return Segment(tuple(map(moved, first.columns)), faults + second.faults, second.width, offset)


def _compact(segment: Segment, needed: int) -> tuple[Segment, list[int]]:
    """The segment with its flips of the ``needed`` record bits expanded in a basis, and that basis."""
    width = segment.width
    basis = XorBasis(effect >> width & needed for effect in (*segment.columns, *segment.effects, segment.offset))

    def packed(effect: int) -> int:
        return effect % (1 << width) | basis.expand(effect >> width & needed) << width

    faults = tuple(tuple((packed(effect), p) for effect, p in location) for location in segment.faults)
    return Segment(tuple(map(packed, segment.columns)), faults, width, packed(segment.offset)), basis.vectors
