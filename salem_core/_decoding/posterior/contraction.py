"""The posterior of some observables of one model, by the best sweep that is allowed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from salem_core._algebra import Bools, Bytes, Floats, Ints
from salem_core._decoding.classifier import Lazy
from salem_core._decoding.error_model import ErrorModel
from salem_core._decoding.posterior.beliefs import OWN, Beliefs
from salem_core._decoding.posterior.dense import DenseSweep
from salem_core._decoding.posterior.lanes import LANES, from_lanes, to_lanes
from salem_core._decoding.posterior.order import SweepOrder
from salem_core._decoding.posterior.pruned import PrunedSweep
from salem_core._decoding.syndromes import unpack
from salem_core._execution import map_tasks

Sweep = Literal["exact", "sector", "pruned"]

MAX_JOINT_OBSERVABLES = 12
# A state of the pruned sweep costs about as much as this many entries of a dense table.
STATES_PER_PATH = 128

_SECONDS_PER_TASK = 0.02
_NUMBERS_PER_TASK = 1 << 16
_CACHE_BYTES = 32 << 20
# Syndromes with more events than this hardly ever recur.
_MAX_CACHED_EVENTS = 8


@dataclass(frozen=True, eq=False)
class Contraction(Lazy):
    """``sectors`` labels the detectors as for ``Beliefs``. The confidences are log-likelihood ratios."""

    model: ErrorModel
    sectors: Ints
    max_states: int
    workers: int | None

    @cached_property
    def _whole(self) -> SweepOrder:
        return SweepOrder.of(self.model)

    @cached_property
    def _beliefs(self) -> Beliefs:
        return Beliefs.of(self.model, self.sectors)

    @cached_property
    def _order(self) -> SweepOrder:
        if 1 << self._whole.width <= self.max_states or (self.sectors == OWN).all():
            return self._whole
        return SweepOrder.of(self._beliefs.sector)

    @property
    def sweep(self) -> Sweep:
        if 1 << self._order.width > self.max_states:
            return "pruned"
        return "exact" if self._order is self._whole else "sector"

    @cached_property
    def _dense(self) -> DenseSweep:
        return DenseSweep.of(self._order, len(self._order.last) - self.model.num_observables)

    @cached_property
    def _pruned(self) -> PrunedSweep:
        return PrunedSweep.of(self._order, self._beliefs.sector)

    @property
    def _beam(self) -> int:
        return max(self.max_states // STATES_PER_PATH, 4)

    @cached_property
    def _cache(self) -> dict[bytes, bytes]:
        return {}

    @property
    def setup_seconds(self) -> float:
        return 0.1 + 5e-5 * self.model.num_errors

    @cached_property
    def _seconds_per_syndrome(self) -> float:
        seconds = 2e-6 + 1e-8 * self.model.num_detectors
        if self.sweep != "exact":
            seconds += 2.5e-9 * self._beliefs.updates
        if self.sweep == "pruned":
            return seconds + (1e-7 + 1.2e-8 * self._beam) * len(self._order.errors)
        outgrows_cache = self._order.width > (13 if self.sweep == "exact" else 14)
        return seconds + (4e-10 if outgrows_cache else 2e-10) * float((16 + 2.0**self._order.widths).sum())

    @property
    def seconds_per_shot(self) -> float:
        # Syndromes of one fault recur, and are served by the cache.
        faults = float(self.model.probabilities.sum())
        return 3e-7 + float(1 - np.exp(-faults) * (1 + faults)) * self._seconds_per_syndrome

    def probabilities(self, events: Bytes) -> Floats:
        """[shot, observable flips]. All are equally likely for a syndrome that the model cannot produce."""
        return np.concatenate(list(map_tasks(self._joint, self._tasks(events), self.workers, threads=True)))

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        ratios = np.empty((len(detection_events), self.model.num_observables))
        light = np.bitwise_count(detection_events).sum(axis=1) <= _MAX_CACHED_EVENTS
        keys = {shot: detection_events[shot].tobytes() for shot in np.flatnonzero(light).tolist()}
        known = [shot for shot, key in keys.items() if key in self._cache]
        ratios[known] = np.frombuffer(b"".join(self._cache[keys.pop(shot)] for shot in known)).reshape(
            len(known), ratios.shape[1]
        )
        new = np.delete(np.arange(len(ratios)), known)
        tasks = self._tasks(detection_events[new])
        ratios[new] = np.concatenate(list(map_tasks(self._log_ratios, tasks, self.workers, threads=True)))
        if len(self._cache) * (150 + detection_events.shape[1] + 8 * ratios.shape[1]) < _CACHE_BYTES:
            self._cache.update((key, ratios[shot].tobytes()) for shot, key in keys.items())
        return ratios < 0, np.abs(ratios)

    def _tasks(self, events: Bytes) -> list[tuple[Bytes]]:
        numbers = len(self._order.errors) + (1 << self.model.num_observables)
        shots = min(_SECONDS_PER_TASK / self._seconds_per_syndrome, _NUMBERS_PER_TASK / numbers)
        size = LANES * (1 + int(shots) // LANES)
        return [(events[start : start + size],) for start in range(0, max(len(events), 1), size)]

    def _joint(self, events: Bytes) -> Floats:
        bits, own = unpack(events, self.model.num_detectors), self.sectors == OWN
        syndromes = to_lanes(bits)
        if self.sweep == "exact":
            odds = np.repeat(np.exp(-self.model.weights), LANES).reshape(1, -1, LANES)
            masses = from_lanes(self._dense.masses(syndromes, odds, np.float64), len(bits))
        elif self.sweep == "sector":
            odds, _ = self._beliefs.propagate(syndromes, outlook=False)
            masses = from_lanes(self._dense.masses(to_lanes(bits[:, own]), odds, np.float32), len(bits))
        else:
            odds, outlook = (from_lanes(each, len(bits)) for each in self._beliefs.propagate(syndromes, outlook=True))
            masses = self._pruned.masses(np.ascontiguousarray(bits[:, own]), odds, outlook, self._beam)
        masses = np.ascontiguousarray(np.where(masses.any(axis=1, keepdims=True), masses, 1))
        return masses / masses.sum(axis=1, keepdims=True)

    def _log_ratios(self, events: Bytes) -> Floats:
        joint = self._joint(events)
        ratios = np.empty((len(events), self.model.num_observables))
        for observable in range(ratios.shape[1]):
            even, odd = joint[:, 0::2], joint[:, 1::2]
            with np.errstate(divide="ignore"):
                ratios[:, observable] = np.log(even.sum(axis=1)) - np.log(odd.sum(axis=1))
            joint = even + odd
        return ratios
