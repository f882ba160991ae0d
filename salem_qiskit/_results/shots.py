"""The shots that have come back for a record, and their tallies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from salem_core._algebra import Bools, Bytes
from salem_core._mitigation import CombinedTally, count_runs, with_terms
from salem_core._shots import Draws, Readback
from salem_qiskit._results.pub import Tallies
from salem_qiskit._results.record import Record, RecordedBatch

_SHOTS_PER_CHUNK = 1 << 17


class Shots:
    """
    Attributes:
        packed: For each batch that has come back, its bits as [instance, shot, byte].
    """

    def __init__(self, record: Record, packed: dict[int, Bytes] | None = None) -> None:
        self.record, self.packed = record, packed or {}

    def add(self, index: int, bits: Bools) -> None:
        self.packed[index] = np.packbits(bits, axis=-1)

    @property
    def missing(self) -> list[int]:
        return [index for index in range(len(self.record._batches)) if index not in self.packed]

    def chunks(self) -> Iterator[tuple[RecordedBatch, Bools, Draws]]:
        """The bits, as [instance, shot, clbit], in pieces of bounded size."""
        for index, packed in sorted(self.packed.items()):
            batch, draws = self.record._batches[index], self.record._draws[index]
            size = max(_SHOTS_PER_CHUNK // batch.shots, 1)
            for start in range(0, len(packed), size):
                chosen = np.arange(start, min(start + size, len(packed)))
                bits = np.unpackbits(packed[chosen], axis=-1, count=batch.num_clbits).view(bool)
                yield batch, bits, draws.take(chosen)

    def mitigated(self, readbacks: Sequence[Readback] | None = None) -> Tallies:
        """By the record's readbacks, or by others in their place. A setting that lacks a run is left out."""
        settings, protocol = self.record._settings, self.record._protocol
        readbacks = readbacks or self.record._readbacks
        parts: dict[tuple[int, int | None], list[Any]] = defaultdict(list)
        for batch, bits, draws in self.chunks():
            if batch.mitigated:
                own = settings[batch.setting]
                measured = own.measured if protocol is None or batch.run is None else with_terms(own.sums, protocol)
                parts[batch.setting, batch.run].append(readbacks[batch.readback].tally(bits, draws, measured))
        totals = {key: sum(each[1:], each[0]) for key, each in parts.items()}
        tallies = {settings[index]: tally for (index, run), tally in totals.items() if run is None}
        for index in (index for index, run in totals if run == 0):
            runs = [totals[key] for run in range(count_runs(protocol)) if (key := (index, run)) in totals]
            if protocol is not None and len(runs) == count_runs(protocol):
                tallies[settings[index]] = CombinedTally.of(runs, protocol, settings[index].sums)
        return tallies

    def unmitigated(self) -> Tallies:
        settings, readbacks = self.record._settings, [each.unmitigated() for each in self.record._readbacks]
        parts: dict[int, list[Any]] = defaultdict(list)
        for batch, bits, draws in self.chunks():
            if batch.purpose.unmitigated and len(plain := np.flatnonzero(draws.plain)):
                measured = settings[batch.setting].measured
                parts[batch.setting].append(readbacks[batch.readback].tally(bits[plain], draws.take(plain), measured))
        return {settings[index]: sum(each[1:], each[0]) for index, each in parts.items()}
