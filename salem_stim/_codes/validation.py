"""Checking a user's code: its operators, the flows and signs of its circuits, and their circuit distance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations
from operator import mul

import stim

from salem_core import CircuitNoise
from salem_core._circuits import INJECT, PREPARE, READOUT_LAYER, WAIT
from salem_stim._codes.blocks import CodeBlocks
from salem_stim._codes.flows import T_TAG, Flow, on_blocks, with_reference
from salem_stim._codes.noise import is_physical
from salem_stim._inputs import check_clifford

IMAGES = {
    PREPARE: {"Z": "_"},
    WAIT: {"Z": "Z", "X": "X"},
    "h": {"Z": "X", "X": "Z"},
    "s": {"Z": "Z", "X": "-Y"},
    "cx": {"Z_": "Z_", "X_": "XX", "_Z": "ZZ", "_X": "_X"},
    READOUT_LAYER: {},
    INJECT: {"Z": "Z", "X": "X"},
}
"""For each operation and each logical operator after it, the one before it. An injection's is on its reference."""

_EVERY_FAULT = CircuitNoise(two_qubit=0.01, one_qubit=0.01, reset=0.01, measure=0.01, idle=0.01)
# Stim's search follows no set of faults that fires more detectors than this at a time. A colour code's need 4.
_SEARCH_WIDTH = 4


def check_operators(name: str, stabilizers: Sequence[stim.PauliString], logicals: Sequence[stim.PauliString]) -> None:
    for first, second in combinations([*stabilizers, *logicals], 2):
        if first.commutes(second) == (first is logicals[0]):
            raise ValueError(
                f"in {name}, the logical X and Z must anticommute, and nothing else: see {first} and {second}"
            )
    qubits = len({qubit for each in [*stabilizers, *logicals] for qubit in each.pauli_indices()})
    try:
        stim.Tableau.from_stabilizers([*stabilizers, logicals[0]], allow_underconstrained=True)
    except ValueError:
        raise ValueError(f"the stabilizers of {name} are not independent: list only generators") from None
    if len(stabilizers) != qubits - 1:
        raise ValueError(
            f"{name} has {len(stabilizers)} stabilizers on {qubits} data qubits, and one logical qubit needs "
            f"{qubits - 1}"
        )


def check_instructions(name: str, layer: str, circuit: stim.Circuit) -> None:
    for each in circuit:
        if not is_physical(each):
            raise ValueError(
                f"the layer {layer!r} of {name} has {each.name}: give only Clifford gates on one or two qubits, "
                "resets, measurements of one qubit and ticks. Noise, detectors and observables are added for you"
            )
    unmarked = stim.Circuit("\n".join(str(each) for each in circuit if each.tag != T_TAG))
    check_clifford(unmarked, f"the layer {layer!r} of {name}", "give only Clifford gates")
    marked = [each for each in circuit if each.tag == T_TAG]
    if [(each.name, len(each.targets_copy())) for each in marked] != [("S", 1)] * (layer == INJECT):
        raise ValueError(f"the layer {layer!r} of {name} must have {'one' if layer == INJECT else 'no'} T gate, S[T]")


def check_flows(blocks: CodeBlocks, layer: str) -> None:
    operation, where = blocks.operation(layer), f"the layer {layer!r} of {blocks.name}"
    stabilizers, logicals = (on_blocks(each, operation.blocks) for each in (blocks.stabilizers, blocks.logicals))
    for index, stabilizer in enumerate(stabilizers):
        flow = operation.stabilizers.get(index)
        if layer == WAIT and (flow is None or flow.stabilizers):
            raise ValueError(f"{where} does not measure the stabilizer {stabilizer}")
        if flow is None and layer not in (PREPARE, READOUT_LAYER):
            raise ValueError(f"{where} does not keep the stabilizer {stabilizer}")
        if flow and layer != READOUT_LAYER and not _holds(blocks, layer, flow, stabilizer, None):
            raise ValueError(f"{where} gives the stabilizer {stabilizer} the wrong sign: add the Paulis that undo that")
    for index, (after, before) in enumerate(IMAGES[layer].items()):
        source, flow = stim.PauliString(before), operation.logicals.get(index)
        expected = tuple(2 * port + i for port, letter in enumerate(source) for i in _FACTORS[letter])
        if flow is None or flow.logicals != expected:
            raise ValueError(f"{where} does not take the logical {before.lstrip('-')} to {after}")
        if not _holds(blocks, layer, flow, logicals[index], source):
            raise ValueError(
                f"{where} takes the logical {source} to -{after}, with the wrong sign: add a logical Pauli"
            )
    if layer == READOUT_LAYER:
        if [flow.logicals for flow in operation.outcomes] != [(0,)]:
            raise ValueError(f"{where} does not measure the logical Z")
        if not _holds(blocks, layer, operation.outcomes[0], stim.PauliString(0), stim.PauliString("Z")):
            raise ValueError(f"{where} measures the logical Z with the wrong sign")


def circuit_distance(blocks: CodeBlocks, layer: str) -> int:
    """The fewest faults that stim finds to cause an undetected logical error, with a round on either side of the gate.

    The search is exact for faults that fire two detectors, and a heuristic for the others.
    """
    circuit = replace(blocks, rounds=2, padding=0).alone(layer, _EVERY_FAULT).circuit()
    faults = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=_SEARCH_WIDTH,
        dont_explore_edges_with_degree_above=_SEARCH_WIDTH,
        dont_explore_edges_increasing_symptom_degree=False,
        canonicalize_circuit_errors=True,
    )
    return len(faults)


# Which of Z and X each of stim's letters I, X, Y and Z is made of.
_FACTORS = ((), (1,), (0, 1), (0,))


def _holds(
    blocks: CodeBlocks, layer: str, flow: Flow, output: stim.PauliString, source: stim.PauliString | None
) -> bool:
    """Whether the circuit has the flow with its sign, from this logical operator if there is one."""
    operation = blocks.operation(layer)
    stabilizers, logicals = (on_blocks(each, operation.blocks) for each in (blocks.stabilizers, blocks.logicals))
    circuit, size = operation.circuit, len(logicals[0])
    before = reduce(mul, (stabilizers[index] for index in flow.stabilizers), stim.PauliString(size))
    if layer == INJECT:
        circuit, output = with_reference(circuit, size), output + (source or stim.PauliString(0))
    elif source is not None:
        before *= source.sign
        for letter, z, x in zip(source, logicals[::2], logicals[1::2], strict=True):
            before *= (stim.PauliString(size), x, 1j * x * z, z)[letter]
    return bool(circuit.has_flow(stim.Flow(input=before, output=output, measurements=flow.measurements)))
