"""Turning batches of draws into pubs that all have the same shots, as IBM's sampler demands.

A binding then has room for several equal draws. A draw that was made n times gets as many bindings as n needs, and the
shots that are left over in its last binding are dropped, so the rest are exactly those of independent draws. More
shots a binding mean fewer bindings and fewer jobs, and more shots that are dropped.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Parameter
from qiskit.primitives.containers.sampler_pub import SamplerPub

from salem_core._algebra import Floats, Ints
from salem_qiskit._batches import Batch, Request
from salem_qiskit._devices.limits import MAX_EXECUTIONS, fits, pack_into_jobs
from salem_qiskit._record import Record

_MAX_BATCH = 1 << 21
# A seeded Aer sampler gives neighbouring bindings the same shots from 2,113 on.
_MOST_SHOTS = 2048
# Costs in executions, of 0.35 ms each. A job takes 2 s of its own. Each also waits in the queue, but side by side with
# the others, so that cost grows only with each doubling of their number.
_BINDING_COST, _JOB_COST, _QUEUE_COST = 2, 5700, 300_000
# However many jobs it saves, no more shots are dropped than are kept.
_MOST_EXECUTIONS_PER_SHOT = 2

Affordable = Callable[[dict[int, int]], bool]
"""Whether these executions, by setting, may be spent."""


class Prepared(NamedTuple):
    """
    Attributes:
        first: The number in the record of the first pub's batch. The others follow.
        jobs: The pubs of each job.
    """

    pubs: list[SamplerPub]
    first: int
    jobs: list[list[int]]


class _Packing(NamedTuple):
    """``parts`` says into how many pubs each batch is split, and ``executions`` is by setting."""

    shots: int
    parts: list[int]
    jobs: list[list[int]]
    bindings: int
    executions: dict[int, int]

    @property
    def total(self) -> int:
        return sum(self.executions.values())

    @property
    def cost(self) -> float:
        jobs = len(self.jobs)
        return self.total + _BINDING_COST * self.bindings + _JOB_COST * jobs + _QUEUE_COST * math.log2(jobs)


def prepared_pubs(
    requests: Sequence[Request], record: Record, affordable: Affordable = lambda _: True
) -> list[SamplerPub]:
    """For a user who submits them."""
    if any(request.template.runs or request.purpose.run is not None for request in requests):
        raise ValueError("a protocol with several runs cannot be prepared: prepare each power, and combine the results")
    pubs, _, jobs = sampler_pubs(requests, record, affordable)
    if len(jobs) > 1:
        warnings.warn(
            f"the pubs are past the limits of one job on an IBM device. Submit them there as {len(jobs)} jobs, with "
            f"the pubs {', '.join(map(str, jobs))}; or raise shots_per_draw; or let SalemEstimator.run submit them",
            stacklevel=3,
        )
    return pubs


def sampler_pubs(requests: Sequence[Request], record: Record, affordable: Affordable) -> Prepared:
    """Draws for the requests, and adds the draws to the record."""
    first = len(record._batches)
    batches = [
        batch
        for request in requests
        for batch in request.batches(min(_MAX_BATCH, max(MAX_EXECUTIONS // request.shots_per_draw, 1)))
    ]
    if not batches:
        return Prepared([], first, [])
    packing = _best_packing(batches, affordable)
    parts = [part for batch, count in zip(batches, packing.parts, strict=True) for part in batch.split(count)]
    return Prepared([_pub(part, packing.shots, record) for part in parts], first, packing.jobs)


def _best_packing(batches: Sequence[Batch], affordable: Affordable) -> _Packing:
    per_draw = batches[0].request.shots_per_draw
    choices = [per_draw << doubling for doubling in range(max(_MOST_SHOTS // per_draw, 1).bit_length())]
    if all(len(batch.counts) == 1 for batch in batches):
        choices.append(per_draw * max(batch.drawn.instances for batch in batches))

    def unsplit(shots: int) -> int:
        """The executions if no batch had to be split. Splitting only adds to them."""
        return shots * sum(int(_bindings(batch.counts, shots // per_draw).sum()) for batch in batches)

    most = _MOST_EXECUTIONS_PER_SHOT * unsplit(per_draw)
    exact, *others = (_packing(batches, shots) for shots in choices if unsplit(shots) <= most)
    allowed = (each for each in others if each.total <= most and affordable(each.executions))
    return min([exact, *allowed], key=lambda each: each.cost)


def _packing(batches: Sequence[Batch], shots: int) -> _Packing:
    parts, pub_loads, bindings, executions = [], list[Floats](), 0, dict[int, int]()
    for batch in batches:
        of_parts = _bindings_that_fit(batch, shots)
        parts.append(len(of_parts))
        pub_loads += [batch.request.template.load.of_pub(count, shots) for count in of_parts]
        bindings += sum(of_parts)
        setting = batch.request.purpose.setting
        executions[setting] = executions.get(setting, 0) + sum(of_parts) * shots
    return _Packing(shots, parts, pack_into_jobs(pub_loads), bindings, executions)


def _bindings_that_fit(batch: Batch, shots: int) -> list[int]:
    """The bindings of each part of the batch, split until every part fits into a job."""
    parts, room = 1, shots // batch.request.shots_per_draw
    while True:
        bindings = [int(_bindings(counts, room).sum()) for counts in batch.counts_of_parts(parts)]
        heaviest = batch.request.template.load.of_pub(max(bindings), shots)
        if fits(heaviest) or max(bindings) == 1:
            return bindings
        parts = min(max(parts + 1, math.ceil(parts * heaviest.max())), batch.drawn.instances)


def _bindings(counts: Ints, room: int) -> Ints:
    return -(-counts // room)


def _pub(batch: Batch, shots: int, record: Record) -> SamplerPub:
    circuit = batch.request.template.circuit.copy()
    circuit.metadata = {"salem_pub": record._add(batch, shots)}
    values = np.repeat(batch.values(), _bindings(batch.counts, shots // batch.request.shots_per_draw), axis=0)
    if not circuit.num_parameters and len(values) > 1:
        # IBM runs a circuit without parameters once, however many bindings it has. After the readout, this is harmless.
        last = next(each for each in reversed(circuit.data) if each.clbits)
        circuit.rz(Parameter("salem_repeat"), last.qubits[0])
        values = np.zeros((len(values), 1))
    return SamplerPub.coerce((circuit, values if values.size else None, shots))
