"""A physical circuit with its mitigation inserted, ready to be bound to draws."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from salem_core import GlobalInversion, Plan
from salem_core._arrays import Floats
from salem_core._circuits.relevance import without_harmless_errors
from salem_core._p2lc.grouping import FeedForward
from salem_core._physical.draws import Drawer, Draws
from salem_core._physical.readback import Readback
from salem_core._plans.characterize import characterize_schedule
from salem_core._plans.folding import folded_plan
from salem_core._plans.methods import get_method
from salem_core._statistics.chunks import seeded_chunks
from salem_qiskit._dynamic.insertion import Insertion
from salem_qiskit._dynamic.reading import Reading
from salem_qiskit._options import Options

_VALUES_PER_BATCH = 1 << 22
_MAX_BATCH = 5000


class Template:
    """
    Attributes:
        circuit: It has a parameter for each draw, besides those of the circuit that it was made from.
        warnings: Where it falls short of what was asked for.
        runs: For a protocol with several runs, the templates that are run in its place.
    """

    def __init__(self, reading: Reading, options: Options) -> None:
        method, control, threshold, twirl = options.method, options.control, options.threshold, options.twirl
        classes = options.classes
        self.warnings: list[str] = []
        if get_method(method).mid_shot and control != "full":
            self.warnings.append(f"a shot cannot stop early with {control} control, so inv-msrej runs as inv-rej")
            method = "inv-rej"
        folds = isinstance(options.protocol, GlobalInversion)
        inserts = (get_method(method).inverts and not folds) or twirl
        schedule = without_harmless_errors(reading.schedule(with_slots=inserts), reading.code)
        if reading.tracked and any(kind.flips for kind in schedule.kinds):
            # An error that stays in place would negate every later rotation that it anticommutes with.
            if get_method(method).inverts and not get_method(method).rejects:
                raise ValueError(
                    f"{method} needs recoveries before each non-Clifford rotation, and they are left to software "
                    "here: use inv-rej, or a backend with feed-forward"
                )
            threshold, classes = 0.0, None
        if folds and any(kind.flips for kind in schedule.kinds):
            raise ValueError("on a backend, global inversion needs a Clifford circuit: leave the protocol out")
        feed_forward: FeedForward = "none" if (control == "none" or reading.tracked) and not folds else "classes"
        self.plan = Plan(
            characterize_schedule(schedule, method, threshold=threshold, classes=classes, feed_forward=feed_forward),
            options.protocol,
        )
        self.num_qubits, self.block_qubits = reading.num_blocks * reading.code.k, reading.code.k
        self.schedule = schedule
        self.runs = [Template(reading, replace(options, protocol=run.protocol)) for run in self.plan._runs]
        drawn = folded_plan(self.plan, np.zeros(len(schedule), dtype=np.int64)) if folds else self.plan
        self._drawer = Drawer(schedule, drawn, twirl)
        stops_early = get_method(method).mid_shot
        insertion = Insertion(reading, self._drawer, inserts, stops_early)
        self.circuit, self.registers = insertion.circuit, insertion.registers
        self.readback = Readback.of(self._drawer, insertion.wirings, stops_early, self.plan if folds else None)
        self.warnings += reading.noise.warnings
        self.source_parameters = list(reading.circuit.parameters)
        self._columns = [insertion.parameters.get(each, each) for each in self.circuit.parameters]

    def __deepcopy__(self, memo: object) -> "Template":
        # It travels in a circuit's metadata, which Qiskit copies deeply, and it never changes.
        return self

    def batches(
        self, shots: int, shots_per_draw: int, seed: np.random.SeedSequence, values: Mapping[Parameter, float]
    ) -> Iterator[tuple[Floats, Draws]]:
        """Independent batches, so that any of them can be lost without a bias."""
        if self.runs:
            raise ValueError(
                "a protocol with several runs cannot be prepared: prepare each power, and combine the results"
            )
        size = int(np.clip(_VALUES_PER_BATCH // max(len(self._columns), 1), 16, _MAX_BATCH))
        for instances, batch_seed in seeded_chunks(-(-shots // shots_per_draw), size, seed):
            yield self.draw(instances, np.random.default_rng(batch_seed), values)

    def draw(self, instances: int, rng: np.random.Generator, values: Mapping[Parameter, float]) -> tuple[Floats, Draws]:
        """The values of ``circuit.parameters`` as [instance, parameter], and the draws that they stand for."""
        if missing := [each.name for each in self.source_parameters if each not in values]:
            raise ValueError(f"the circuit has the unbound parameters {', '.join(missing)}: give their values")
        draws = self._drawer.draw(instances, rng)
        labels = draws.labels.T
        table = np.empty((len(self._columns), instances))
        for row, column in zip(table, self._columns, strict=True):
            if isinstance(column, Parameter):
                row[:] = values[column]
                continue
            slot, (mask, *angles) = column
            choices = np.array([_evaluate(angle, values) for angle in angles])
            np.take(choices, np.bitwise_count(labels[slot] & mask) & 1, out=row, mode="clip")
        return table.T, draws


def _evaluate(angle: Any, values: Mapping[Parameter, float]) -> float:
    if isinstance(angle, ParameterExpression):
        return float(angle.bind({parameter: values[parameter] for parameter in angle.parameters}))
    return float(angle)
