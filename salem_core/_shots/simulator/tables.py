"""A program and its plan, flattened into the arrays that the frame kernel reads.

Randomness is measured in *hazard*: an event of probability p takes up -log(1 - p) on a line, and a shot
moves along that line by exponentially distributed steps. Whatever it steps over does not happen.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import DrawTable, Floats, Ints
from salem_core._characterization import simulated_pools
from salem_core._circuits import Check, Condition, Schedule, Segment
from salem_core._mitigation import Plan

DENSE = -1
"""The ``labels`` of a context whose quasi-probabilities are all listed."""
SAMPLED = -1
"""The ``checks`` of a context whose cell and label come from a pool of physical samples."""

# The hazard of an event that always happens.
_CERTAIN = 50.0


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


_INT, _REAL, _PAIR = np.int64, np.float64, (np.int64, 2)
# Fields called "first..." or "end..." are positions in the flat arrays of ``Tables``.
_SEGMENT = _record(first_column=_INT, width=_INT, first_site=_INT, end_site=_INT, hazard=_REAL)
_SITE = _record(hazard=_REAL, first_fault=_INT, end_fault=_INT)
_FAULT = _record(cumulative=_REAL, effect=_INT)
_STAGE = _record(mask=_INT, value=_INT, negated=_INT, segment=_INT)
_CHECK = _record(
    first_stage=_INT,
    end_stage=_INT,
    first_recovery=_INT,
    syndrome_mask=_INT,
    first_correctable=_INT,
    label_mask=_INT,
)
_CONTEXT = _record(
    gates=_INT, flips=_INT, ports=_INT, checks=_PAIR, first_class=_PAIR, classes=_PAIR, first_memory=_PAIR,
    memories=_PAIR, first_cell=_INT, first_quasi=_INT, flip_hazard=_REAL, draw_hazard=_REAL, log_flip=_REAL,
    log_no_flip=_REAL, log_weight=_REAL, log_factor=_REAL, sign=_REAL, first_label=_INT, labels=_INT,
)  # fmt: skip
_LAYER = _record(context=np.int32, moment=np.int32, blocks=(np.int32, 2), following=(np.int32, 2))


class Tables(NamedTuple):
    """
    Attributes:
        sites: The noisy locations of each segment, with the hazard up to and including each.
        contexts: ``log_weight``, ``log_factor`` and ``sign`` are those of a layer in which nothing happens.
        lookup: The integer tables: columns, recoveries, correctable cosets, classes and memories.
        quasi: The tables of the dense inverses. A series inverse has ``labels`` errors in ``lookup``, and here the
            running sum of their sizes, followed by their signs. For a dense one, ``labels`` is ``DENSE``.
        line: The hazard before each layer, and at the end, of a shot in which nothing happens.
        guide: The layer at evenly spaced points of that line.
    """

    segments: NDArray[np.void]
    sites: NDArray[np.void]
    faults: NDArray[np.void]
    stages: NDArray[np.void]
    checks: NDArray[np.void]
    contexts: NDArray[np.void]
    layers: NDArray[np.void]
    lookup: Ints
    log_weights: Floats
    quasi: Floats
    line: Floats
    guide: Ints
    stabilizer_bits: int
    logical_bits: int
    num_blocks: int
    quiet_log_weight: float
    quiet_log_factor: float
    quiet_sign: float


def build_tables(schedule: Schedule, plan: Plan) -> Tables:
    pools = simulated_pools(schedule, plan.characterization) if schedule.is_sampled else []
    builder = _Builder()
    of_layer = plan.characterization._context_of_layer
    kinds = schedule.kind[np.unique(of_layer, return_index=True)[1]]
    contexts = np.zeros(len(kinds), dtype=_CONTEXT)
    hazards = np.zeros(len(kinds))
    kind_rows = [(builder.segment(kind.gates), [builder.check(c) for c in kind.checks]) for kind in schedule.kinds]
    cells = entries = 0
    quasi = []
    for i, (context, inversion) in enumerate(zip(plan.characterization._contexts, plan._inversions, strict=True)):
        row, kind = contexts[i], schedule.kinds[kinds[i]]
        (gates, checks), ports = kind_rows[kinds[i]], len(kind.checks)
        if pools:
            gates, row["checks"] = builder.segment(_one_site(pools[i])), SAMPLED
        else:
            row["checks"][:ports] = checks
            row["first_class"][:ports] = [builder.store(classes) for classes in context.classes]
            row["first_memory"][:ports] = [builder.store(memory) for memory in context.memories]
            row["memories"], row["classes"] = np.reshape(context.layer.probabilities.shape, (2, 2))
        row["gates"], row["flips"], row["ports"] = gates, kind.flips, ports
        row["first_cell"], row["first_quasi"] = cells, entries
        if not inversion.weights[0]:
            raise ValueError("the noise is so strong that a layer's channel is singular: nothing can be recovered")
        table = inversion.draw_table()
        quasi.append(table.values)
        _describe_draws(row, table, inversion.weights[0], builder)
        cells, entries = cells + len(inversion.weights), entries + len(quasi[-1])
        faults = builder.segments[gates][-1] + sum(builder.quiet_hazards[check] for check in checks)
        hazards[i] = faults + kind.flips * row["flip_hazard"] + row["draw_hazard"]

    layers = np.zeros(len(schedule), dtype=_LAYER)
    layers["context"], layers["moment"], layers["blocks"] = of_layer, schedule.moment, schedule.blocks
    layers["following"] = np.where(schedule.following < 0, len(schedule), schedule.following // 2)
    line = np.concatenate([[0], np.cumsum(hazards[of_layer])])
    guide = np.searchsorted(line, np.linspace(0, line[-1], len(line)), side="left") - 1
    with np.errstate(divide="ignore"):
        log_weights = np.log(np.concatenate([inversion.weights for inversion in plan._inversions]))
    counts, check = np.bincount(of_layer), schedule.kinds[0].checks[0]
    return Tables(
        np.array(builder.segments, dtype=_SEGMENT),
        np.array(builder.sites, dtype=_SITE),
        np.array(builder.faults, dtype=_FAULT),
        np.array(builder.stages, dtype=_STAGE),
        np.array(builder.checks, dtype=_CHECK),
        contexts,
        layers,
        np.concatenate(builder.lookup, dtype=np.int64),
        log_weights,
        np.concatenate(quasi),
        line,
        np.clip(guide, 0, len(schedule) - 1).astype(np.int32),
        check.stabilizer_bits,
        check.logical_bits,
        int(schedule.blocks.max()) + 1,
        float(counts @ contexts["log_weight"]),
        float(counts @ contexts["log_factor"]),
        float(np.prod(contexts["sign"] ** (counts % 2))),
    )


def _one_site(pool: Floats) -> Segment:
    """A sampled layer has one noisy location. Its faults are the entries of pool[cell, label], the likeliest first."""
    flat = pool.ravel() / pool.sum()
    faults = tuple(
        (int(entry), float(flat[entry])) for entry in np.argsort(-flat, kind="stable") if entry and flat[entry]
    )
    return Segment((), (faults,) if faults else (), 0)


def _hazard(probability: float) -> float:
    return min(-np.log1p(-probability), _CERTAIN) if probability < 1 else _CERTAIN


def _describe_draws(row: np.void, table: DrawTable, weight: float, builder: "_Builder") -> None:
    """Fills in the quiet draw, which is all that most layers of a shot see, and what the kernel needs for the rest."""
    row["draw_hazard"], row["sign"] = _hazard(table.draw_rate), np.sign(table.quiet_factor)
    row["log_weight"], row["log_factor"] = np.log([weight, abs(table.quiet_factor)])
    if table.words is None:
        row["labels"], row["flip_hazard"] = DENSE, _hazard(table.flip_rate)
        row["log_flip"], row["log_no_flip"] = np.log(table.flip_rate or 1), np.log1p(-table.flip_rate)
    else:
        row["labels"], row["first_label"] = len(table.words), builder.store(table.words)


class _Builder:
    def __init__(self) -> None:
        self.segments: list[tuple[int, int, int, int, float]] = []
        self.sites: list[tuple[float, int, int]] = []
        self.faults: list[tuple[float, int]] = []
        self.stages: list[tuple[int, int, int, int]] = []
        self.checks: list[tuple[int, ...]] = []
        self.quiet_hazards: list[float] = []
        self.lookup: list[Ints] = []
        self._stored: dict[bytes, int] = {}
        self._size = 0
        self._check_rows: dict[Check, int] = {}

    def store(self, values: Sequence[int] | Ints) -> int:
        array = np.asarray(values, dtype=np.int64)
        position = self._stored.setdefault(array.tobytes(), self._size)
        if position == self._size:
            self.lookup.append(array)
            self._size += len(array)
        return position

    def segment(self, segment: Segment) -> int:
        first_site, hazard = len(self.sites), 0.0
        for location in segment.faults:
            cumulative = list(accumulate(probability for _, probability in location))
            hazard += _hazard(cumulative[-1])
            self.sites.append((hazard, len(self.faults), len(self.faults) + len(location)))
            self.faults += [(c / cumulative[-1], effect) for c, (effect, _) in zip(cumulative, location, strict=True)]
        self.segments.append((self.store(segment.columns), len(segment.columns), first_site, len(self.sites), hazard))
        return len(self.segments) - 1

    def check(self, check: Check) -> int:
        if check not in self._check_rows:
            # Programs are made of gadgets, whose conditions are all of this one type.
            stages = [(*cast(Condition, when), self.segment(segment)) for when, segment in check.stages]
            quiet = (
                stage[-1] for stage, (condition, _) in zip(stages, check.stages, strict=True) if condition.holds(0)
            )
            self.quiet_hazards.append(sum(self.segments[segment][-1] for segment in quiet))
            tables = self.store(check.recoveries), len(check.recoveries) - 1, self.store(check.correctable)
            self.checks.append((len(self.stages), len(self.stages) + len(stages), *tables, check.label_mask))
            self.stages += stages
            self._check_rows[check] = len(self.checks) - 1
        return self._check_rows[check]
