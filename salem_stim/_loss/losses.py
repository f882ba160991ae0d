"""What the lost readings of a shot say about its errors.

A lost qubit is as good as one that suffers a random Pauli error before each gate that it misses, and at its reading. So
a lost reading triggers *erasures*: errors that each have the probability 1/2 if the qubit was gone by their time.

A row holds the bytes of a shot's detection events, and then those of its lost readings, if it can have any.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding import incidence, odd_members, pack, unpack
from salem_stim._inputs import Pieces, Recording
from salem_stim._loss.lives import NONE

RANDOM = 0.5
"""The chance of an erasure whose qubit was surely gone."""

# An erasure whose herald is silent keeps odds of a quarter of the square of the herald's rate, so that is kept small.
_LEAST_HERALD_RATE, _MOST_HERALD_RATE = 1e-6, 3e-3
_MOST_ROWS = 10_000_000
_VECTORS = ("rates", "previous", "triggers", "excuses", "chances")

Effect = tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
"""The detectors and the observables of each piece of an error."""


@dataclass(frozen=True, eq=False)
class Losses:
    """
    Attributes:
        size: The circuit's numbers of detectors and observables.
        rates: For each reading, the probability that its qubit is lost since its last reset or reading.
        previous: For each reading, that last reading if no reset came between, or else ``NONE``.
        triggers: For each erasure, the reading whose loss triggers it. They are in ascending order.
        excuses: For each erasure, a reading whose loss triggers it already through another, or ``NONE``.
        chances: For each erasure, its probability once it is triggered.
        effects: What each flips. The first of each reading is the flip of that reading.
    """

    size: tuple[int, int]
    rates: Floats
    previous: Ints
    triggers: Ints
    excuses: Ints
    chances: Floats
    effects: tuple[Effect, ...]

    @property
    def is_twirled(self) -> bool:
        """Whether ``twirled`` leaves nothing of what a loss really does."""
        return bool((self.chances == RANDOM).all())

    def lost(self, rows: Bytes) -> Bools:
        """[shot, reading]."""
        own = rows[:, self._detector_bytes :]
        return unpack(own, len(self.rates)) if own.size else np.zeros((len(rows), len(self.rates)), dtype=bool)

    def events(self, rows: Bytes) -> Bytes:
        return np.ascontiguousarray(rows[:, : self._detector_bytes])

    def heralded(self, rows: Bytes) -> Bytes:
        """The detection events of ``heralded_errors``."""
        shots, erasures = self._triggered(self.lost(rows))
        wide = np.zeros((len(rows), (self.size[0] + len(self.effects) + 7) // 8), dtype=np.uint8)
        wide[:, : self._detector_bytes] = self.events(rows)
        _flip(wide, shots, self.size[0] + erasures)
        return wide

    def heralded_errors(self) -> Iterator[Pieces]:
        """Independent errors that say the same. Each erasure has a *herald*, a further detector that its trigger fires.

        Two rare errors fire the herald, one with the erasure and one without, and their odds are the erasure's.
        """
        rates = np.clip(self.rates[self.triggers], _LEAST_HERALD_RATE, _MOST_HERALD_RATE).tolist()
        for index, (rate, chance, effect) in enumerate(zip(rates, self.chances.tolist(), self.effects, strict=True)):
            herald = [self.size[0] + index]
            yield [(rate * (1 - chance), herald, [])]
            yield [(rate * chance, herald, []), *((rate * chance, *piece) for piece in effect)]

    def averaged_errors(self) -> Iterator[Pieces]:
        """The erasures as ordinary errors, for a decoder that is not told of the losses."""
        rates = np.maximum(self.rates[self.triggers], _LEAST_HERALD_RATE) * self.chances
        return ([(p, *piece) for piece in effect] for p, effect in zip(rates.tolist(), self.effects, strict=True))

    def unreached(self, rows: Bytes) -> tuple[Bools, Bools]:
        """The detectors and the observables that no erasure of a shot can flip, each with a row for each shot."""
        shots, erasures = self._triggered(self.lost(rows))
        triggered = csr_array((np.ones(len(shots), dtype=bool), (shots, erasures)), (len(rows), len(self.effects)))
        detectors, observables = (~(triggered @ each.astype(bool)).toarray() for each in self._flipped)
        return detectors, observables

    def readings_of(self, detectors: tuple[int, ...]) -> Bools:
        """Which readings are part of any of these detectors."""
        own = self._flipped[0][np.searchsorted(self.triggers, np.arange(len(self.rates)))]
        return own @ np.isin(np.arange(self.size[0]), detectors).astype(int) > 0

    def twirled(self, rows: Bytes, flips: Bools, rng: np.random.Generator) -> tuple[Bytes, Bools]:
        """The shots, after each of their erasures that is random anyway has been applied with the probability 1/2.

        What the loss really did then leaves no trace in those bits, even if it depended on the logical state.
        """
        shots, erasures = self._triggered(self.lost(rows))
        chosen = (self.chances[erasures] == RANDOM) & (rng.random(len(shots)) < RANDOM)
        return self._erased(rows, flips, shots[chosen], erasures[chosen])

    def twirled_recording(self, recording: Recording) -> Recording:
        """The draws are a part of the method, so the same shots always get the same, in batches of any size."""

        def batches(size: int) -> Iterator[tuple[Bytes, Bools]]:
            rng = np.random.default_rng(0)
            return (self.twirled(rows, flips, rng) for rows, flips in recording.batches(size))

        if recording.lost is None:
            return recording
        return replace(recording, batches=batches) if recording.repeats is None else self._twirled_table(recording)

    def added(self, events: Bytes, flips: Bools, rng: np.random.Generator) -> tuple[Bytes, Bools]:
        """Shots without loss, with losses drawn at the rates, and the erasures in place of the missed gates."""
        lost = rng.random((len(self.rates), len(events)), dtype=np.float32) < self.rates[:, None]
        for reading in np.flatnonzero(self.previous != NONE):
            lost[reading] |= lost[self.previous[reading]]
        shots, erasures = self._triggered(lost.T)
        # The erasures of one trigger share the moment of the loss.
        moments, own = np.unique(shots * len(self.rates) + self.triggers[erasures], return_inverse=True)
        is_gone = RANDOM * rng.random(len(moments))[own] < self.chances[erasures]
        chosen = is_gone & (rng.random(len(shots)) < RANDOM)
        return self._erased(np.hstack([events, pack(lost.T)]), flips, shots[chosen], erasures[chosen])

    @property
    def arrays(self) -> dict[str, Any]:
        """For ``read``. A row of ``bits`` is an erasure, its piece, 0 for a detector or 1 otherwise, and the index."""
        bits = [
            (erasure, place, kind, index)
            for erasure, effect in enumerate(self.effects)
            for place, piece in enumerate(effect)
            for kind, indices in enumerate(piece)
            for index in indices
        ]
        return {name: getattr(self, name) for name in _VECTORS} | {"bits": np.array(bits, dtype=int).reshape(-1, 4)}

    @classmethod
    def read(cls, size: tuple[int, int], arrays: Mapping[str, Any]) -> Self:
        rates, previous, triggers, excuses, chances = (arrays[name] for name in _VECTORS)
        if (bits := arrays["bits"]).shape[1:] != (4,):
            raise ValueError("its tables do not fit together")
        erasure, _, kind, index = bits.T
        readings = np.arange(len(rates))
        if not (
            all(each.dtype.kind == "i" for each in (previous, triggers, excuses, bits))
            and rates.shape == previous.shape == readings.shape
            and triggers.shape == excuses.shape == chances.shape
            and np.array_equal(np.unique(triggers), readings)
            and (np.diff(triggers) >= 0).all()
            and _are_within((rates, 0, 1), (chances, 0, RANDOM), (previous, NONE, readings), (excuses, NONE, triggers))
            and _are_within((erasure, 0, len(triggers) - 1), (kind, 0, 1), (index, 0, np.where(kind, *size[::-1]) - 1))
        ):
            raise ValueError("its tables do not fit together")
        pieces: list[dict[int, tuple[list[int], list[int]]]] = [{} for _ in triggers]
        for row in bits.tolist():
            pieces[row[0]].setdefault(row[1], ([], []))[row[2]].append(row[3])
        effects = tuple(tuple((tuple(fired), tuple(flipped)) for fired, flipped in each.values()) for each in pieces)
        return cls(size, rates, previous, triggers, excuses, chances, effects)

    @property
    def _detector_bytes(self) -> int:
        return (self.size[0] + 7) // 8

    @cached_property
    def _flipped(self) -> list[Any]:
        """As sparse matrices [erasure, detector] and [erasure, observable]."""
        return [
            incidence([odd_members([bit for piece in each for bit in piece[kind]]) for each in self.effects], width)
            for kind, width in enumerate(self.size)
        ]

    def _triggered(self, lost: Bools) -> tuple[Ints, Ints]:
        """Pairs of a shot and an erasure, in order."""
        shots, readings = lost.nonzero()
        owners, erasures = _ranges(np.searchsorted(self.triggers, np.arange(len(self.rates) + 1)), readings)
        shots, excuses = shots[owners], self.excuses[erasures]
        counts = (excuses == NONE) | ~lost[shots, excuses]
        return shots[counts], erasures[counts]

    def _twirled_table(self, table: Recording) -> Recording:
        """Each shot has draws of its own, so each random erasure takes about half of a row's shots to a new row."""
        rng, (rows, flips, repeats) = np.random.default_rng(0), next(table.counted(table.rows))
        assert repeats is not None
        owners, erasures = self._triggered(self.lost(rows))
        owners, erasures = (each[self.chances[erasures] == RANDOM] for each in (owners, erasures))
        # Each row's range of the erasures that are still to be drawn.
        nexts, stops = (np.searchsorted(owners, np.arange(len(rows)), side=side) for side in ("left", "right"))
        while len(split := np.flatnonzero(nexts < stops)):
            if len(rows) > _MOST_ROWS:
                raise ValueError(
                    f"the lost readings of these counts stand for more than {_MOST_ROWS:,} different shots: give the "
                    "shots one by one, or fewer of them"
                )
            moved = rng.binomial(repeats[split], RANDOM)
            erased = self._erased(rows[split], flips[split], np.arange(len(split)), erasures[nexts[split]])
            nexts, repeats = nexts + (nexts < stops), np.append(repeats, moved)
            repeats[split] -= moved
            old, new = list[Any]((rows, flips, nexts, stops)), list[Any]((*erased, nexts[split], stops[split]))
            rows, flips, nexts, stops = (np.concatenate(each)[repeats > 0] for each in zip(old, new, strict=True))
            repeats = repeats[repeats > 0]
        return replace(table, batches=lambda _: iter([(rows, flips)])).as_table(repeats)

    def _erased(self, rows: Bytes, flips: Bools, shots: Ints, erasures: Ints) -> tuple[Bytes, Bools]:
        rows, packed = rows.copy(), pack(flips)
        for bits, flipped in zip((rows, packed), self._flipped, strict=True):
            owners, entries = _ranges(flipped.indptr, erasures)
            _flip(bits, shots[owners], flipped.indices[entries])
        return rows, unpack(packed, flips.shape[1])


def _ranges(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """All numbers from ``starts[i]`` to before ``starts[i + 1]`` for each chosen i, after the place of their i."""
    sizes = starts[chosen + 1] - starts[chosen]
    owners = np.repeat(np.arange(len(chosen)), sizes)
    return owners, np.arange(len(owners)) + (starts[chosen] - np.cumsum(sizes) + sizes)[owners]


def _flip(packed: Bytes, rows: Ints, bits: Ints) -> None:
    np.bitwise_xor.at(packed, (rows, bits >> 3), (1 << (bits & 7)).astype(np.uint8))


def _are_within(*ranges: tuple[Any, Any, Any]) -> bool:
    return all(((low <= values) & (values <= high)).all() for values, low, high in ranges)
