"""A Clifford program in a layered code as one stim circuit, with no noiseless round."""

from collections.abc import Sequence
from functools import reduce
from operator import xor
from typing import cast

import stim

from salem_core import Program
from salem_core._circuits import PAULIS, PREPARE, READOUT_LAYER, SampledKind
from salem_stim._codes.code import StimCode
from salem_stim._codes.writer import Parity


def whole_circuit(program: Program, observables: Sequence[str]) -> stim.Circuit:
    """The layers follow each other without their padding, which only stands for what their noiseless ends hide."""
    schedule, blocks = program._schedule, cast(StimCode, program.code)._blocks
    names = [cast(SampledKind, kind).sampled.name for kind in schedule.kinds]
    if PREPARE not in names:
        raise ValueError(
            "a memory in this code has ideal ends: export encode([Gate('id', (0,))] * cycles, ...) instead"
        )
    writer, outcomes = blocks.writer(program._noise), dict[int, Parity]()
    for kind, ports, gates in zip(schedule.kind.tolist(), schedule.blocks.tolist(), program._layer_gates, strict=True):
        for gate in (gate for gate in gates if gate.name in PAULIS):
            writer.pauli(gate.name, gate.qubits[0])
        found = blocks.write(writer, names[kind], tuple(block for block in ports if block >= 0))
        if names[kind] == READOUT_LAYER:
            (outcomes[ports[0]],) = found
    for pauli in observables:
        measured = (outcomes[qubit] for qubit, letter in enumerate(pauli) if letter != "I")
        writer.observable(reduce(xor, measured, Parity()))
    return writer.circuit()
