"""Collecting the tables that read back the shots of a plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Ints
from salem_core._circuits import LayerKind, Schedule
from salem_core._mitigation import Plan, characters, fold_tables
from salem_core._shots.device.draws import Drawer
from salem_core._shots.device.readback import Readback
from salem_core._shots.device.wiring import NO_TABLE, LayerReadback, PortReadback, Wiring


class _Tables:
    """A list of arrays in which equal ones stand once."""

    def __init__(self) -> None:
        self.arrays: list[NDArray[Any]] = []
        self._positions: dict[tuple[Any, ...], int] = {}

    def add(self, table: NDArray[Any] | None) -> int:
        if table is None:
            return NO_TABLE
        position = self._positions.setdefault((table.dtype, table.shape, table.tobytes()), len(self.arrays))
        if position == len(self.arrays):
            self.arrays.append(table)
        return position


def build_readback(
    drawer: Drawer, wirings: Sequence[Sequence[Wiring]], stops_early: bool, inverted: Plan | None = None
) -> Readback:
    """Given an ``inverted`` plan, the drawer draws nothing, and the inverse of that plan goes into the factors."""
    schedule, characterization, tables = drawer.schedule, drawer.plan.characterization, _Tables()
    decoders_of_kind = [_decoder_tables(kind, tables) for kind in schedule.kinds]
    classes_of_context = [list(map(tables.add, context.classes)) for context in characterization._contexts]
    shared = [_mitigation_tables(drawer, inverted, context, tables) for context in range(len(classes_of_context))]
    layers, depth = [], int(schedule.moment[-1]) + 1
    for layer, context in enumerate(characterization._context_of_layer):
        counts = characterization._contexts[context].layer.probabilities.shape[2:]
        blocks, decoders = schedule.blocks[layer].tolist(), decoders_of_kind[schedule.kind[layer]]
        ports = [
            PortReadback(blocks[port], *wiring, counts[port], classes_of_context[context][port], *decoders[port])
            for port, wiring in enumerate(wirings[layer])
        ]
        is_readout, first_slot = bool(schedule.following[layer, 0] < 0), int(drawer.first_slot[layer])
        time_left = stops_early * (1 - (int(schedule.moment[layer]) + 1) / depth)
        layers.append(LayerReadback(ports, is_readout, first_slot, time_left, **shared[context]))
    check, errors = schedule.kinds[0].checks[0], drawer.plan._channel_errors
    followed = tables.add(_characters_by_qubit(schedule) if inverted else None)
    biases = errors.bias, errors.history_bias
    return Readback(
        layers, tables.arrays, check.stabilizer_bits, check.logical_bits, errors.sampling, followed, *biases
    )


def _decoder_tables(kind: LayerKind, tables: _Tables) -> list[tuple[int, int]]:
    """For each port, its recoveries and its tracking."""
    return [
        (tables.add(np.array(check.recoveries)), tables.add(_tracking(kind, port)))
        for port, check in enumerate(kind.checks)
    ]


def _mitigation_tables(drawer: Drawer, inverted: Plan | None, context: int, tables: _Tables) -> dict[str, int]:
    """The fields of ``LayerReadback`` that the layers of one context share."""
    branches = drawer.branches[context]
    folds, scales = fold_tables(inverted, context) if inverted else (None, None)
    named = {
        "weights": drawer.plan._inversions[context].weights,
        "branches": branches.of_cell,
        "factors": branches.factors,
        "folds": folds,
        "scales": scales,
        "proposal": branches.proposal,
        "words": branches.words,
    }
    return {name: tables.add(table) for name, table in named.items()}


def _characters_by_qubit(schedule: Schedule) -> Ints:
    qubits = schedule.kinds[0].checks[0].logical_bits // 2 * (int(schedule.blocks.max()) + 1)
    return np.array([characters(schedule, "I" * qubit + "Z") for qubit in range(qubits)])


def _tracking(kind: LayerKind, port: int) -> Ints:
    """``PortReadback.tracking``: each bit of the input frames is run through the gates and the fault-free gadget."""
    check, effects = kind.checks[port], []
    for column in kind.gates.columns:
        after_gates = (column >> port * check.coset_bits) % (1 << check.coset_bits)
        syndrome, recovered = check.run(after_gates)
        # The readback applies the recovery of the whole syndrome itself, and only this part is linear.
        unrecovered = recovered ^ check.recoveries[syndrome]
        effects.append(unrecovered * len(check.recoveries) + syndrome)
    return np.array(effects).reshape(len(kind.checks), -1)
