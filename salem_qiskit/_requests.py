"""Which shots a call of the Estimator asks of a backend."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import numpy as np

from salem_core._execution import child_seed
from salem_qiskit._backend_engine import BackendEngine
from salem_qiskit._batches import Purpose, Request
from salem_qiskit._experiment import Setting
from salem_qiskit._options import Budget
from salem_qiskit._pub import Tallies
from salem_qiskit._record import Record


class Requests:
    """For the pubs of a record, each with the engine that planned it. No pub spends more than its budget."""

    def __init__(
        self, record: Record, engines: Sequence[BackendEngine], budget: Budget, root: np.random.SeedSequence
    ) -> None:
        self.record, self.engines, self._budget = record, engines, budget
        self._seeds = (child_seed(root, index) for index in count())
        self._index = {setting: index for index, setting in enumerate(record._settings)}

    def first(self, worst_case: bool) -> list[Request]:
        """The predicted shots and, where too few of them draw no correction, a run without mitigation."""
        requests: list[Request] = []
        for pub, engine in zip(self.record._pubs, self.engines, strict=True):
            shots = pub.shots(worst_case)
            requests += self._mitigated(engine, shots)
            apart = {
                each: n for each, n in shots.items() if self._budget.unmitigated and engine.needs_unmitigated_run(each)
            }
            for setting, extra in pub.unmitigated_shots(apart, self._budget.max_shots - sum(shots.values())).items():
                purpose = Purpose(self._index[setting], None, mitigated=False, unmitigated=True)
                requests += engine.requests(setting, purpose, extra, next(self._seeds))
        return requests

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
            serves_both = self._budget.unmitigated and not engine.needs_unmitigated_run(setting)
            purpose = Purpose(self._index[setting], None, mitigated=True, unmitigated=serves_both)
            yield from engine.requests(setting, purpose, int(wanted), next(self._seeds))
