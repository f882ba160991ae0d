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
from salem_qiskit._devices import MAX_EXECUTIONS, fits, pack_into_jobs
from salem_qiskit._physical import Batch, Request, Terms
from salem_qiskit._results import Record
from salem_qiskit._running.cap import Cap

_MAX_BATCH = 1 << 21
# A seeded Aer sampler gives neighbouring bindings the same shots from 2,113 on.
_MOST_SHOTS = 2048
# Costs in executions, of 0.35 ms each. A job takes 2 s of its own. Each also waits in the queue, but side by side with
# the others, so that cost grows only with each doubling of their number.
_BINDING_COST, _JOB_COST, _QUEUE_COST = 2, 5700, 300_000
# However many jobs it saves, no more shots are dropped than are kept.
_MOST_EXECUTIONS_PER_SHOT = 2
# A forecast draws no more than this, which takes about a second.
_REHEARSED_DRAWS, _REHEARSED_LABELS, _REHEARSED_JOBS = 1 << 21, 1 << 25, 2000
# Where the device is not known, pubs are made so that IBM's could run them.
_ANY_IBM_DEVICE, _NO_CAP = Terms(has_ibm_limits=True), Cap()

Affordable = Callable[[dict[int, int]], bool]
"""Whether these executions, by setting, may be spent."""


class Packing(NamedTuple):
    """
    Attributes:
        shots: Of each binding.
        parts: Into how many pubs each batch is split.
        jobs: The pubs of each job, and ``job_seconds`` its QPU time.
        executions: By setting.
    """

    batches: Sequence[Batch]
    shots: int
    parts: list[int]
    jobs: list[list[int]]
    job_seconds: list[float]
    bindings: int
    executions: dict[int, int]

    @property
    def total(self) -> int:
        return sum(self.executions.values())

    @property
    def seconds(self) -> float:
        return sum(self.job_seconds)

    def cost(self, copies: float = 1.0) -> float:
        """Of running it so many times."""
        jobs = len(self.jobs) * copies
        return copies * (self.total + _BINDING_COST * self.bindings) + _JOB_COST * jobs + _QUEUE_COST * math.log2(jobs)


def prepared_pubs(
    requests: Sequence[Request],
    record: Record,
    affordable: Affordable = lambda _: True,
    terms: Terms = _ANY_IBM_DEVICE,
    cap: Cap = _NO_CAP,
) -> list[SamplerPub]:
    """For a user who submits them."""
    if any(request.template.runs or request.purpose.run is not None for request in requests):
        raise ValueError("a protocol with several runs cannot be prepared: prepare each power, and combine the results")
    packing = best_packing(requests, terms, affordable, cap)
    if len(jobs := packing.jobs) > 1 and terms.has_ibm_limits:
        warnings.warn(
            f"the pubs are past the limits of one job on an IBM device. Submit them there as {len(jobs)} jobs, with "
            f"the pubs {', '.join(map(str, jobs))}; or raise shots_per_draw; or let SalemEstimator.run submit them",
            stacklevel=3,
        )
    return sampler_pubs(packing, record)


def sampler_pubs(packing: Packing, record: Record) -> list[SamplerPub]:
    """Adds the draws to the record, one batch for each pub."""
    parts = [part for batch, count in zip(packing.batches, packing.parts, strict=True) for part in batch.split(count)]
    return [_pub(part, packing.shots, record) for part in parts]


def best_packing(requests: Sequence[Request], terms: Terms, affordable: Affordable, cap: Cap) -> Packing:
    """Draws for the requests. Raises ``OverCapError`` if even the packing of least QPU time is past the cap."""
    least = sum(each.instances * each.shots_per_draw * terms.execution_seconds(each.template) for each in requests)
    if least > cap.left:
        # Drawing all that would take long, only to be refused.
        cap.check(max(least, expected_seconds(requests, terms, affordable)))
    if not (batches := _drawn(requests)):
        return Packing([], 0, [], [], [], 0, {})
    packings = sorted(_packings(batches, terms, affordable), key=Packing.cost)
    best = next((each for each in packings if each.seconds <= cap.left), packings[0])
    cap.check(best.seconds)
    return best


def expected_seconds(requests: Sequence[Request], terms: Terms, affordable: Affordable) -> float:
    """The QPU time of the best packing. Of many draws only a share is made, and the rest are taken to pack alike."""
    instances = sum(each.instances for each in requests)
    labels = sum(each.instances * int(each.template.drawer.first_slot[-1]) for each in requests)
    most = min(_REHEARSED_DRAWS, _REHEARSED_JOBS * terms.max_circuits)
    copies = max(1.0, instances / most, labels / _REHEARSED_LABELS)
    if not (batches := _drawn([each._replace(instances=math.ceil(each.instances / copies)) for each in requests])):
        return 0.0
    packings = _packings(batches, terms, lambda share: affordable({at: int(n * copies) for at, n in share.items()}))
    return copies * min(packings, key=lambda each: each.cost(copies)).seconds


def _drawn(requests: Sequence[Request]) -> list[Batch]:
    return [
        batch
        for request in requests
        for batch in request.batches(min(_MAX_BATCH, max(MAX_EXECUTIONS // request.shots_per_draw, 1)))
    ]


def _packings(batches: Sequence[Batch], terms: Terms, affordable: Affordable) -> list[Packing]:
    """The one that drops no shot, and those with more shots a binding that are allowed."""
    per_draw = batches[0].request.shots_per_draw
    choices = [per_draw << doubling for doubling in range(max(_MOST_SHOTS // per_draw, 1).bit_length())]
    if all(len(batch.counts) == 1 for batch in batches):
        choices.append(per_draw * max(batch.drawn.instances for batch in batches))

    def unsplit(shots: int) -> int:
        """The executions if no batch had to be split. Splitting only adds to them."""
        return shots * sum(int(_bindings(batch.counts, shots // per_draw).sum()) for batch in batches)

    most, exact = _MOST_EXECUTIONS_PER_SHOT * unsplit(per_draw), _packing(batches, per_draw, terms, math.inf)
    if exact is None or per_draw > terms.max_shots:
        raise ValueError(f"shots_per_draw={per_draw} is more than one of the device's jobs may hold: lower it")
    possible = (shots for shots in choices[1:] if shots <= terms.max_shots and unsplit(shots) <= most)
    others = (_packing(batches, shots, terms, most) for shots in possible)
    return [exact, *(each for each in others if each and affordable(each.executions))]


def _packing(batches: Sequence[Batch], shots: int, terms: Terms, most: float) -> Packing | None:
    """None if one binding is too much for a job, or if it takes more than ``most`` executions."""
    parts, loads, seconds, bindings, executions = [], list[Floats](), list[float](), 0, dict[int, int]()
    for batch in batches:
        if not (of_parts := _bindings_that_fit(batch, shots, terms, most / shots - bindings)):
            return None
        template, setting = batch.request.template, batch.request.purpose.setting
        parts.append(len(of_parts))
        loads += [terms.load(template, count, shots) for count in of_parts]
        seconds += [count * shots * terms.execution_seconds(template) for count in of_parts]
        bindings += sum(of_parts)
        executions[setting] = executions.get(setting, 0) + sum(of_parts) * shots
    jobs = pack_into_jobs(loads)
    job_seconds = [terms.job_seconds + sum(seconds[pub] for pub in job) for job in jobs]
    return Packing(batches, shots, parts, jobs, job_seconds, bindings, executions)


def _bindings_that_fit(batch: Batch, shots: int, terms: Terms, most: float) -> list[int] | None:
    """The bindings of each part of the batch, split until every part fits into a job. None if they pass ``most``."""
    parts, room = 1, shots // batch.request.shots_per_draw
    while True:
        bindings = [int(_bindings(counts, room).sum()) for counts in batch.counts_of_parts(parts)]
        heaviest = terms.load(batch.request.template, max(bindings), shots)
        if sum(bindings) > most:
            return None
        # A single shot cannot be split any further, so the device is left to judge it.
        if fits(heaviest) or max(bindings) == shots == 1:
            return bindings
        if max(bindings) == 1:
            return None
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
