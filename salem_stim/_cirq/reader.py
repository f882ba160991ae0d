"""A Cirq circuit as a tree whose pieces remember their moments."""

from dataclasses import dataclass
from itertools import groupby

import cirq
import stim

from salem_stim._cirq.operations import CirqTranslator, tag_of
from salem_stim._outline import LAYER_TAG, Loop, Node, Piece, Site, assemble, is_readout

_MAX_KEPT_NUMBER = 2**16


@dataclass(frozen=True)
class CirqReading:
    """A converted circuit, its qubits by stim index, and whether those indices are the qubits' own numbers."""

    nodes: list[Node]
    qubits: dict[int, cirq.Qid]
    numbered: bool
    keys: frozenset[str]


def read(circuit: cirq.AbstractCircuit, rotates: bool = False) -> CirqReading:
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"circuit must be a Cirq circuit, not {type(circuit).__name__}")
    qubits = sorted(circuit.all_qubits())
    if qudits := [qubit for qubit in qubits if qubit.dimension != 2]:
        raise ValueError(f"{qudits[0]!r} is a qudit, and stim has only qubits")
    numbers = [q.x for q in qubits if isinstance(q, cirq.LineQubit) and 0 <= q.x < _MAX_KEPT_NUMBER]
    numbered = len(numbers) == len(qubits)
    indices = dict(zip(qubits, numbers if numbered else range(len(qubits)), strict=True))
    header = stim.Circuit()
    for qubit, index in indices.items():
        if isinstance(qubit, cirq.GridQubit):
            header.append("QUBIT_COORDS", [index], [qubit.row, qubit.col])
        elif isinstance(qubit, cirq.LineQubit) and not numbered:
            header.append("QUBIT_COORDS", [index], [qubit.x])
    translator = CirqTranslator(indices, numbered, rotates)
    nodes = [Piece(header), *_read_moments(circuit, translator)]
    return CirqReading(nodes, {index: qubit for qubit, index in indices.items()}, numbered, frozenset(translator.keys))


def _read_moments(circuit: cirq.AbstractCircuit, translator: CirqTranslator) -> list[Node]:
    nodes: list[Node] = []
    for moment in circuit:
        groups = [(loops, list(group)) for loops, group in groupby(moment, _is_loop)] or [(False, [])]
        for loops, operations in groups:
            if loops:
                nodes += [_read_loop(operation, translator) for operation in operations]
                continue
            converted = stim.Circuit()
            for operation in operations:
                converted += translator.translate(operation)
            if any(isinstance(item, stim.CircuitInstruction) and is_readout(item) for item in converted):
                nodes.append(Site(marked=False))
            nodes.append(Piece(converted, moment if len(groups) == 1 else cirq.Moment(operations)))
        if any(LAYER_TAG in operation.tags for operation in moment):
            nodes += [Piece(stim.Circuit(f"TICK[{LAYER_TAG}]")), Site(marked=True)]
        elif not groups[-1][0]:
            nodes.append(Piece(stim.Circuit("TICK")))
    return nodes


def _is_loop(operation: cirq.Operation) -> bool:
    return isinstance(operation.untagged, cirq.CircuitOperation)


def _read_loop(tagged: cirq.Operation, translator: CirqTranslator) -> Node:
    loop = tagged.untagged
    assert isinstance(loop, cirq.CircuitOperation)
    count = loop.repetitions
    if loop.repeat_until is not None:
        raise ValueError("stim has no loop on a condition: replace repeat_until by a number of repetitions")
    if loop.measurement_key_map or loop.parent_path:
        raise ValueError("a measurement_key_map or parent_path does not reach annotations: rename the keys in the body")
    if not isinstance(count, int) or count < 0:
        raise ValueError(f"repetitions must be a non-negative integer, not {count!r}: resolve it, or invert the body")
    if count == 0:
        return Piece(stim.Circuit(), cirq.Moment(tagged))
    body = loop.circuit.unfreeze()
    if loop.qubit_map:
        body = body.transform_qubits(lambda qubit: loop.qubit_map.get(qubit, qubit))
    if loop.param_resolver:
        body = cirq.resolve_parameters(body, loop.param_resolver, recursive=False)

    # With repetition ids, each iteration's keys are its own, and unseen from outside.
    scoped = loop.use_repetition_ids and loop.repetition_ids is not None
    outer, start = dict(translator.keys), translator.measurements
    passes, before = [], outer
    for _ in range(min(count, 2)):
        before = dict(translator.keys)
        passes.append(_read_moments(body, translator))
        if scoped:
            translator.keys = dict(outer)
    if count > 1:
        # From the second iteration on, a lookback is constant or grows each time, so two iterations decide.
        if assemble(passes[0]) != assemble(passes[1]):
            raise ValueError(
                "a measurement key in a repeated CircuitOperation lies a different distance back in each iteration: "
                "use relative_keys, or cirq.unroll_circuit_op"
            )
        skipped = (count - 2) * (translator.measurements - start) // 2
        translator.measurements += skipped
        for key, latest in translator.keys.items():
            if latest.position >= start:
                uses = latest.earlier - before[key].earlier
                translator.keys[key] = latest._replace(
                    position=latest.position + skipped, earlier=latest.earlier + (count - 2) * uses
                )
    return Loop(count, (passes[0],), tag_of(tagged), tagged)
