"""Which shots a call of the Estimator asks of a backend."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Self

import numpy as np

from salem_core._doubts import distinct
from salem_core._execution import child_seed
from salem_qiskit._physical import Purpose, Request, ShotBudget
from salem_qiskit._planning import BackendEngine
from salem_qiskit._results import PlannedPub, Record, Setting, Tallies

# Seeds are numbered from 0, so the branch of this number is free for resumed calls.
_RESUMED = 1 << 31


class Requests:
    """For the pubs of a record, each with the engine that planned it. No pub spends more than its budget.

    The record is made from the planned pubs, unless it is that of an earlier start of the same call.
    """

    def __init__(
        self,
        record: Record,
        planned: Sequence[tuple[PlannedPub, BackendEngine]],
        budget: ShotBudget,
        root: np.random.SeedSequence,
    ) -> None:
        self.record, self.engines, self._budget = record, [engine for _, engine in planned], budget
        self._root, self._count = root, count()
        self._index = {setting: index for index, setting in enumerate(record._settings)}
        self._present: dict[Setting, Setting] = {}
        for recorded, (pub, _) in zip(record._pubs, planned, strict=True):
            if list(map(_measured, recorded.settings)) != list(map(_measured, pub.settings)):
                raise ValueError("the observables would now be measured by other circuits than when the call began")
            self._present |= zip(recorded.settings, pub.settings, strict=True)
            recorded.doubts[:] = distinct([*recorded.doubts, *pub.doubts])

    def after(self, orders: int) -> Self:
        """Makes its draws independent of those of an earlier start, which had the same seed and so many orders."""
        self._root = child_seed(self._root, _RESUMED, orders)
        return self

    def first(self, worst_case: bool) -> list[Request]:
        """The predicted shots and, where too few of them draw no correction, a run without mitigation."""
        requests: list[Request] = []
        for pub, engine in zip(self.record._pubs, self.engines, strict=True):
            shots = pub.shots(worst_case)
            requests += self._mitigated(engine, shots)
            apart = {each: n for each, n in shots.items() if self._budget.unmitigated and self._is_apart(engine, each)}
            for setting, extra in pub.unmitigated_shots(apart, self._budget.max_shots - sum(shots.values())).items():
                purpose = Purpose(self._index[setting], None, mitigated=False, unmitigated=True)
                requests += self._requests(engine, setting, purpose, extra)
        return requests

    def like(self, record: Record, batches: Sequence[int]) -> list[Request]:
        """As many shots as these batches have, for the same purposes."""
        shots, settings, pub_of_setting = Counter[Purpose](), self.record._settings, self.record._pub_of_setting
        for index in batches:
            shots[record._batches[index].purpose] += record._draws[index].instances * record._batches[index].shots
        return [
            request
            for each, wanted in shots.items()
            for request in self._requests(
                self.engines[pub_of_setting[each.setting]], settings[each.setting], each, wanted
            )
        ]

    def further(self, tallies: Tallies) -> list[Request]:
        """What the precision still needs, given the shots so far."""
        pubs = zip(self.record._pubs, self.engines, self._spare(), strict=True)
        return [
            each for pub, engine, spare in pubs for each in self._mitigated(engine, pub.further_shots(tallies, spare))
        ]

    def affordable(self, executions: Mapping[int, int]) -> bool:
        """Whether these further executions, by setting, stay within every pub's budget."""
        spare, pub_of_setting = self._spare(), self.record._pub_of_setting
        for setting, spent in executions.items():
            spare[pub_of_setting[setting]] -= spent
        return min(spare) >= 0

    def _spare(self) -> list[int]:
        spare, pub_of_setting = [self._budget.max_shots] * len(self.engines), self.record._pub_of_setting
        for index, batch in enumerate(self.record._batches):
            spare[pub_of_setting[batch.setting]] -= self.record._executions(index)
        return spare

    def _mitigated(self, engine: BackendEngine, shots: Mapping[Setting, float]) -> Iterator[Request]:
        for setting, wanted in shots.items():
            serves_both = self._budget.unmitigated and not self._is_apart(engine, setting)
            purpose = Purpose(self._index[setting], None, mitigated=True, unmitigated=serves_both)
            yield from self._requests(engine, setting, purpose, int(wanted))

    def _is_apart(self, engine: BackendEngine, setting: Setting) -> bool:
        return engine.needs_unmitigated_run(self._present[setting])

    def _requests(self, engine: BackendEngine, setting: Setting, purpose: Purpose, shots: int) -> Iterator[Request]:
        return engine.requests(self._present[setting], purpose, shots, child_seed(self._root, next(self._count)))


def _measured(setting: Setting) -> object:
    """In a form that a file does not change."""
    return list(setting.targets), setting.sums, setting.outcomes and list(map(list, setting.outcomes))
