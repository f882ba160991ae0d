"""A physical circuit with its mitigation inserted, ready to be bound to draws."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from salem_core import GlobalInversion, Plan
from salem_core._algebra import Floats, Ints
from salem_core._characterization import substitution_notices
from salem_core._circuits import without_harmless_errors
from salem_core._doubts import Doubt, remark
from salem_core._mitigation import get_method
from salem_core._shots import Model
from salem_qiskit._devices import CircuitLoad
from salem_qiskit._physical.insertion import Insertion
from salem_qiskit._physical.options import Options
from salem_qiskit._physical.reading import Reading

_PILOT_DRAWS = 1000


class Template:
    """
    Attributes:
        circuit: It has a parameter for each draw, besides those of the circuit that it was made from.
        doubts: Where it falls short of what was asked for.
        runs: For a protocol with several runs, the templates that are run in its place.
    """

    def __init__(self, reading: Reading, options: Options, model: Model | None = None) -> None:
        self.reading, self.options, self.doubts = reading, options, list[Doubt]()
        self.model = model or self._model()
        self.plan = Plan(self.model.characterization, options.protocol)
        self.num_qubits, self.block_qubits = reading.num_blocks * reading.code.k, reading.code.k
        self.runs = [Template(reading, replace(options, protocol=run.protocol), self.model) for run in self.plan._runs]
        self.drawer = self.model.drawer(self.plan, options.twirl)
        insertion = Insertion(reading, self.drawer, options.inserts, get_method(self.model.method).mid_shot)
        self.circuit, self.registers = insertion.circuit, insertion.registers
        self.readback = self.model.readback(self.plan, insertion.wirings)
        self.doubts += reading.noise.doubts
        self.source_parameters = list(reading.circuit.parameters)
        self._columns = [insertion.parameters.get(each, each) for each in self.circuit.parameters]

    def __deepcopy__(self, memo: object) -> "Template":
        # It travels in a circuit's metadata, which Qiskit copies deeply, and it never changes.
        return self

    def _model(self) -> Model:
        """What is characterized: the method that was asked for, as far as the circuit and its control allow."""
        reading, options = self.reading, self.options
        method, threshold, classes = options.method, options.threshold, options.classes
        if get_method(method).mid_shot and options.control != "full":
            self.doubts.append(
                remark(
                    "substitution",
                    f"a shot cannot stop early with {options.control} control, so inv-msrej runs as inv-rej",
                )
            )
            method = "inv-rej"
        schedule = without_harmless_errors(reading.schedule(with_slots=options.inserts), reading.code)
        rotates, folds = any(kind.flips for kind in schedule.kinds), isinstance(options.protocol, GlobalInversion)
        self.doubts += substitution_notices(schedule, method, classes)
        if reading.tracked and rotates:
            # An error that stays in place would negate every later rotation that it anticommutes with.
            if get_method(method).inverts and not get_method(method).rejects:
                raise ValueError(
                    f"{method} needs recoveries before each non-Clifford rotation, and they are left to software "
                    "here: use inv-rej, or a backend with feed-forward"
                )
            threshold, classes = 0.0, None
        if folds and rotates:
            raise ValueError("on a backend, global inversion needs a Clifford circuit: leave the protocol out")
        # Where waiting is noisy, a conditional for each class would make every qubit wait for the feed-forward.
        draws_ahead = (options.control == "none" or reading.tracked or reading.timed) and not folds
        return Model(schedule, method, threshold, classes, "none" if draws_ahead else "classes")

    @cached_property
    def plain_share(self) -> float:
        """About which part of the shots draws no correction, and so serves as a run of error correction alone."""
        if self.runs:
            return float(np.mean([run.plain_share for run in self.runs]))
        # A rejected shot must run to its end, and with its twirl, although no branch was written for it.
        if self.readback.stops_early or (self.options.twirl and any(each.size > 1 for each in self.drawer.branches)):
            return 0.0
        return float(self.drawer.draw(_PILOT_DRAWS, np.random.default_rng(0)).plain.mean())

    @cached_property
    def load(self) -> CircuitLoad:
        # No device has full control, and a simulator has no limits.
        return CircuitLoad(self.circuit, is_limited=self.options.control != "full")

    def check_bound(self, angles: Mapping[Parameter, float]) -> None:
        if missing := [each.name for each in self.source_parameters if each not in angles]:
            raise ValueError(f"the circuit has the unbound parameters {', '.join(missing)}: give their values")

    def values(self, labels: Ints, angles: Mapping[Parameter, float]) -> Floats:
        """The values of ``circuit.parameters`` as [draw, parameter], for labels[draw, slot]."""
        by_slot = np.ascontiguousarray(labels.T)
        table = np.empty((len(self._columns), len(labels)))
        for row, column in zip(table, self._columns, strict=True):
            if isinstance(column, Parameter):
                row[:] = angles[column]
                continue
            slot, angle = column
            choices = np.array([angle.folded(_evaluate(each, angles)) for each in (angle.plain, angle.drawn)])
            np.take(choices, np.bitwise_count(by_slot[slot] & angle.mask) & 1, out=row, mode="clip")
        return table.T


def _evaluate(angle: Any, values: Mapping[Parameter, float]) -> float:
    if isinstance(angle, ParameterExpression):
        return float(angle.bind({parameter: values[parameter] for parameter in angle.parameters}))
    return float(angle)
