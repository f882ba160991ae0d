"""The user's own Cirq circuit, with the draws added."""

from collections.abc import Iterator, Mapping, Sequence

import cirq
import stimcirq

from salem_stim._cirq.reader import CirqReading
from salem_stim._outline import LAYER_TAG, Loop, Node, Piece
from salem_stim._rewriting.draws import DRAW_TAG, Surgery


def write(reading: CirqReading, surgery: Surgery) -> cirq.Circuit:
    prefix = "salem"
    taken = [*reading.keys, *map(str, reading.qubits.values())]
    while any(name.startswith(f"{prefix}_sign_") for name in taken):
        prefix += "_"
    names = {index: f"{prefix}_sign_{number}" for number, (index, _) in enumerate(surgery.readouts)}
    if reading.numbered:
        qubits: dict[int, cirq.Qid] = dict(enumerate(cirq.LineQubit.range(max(names, default=0) + 1)))
    else:
        qubits = reading.qubits | {index: cirq.NamedQubit(name) for index, name in names.items()}
    moments = list(_moments(surgery.nodes, qubits))
    if names:
        moments.append(cirq.Moment(cirq.measure(qubits[i], key=name).with_tags(DRAW_TAG) for i, name in names.items()))
        moments.append(
            cirq.Moment(
                stimcirq.CumulativeObservableAnnotation(relative_keys=[lookback], observable_index=observable)
                for lookback, (_, observable) in enumerate(surgery.readouts, -len(names))
            )
        )
    return cirq.Circuit.from_moments(*moments)


def _moments(nodes: Sequence[Node], qubits: Mapping[int, cirq.Qid]) -> Iterator[cirq.Moment]:
    for node in nodes:
        if isinstance(node, Loop):
            yield from map(cirq.Moment, _loops(node, qubits))
        elif isinstance(node, Piece):
            if node.source is not None:
                yield node.source
        else:
            for probability, operator in node.content:
                product = cirq.DensePauliString([pauli for _, pauli in operator])
                noise = cirq.RandomGateChannel(sub_gate=product, probability=probability)
                # With a tag on this channel, Cirq could not draw the circuit.
                yield cirq.Moment(noise.on(*(qubits[index] for index, _ in operator)))


def _loops(loop: Loop, qubits: Mapping[int, cirq.Qid]) -> Iterator[cirq.Operation]:
    original = loop.source.untagged
    bodies = [list(_moments(body, qubits)) for body in loop.bodies]
    period = len(bodies)
    end = loop.start + period * loop.count
    ids = original.repetition_ids if original.use_repetition_ids else None
    parts: list[tuple[list[cirq.Moment], int, list[str] | None]]
    if ids is None:
        parts = [([moment for body in bodies for moment in body], loop.count, None)]
    elif period == 1:
        parts = [(bodies[0], loop.count, list(ids[loop.start : end]))]
    else:
        # The ids are part of the measurement keys, so iterations cannot share one.
        parts = [(bodies[step % period], 1, [name]) for step, name in enumerate(ids[loop.start : end])]
    for number, (moments, count, names) in enumerate(parts, 1):
        last = number == len(parts) and end == original.repetitions
        yield cirq.CircuitOperation(
            cirq.FrozenCircuit.from_moments(*moments),
            repetitions=count,
            repetition_ids=names,
            use_repetition_ids=names is not None,
        ).with_tags(*(tag for tag in loop.source.tags if last or tag != LAYER_TAG))
