"""The walk of each shot through a program: the paper's Algorithm 2, on Pauli frames.

Most layers of a shot are *quiet*: clean blocks enter, no fault strikes, and the identity is drawn. A shot therefore
starts with the weight and the factor that it would have if all were quiet, and visits only the others:

- the layer in which its next random event falls, a fault or a draw. The layers lie on a line, each as long as its
  *hazard*, -log P(no event), so the distance to the next event is exponentially distributed;
- a layer that is *due*, because the block's previous layer left it an error or a class other than 0.

Each visit corrects the weight and the factor, and adds the layer's logical error and inserted Pauli to the frame.
"""

from typing import Any, NamedTuple

import numpy as np

from salem_core._algebra import Bytes, Floats, Ints, Words
from salem_core._execution import lean_kernel
from salem_core._shots.simulator.layer import Generator, draw_listed, draw_series, run_layer
from salem_core._shots.simulator.logical import Z_SHIFT
from salem_core._shots.simulator.tables import DENSE, Tables

# All shots cross this many layers before any goes on, so that their tables stay in the cache at any depth.
_WINDOW = 4096


class Effects(NamedTuple):
    """What a logical Pauli in each layer does to the end of the circuit: these fields of ``LogicalCircuit``."""

    errors: Words
    rotations: Ints
    first_rotation: Ints
    end_rotation: Ints


class Frames(NamedTuple):
    """What happened in each shot.

    Attributes:
        log_weights: Minus infinity for a rejected shot.
        log_factors, signs: Of the product of the draws' factors.
        errors: The product of all logical errors and inserted Paulis, as in ``LogicalCircuit.errors``.
        negated: One bit for each rotation that ran with the opposite angle, or measurement that gave the opposite
            outcome, highest bit first.
        last_moment: The time step in which the shot was rejected, or the final one.
    """

    log_weights: Floats
    log_factors: Floats
    signs: Floats
    errors: Words
    negated: Bytes
    last_moment: Ints


class _Walks(NamedTuple):
    """What each shot carries from one window of layers to the next.

    Attributes:
        residuals, classes: [shot, block]: the block's correctable error, and the class of its last syndrome.
        due: [shot, entry]: the layers that are due, in its first ``num_due`` entries.
        settled: The rotations before this one already have the negations that the frame causes.
        budgets: The hazard until the next random event.
    """

    residuals: Ints
    classes: Ints
    due: Ints
    num_due: Ints
    settled: Ints
    budgets: Floats


def _quiet_frames(t: Tables, effects: Effects, shots: int) -> Frames:
    num_rotations = len(effects.rotations)
    return Frames(
        np.full(shots, t.quiet_log_weight),
        np.full(shots, t.quiet_log_factor),
        np.full(shots, t.quiet_sign),
        np.zeros((shots, effects.errors.shape[2]), dtype=np.uint64),
        np.zeros((shots, (num_rotations + 7) // 8), dtype=np.uint8),
        np.full(shots, t.layers["moment"][-1], dtype=np.int64),
    )


def frames_with(t: Tables, effects: Effects, shots: int, owners: Ints, layers: Ints, labels: Ints) -> Frames:
    """Of shots that are quiet but for the listed logical errors, each with its shot, its layer and its label."""
    out, order = _quiet_frames(t, effects, shots), np.lexsort((layers, owners))
    _add_listed(t, effects, np.searchsorted(owners[order], np.arange(shots + 1)), layers[order], labels[order], out)
    return out


@lean_kernel()
def _add_listed(t: Tables, effects: Effects, first: Ints, layers: Ints, labels: Ints, out: Frames) -> None:
    for shot in range(len(out.signs)):
        settled = np.int64(0)
        for entry in range(first[shot], first[shot + 1]):
            index = layers[entry]
            context, end = t.contexts[t.layers[index].context], effects.end_rotation[index]
            _negate_by_frame(effects.rotations, settled, end, out.errors[shot, 0], out.negated[shot])
            settled = end
            _add_label(effects, index, labels[entry], context.ports * t.logical_bits, context.flips, out, shot)
        _negate_by_frame(effects.rotations, settled, len(effects.rotations), out.errors[shot, 0], out.negated[shot])


def sample_frames(t: Tables, effects: Effects, shots: int, rng: Generator) -> Frames:
    out = _quiet_frames(t, effects, shots)
    walks = _Walks(
        np.zeros((shots, t.num_blocks), dtype=np.int32),
        np.zeros((shots, t.num_blocks), dtype=np.int32),
        np.zeros((shots, t.num_blocks), dtype=np.int32),
        np.zeros(shots, dtype=np.int64),
        np.zeros(shots, dtype=np.int64),
        rng.standard_exponential(shots),
    )
    _walk_all(t, effects, walks, out, rng)
    return out


@lean_kernel()
def _walk_all(t: Tables, effects: Effects, walks: _Walks, out: Frames, rng: Generator) -> None:
    shots, num_rotations = len(out.signs), len(effects.rotations)
    for start in range(0, len(t.layers), _WINDOW):
        stop = min(start + _WINDOW, len(t.layers))
        for shot in range(shots):
            if out.log_weights[shot] > -np.inf:
                _walk(t, effects, walks, out, shot, start, stop, rng)
    for shot in range(shots):
        _negate_by_frame(effects.rotations, walks.settled[shot], num_rotations, out.errors[shot, 0], out.negated[shot])


@lean_kernel(inner=True)
def _walk(
    t: Tables, effects: Effects, walks: _Walks, out: Frames, shot: int, start: int, stop: int, rng: Generator
) -> None:
    """Takes one shot through the layers from ``start`` to ``stop``, or until it is rejected."""
    residuals, classes, due = walks.residuals[shot], walks.classes[shot], walks.due[shot]
    num_due, settled, budget = walks.num_due[shot], walks.settled[shot], walks.budgets[shot]
    index = start - 1
    while True:
        index, budget = _next_visit(t.line, t.guide, index, budget, _earliest(due, num_due, stop))
        if index == stop:
            break
        layer = t.layers[index]
        context = t.contexts[layer.context]
        cell, error, budget = run_layer(t, layer, context, residuals, classes, budget, rng)
        num_due = _reschedule(layer, context.ports, index, residuals, classes, due, num_due)

        if cell:
            out.log_weights[shot] += t.log_weights[context.first_cell + cell] - context.log_weight
            if out.log_weights[shot] == -np.inf:
                out.last_moment[shot] = layer.moment
                return

        pauli_bits = context.ports * t.logical_bits
        if context.labels == DENSE:
            drawn, log_factor, sign, budget = draw_listed(t.quasi, context, cell, pauli_bits, budget, rng)
            out.log_factors[shot] += log_factor
        else:
            drawn, sign, budget = draw_series(t.quasi, t.lookup, context, budget, rng)
        out.signs[shot] *= sign

        label = error ^ drawn
        if label:
            # The frame is about to change, so the rotations up to here, this layer's included, meet the old one first.
            end = effects.end_rotation[index]
            _negate_by_frame(effects.rotations, settled, end, out.errors[shot, 0], out.negated[shot])
            settled = end
            _add_label(effects, index, label, pauli_bits, context.flips, out, shot)
    walks.num_due[shot], walks.settled[shot], walks.budgets[shot] = num_due, settled, budget


@lean_kernel(inner=True)
def _earliest(due: Ints, num_due: int, stop: int) -> int:
    for entry in range(num_due):
        stop = min(stop, due[entry])
    return stop


@lean_kernel(inner=True)
def _next_visit(line: Floats, guide: Ints, index: int, budget: float, limit: int) -> tuple[int, float]:
    """After layer ``index``: the layer in which the budget ends, or else ``limit``; and the budget on entering it."""
    position = line[index + 1] + budget
    if position >= line[limit]:
        return limit, position - line[limit]
    found = guide[int(position / line[-1] * (len(guide) - 1))]
    while line[found + 1] <= position:
        found += 1
    # Rounding must not take a shot back into the layer that it has left.
    found = max(found, index + 1)
    return found, position - line[found]


@lean_kernel(inner=True)
def _reschedule(layer: Any, ports: int, index: int, residuals: Ints, classes: Ints, due: Ints, num_due: int) -> int:
    """Takes this layer off the due ones, adds the next layer of each block that is not clean, and counts them."""
    kept = 0
    for entry in range(num_due):
        if due[entry] != index:
            due[kept] = due[entry]
            kept += 1
    for port in range(ports):
        if residuals[layer.blocks[port]] or classes[layer.blocks[port]]:
            due[kept] = layer.following[port]
            kept += 1
    return kept


@lean_kernel(inner=True)
def _add_label(effects: Effects, index: int, label: int, pauli_bits: int, flips: int, out: Frames, shot: int) -> None:
    """Multiplies the frame by the label's Pauli, and negates those of the layer's own angles that the label names."""
    for bit in range(pauli_bits):
        if label >> bit & 1:
            for word in range(effects.errors.shape[2]):
                out.errors[shot, word] ^= effects.errors[index, bit, word]
    for flip in range(flips):
        _toggle(out.negated[shot], effects.first_rotation[index] + flip, label >> pauli_bits + flip & 1)


@lean_kernel(inner=True)
def _negate_by_frame(rotations: Ints, begin: int, end: int, frame: np.uint64, negated: Bytes) -> None:
    """Negates those of the rotations from ``begin`` to ``end`` whose axis anticommutes with the frame."""
    if frame:
        for index in range(begin, end):
            # The frame has its X part low and its Z part high, so the axis is laid out the other way round.
            x, z = rotations[index, 0], rotations[index, 1]
            _toggle(negated, index, _parity(np.int64(frame) & (z | x << Z_SHIFT)))


@lean_kernel(inner=True)
def _parity(value: int) -> int:
    shift = 32
    while shift:
        value ^= value >> shift
        shift >>= 1
    return value & 1


@lean_kernel(inner=True)
def _toggle(bits: Bytes, index: int, value: int) -> None:
    """XORs a 0 or 1 into a packed array, whose bytes have their highest bit first."""
    bits[index >> 3] ^= value << 7 - (index & 7)
