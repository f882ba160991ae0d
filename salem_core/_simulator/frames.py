"""The frame kernel: samples physical faults, runs gadgets and decoders on them, and draws the mitigation.

A shot visits only the layers in which something happens: a fault, a quasi-probability draw other than
the identity, or an error or class left by the block's previous layer. ``budget`` is the hazard that
remains until the next random event (see ``tables``).
"""

from typing import Any, NamedTuple

import numpy as np

from salem_core._arrays import Bytes, Floats, Ints, Words
from salem_core._compile import kernel
from salem_core._simulator.logical import Z_SHIFT
from salem_core._simulator.statevector import parity
from salem_core._simulator.tables import Tables

Generator = np.random.Generator

# All shots cross this many layers before any goes on, so that their tables stay in the cache at any depth.
_WINDOW = 4096


class Frames(NamedTuple):
    """What happened in each shot.

    Attributes:
        errors: The product of all logical errors and inserted Paulis, as in ``LogicalCircuit.errors``.
        negated: One bit for each rotation that ran with the opposite angle, highest bit first.
        last_moment: The time step in which the shot was rejected, or the final one.
    """

    log_weights: Floats
    log_factors: Floats
    signs: Floats
    errors: Words
    negated: Bytes
    last_moment: Ints


@kernel()
def sample_frames(
    t: Tables, errors: Words, rotations: Ints, first_rotation: Ints, shots: int, rng: Generator
) -> Frames:
    out = Frames(
        np.full(shots, t.quiet_log_weight),
        np.full(shots, t.quiet_log_factor),
        np.full(shots, t.quiet_sign),
        np.zeros((shots, errors.shape[2]), dtype=np.uint64),
        np.zeros((shots, (len(rotations) + 7) // 8), dtype=np.uint8),
        np.full(shots, t.layers[-1].moment, dtype=np.int64),
    )
    # For each block, its correctable error and its last class; then the layers that these must visit.
    blocks = np.zeros((shots, 3, t.num_blocks), dtype=np.int32)
    counters, budgets = np.zeros((shots, 2), dtype=np.int64), rng.standard_exponential(shots)
    for start in range(0, len(t.layers), _WINDOW):
        stop = min(start + _WINDOW, len(t.layers))
        for shot in range(shots):
            if out.log_weights[shot] > -np.inf:
                state = blocks[shot], counters[shot], budgets[shot]
                budgets[shot] = _run_shot(t, errors, rotations, first_rotation, out, shot, start, stop, state, rng)
    for shot in range(shots):
        _negate(rotations, counters[shot, 1], len(rotations), out.errors[shot, 0], out.negated[shot])
    return out


@kernel(inline="always")
def _run_shot(
    t: Tables, errors: Words, rotations: Ints, first_rotation: Ints, out: Frames, shot: int,
    start: int, stop: int, state: tuple[Ints, Ints, float], rng: Generator,
) -> float:  # fmt: skip
    """Runs the layers from ``start`` to ``stop``, and returns the budget that is left."""
    blocks, counters, budget = state
    residuals, classes, due = blocks[0], blocks[1], blocks[2]
    # Rotations before ``settled`` already have the negations that earlier logical errors cause.
    index, num_due, settled = start - 1, counters[0], counters[1]
    while True:
        position = t.line[index + 1] + budget
        limit = stop
        for i in range(num_due):
            limit = min(limit, due[i])
        index = limit if position >= t.line[limit] else max(_layer_at(t.line, t.guide, position), index + 1)
        budget = position - t.line[index]
        if index == stop:
            counters[0], counters[1] = num_due, settled
            return budget
        layer = t.layers[index]
        context = t.contexts[layer.context]
        cell, label, budget = _run_layer(t, layer, context, residuals, classes, budget, rng)
        num_due = _reschedule(layer, context.ports, index, residuals, classes, due, num_due)

        if cell:
            out.log_weights[shot] += t.log_weights[context.first_cell + cell] - context.log_weight
            if out.log_weights[shot] == -np.inf:
                out.last_moment[shot] = layer.moment
                return budget
        pauli_bits = context.ports * t.logical_bits
        if context.labels < 0:
            drawn, log_factor, sign, budget = _draw(t.quasi, context, cell, pauli_bits, budget, rng)
            out.log_factors[shot] += log_factor
        else:
            drawn, sign, budget = _draw_series(t.quasi, t.lookup, context, budget, rng)
        out.signs[shot] *= sign
        label ^= drawn
        if label:
            _negate(rotations, settled, first_rotation[index + 1], out.errors[shot, 0], out.negated[shot])
            settled = first_rotation[index + 1]
            for bit in range(pauli_bits):
                if label >> bit & 1:
                    for word in range(errors.shape[2]):
                        out.errors[shot, word] ^= errors[index, bit, word]
            for bit in range(context.flips):
                rotation = first_rotation[index] + bit
                out.negated[shot, rotation >> 3] ^= (label >> pauli_bits + bit & 1) << 7 - (rotation & 7)


@kernel(inline="always")
def _layer_at(line: Floats, guide: Ints, position: float) -> int:
    index = guide[int(position / line[-1] * (len(guide) - 1))]
    while line[index + 1] <= position:
        index += 1
    return index


@kernel(inline="always")
def _reschedule(layer: Any, ports: int, index: int, residuals: Ints, classes: Ints, due: Ints, num_due: int) -> int:
    kept = 0
    for i in range(num_due):
        if due[i] != index:
            due[kept] = due[i]
            kept += 1
    for port in range(ports):
        if residuals[layer.blocks[port]] or classes[layer.blocks[port]]:
            due[kept] = layer.following[port]
            kept += 1
    return kept


@kernel(inline="always")
def _run_layer(
    t: Tables, layer: Any, context: Any, residuals: Ints, classes: Ints, budget: float, rng: Generator
) -> tuple[int, int, float]:
    """The layer's cell and its true logical error. Updates the residuals and classes of its blocks."""
    width = t.stabilizer_bits + t.logical_bits
    cosets = memory = 0
    for port in range(context.ports):
        block = layer.blocks[port]
        cosets |= t.lookup[t.checks[context.checks[port]].first_correctable + residuals[block]] << port * width
        if context.memories[port] > 1:
            memory = memory * context.memories[port] + t.lookup[context.first_memory[port] + classes[block]]
    cosets, budget = _run_segment(t, context.gates, cosets, budget, rng)
    cell, label = memory, cosets >> context.ports * width << context.ports * t.logical_bits
    for port in range(context.ports):
        check, block = t.checks[context.checks[port]], layer.blocks[port]
        coset, record = cosets >> port * width & (1 << width) - 1, 0
        for index in range(check.first_stage, check.end_stage):
            stage = t.stages[index]
            if (record & stage.mask == stage.value) != stage.negated:
                effect, budget = _run_segment(t, stage.segment, coset, budget, rng)
                coset, record = effect & (1 << width) - 1, record ^ effect >> width
        syndrome = record & check.syndrome_mask
        coset ^= t.lookup[check.first_recovery + syndrome]
        residuals[block] = coset & (1 << t.stabilizer_bits) - 1
        logical = (coset ^ t.lookup[check.first_correctable + residuals[block]]) >> t.stabilizer_bits
        label |= (logical & check.label_mask) << port * t.logical_bits
        classes[block] = t.lookup[context.first_class[port] + syndrome]
        cell = cell * context.classes[port] + classes[block]
    return cell, label, budget


@kernel(inline="always")
def _run_segment(t: Tables, index: int, cosets: int, budget: float, rng: Generator) -> tuple[int, float]:
    segment = t.segments[index]
    effect, column = 0, segment.first_column
    while cosets:
        effect ^= t.lookup[column] * (cosets & 1)
        cosets >>= 1
        column += 1
    site = segment.first_site
    while budget < segment.hazard:
        while t.sites[site].hazard <= budget:
            site += 1
        fault, uniform = t.sites[site].first_fault, rng.random()
        while t.faults[fault].cumulative < uniform:
            fault += 1
        effect ^= t.faults[fault].effect
        budget = t.sites[site].hazard + rng.standard_exponential()
    return effect, budget - segment.hazard


@kernel(inline="always")
def _draw(
    quasi: Floats, context: Any, cell: int, pauli_bits: int, budget: float, rng: Generator
) -> tuple[int, float, float, float]:
    """The inserted label, then log|factor| and the factor's sign relative to a quiet layer, then the budget."""
    flips, log_probability = 0, 0.0
    for bit in range(context.flips):
        if budget < context.flip_hazard:
            flips, log_probability = flips | 1 << bit, log_probability + context.log_flip
            budget = rng.standard_exponential()
        else:
            log_probability += context.log_no_flip
            budget -= context.flip_hazard
    lowest = 0
    if cell == 0 and flips == 0:
        if budget >= context.draw_hazard:
            return 0, 0.0, 1.0, budget - context.draw_hazard
        lowest, budget = 1, rng.standard_exponential()
    start = context.first_quasi + ((cell << context.flips | flips) << pauli_bits)
    norm = 0.0
    for pauli in range(1 << pauli_bits):
        norm += abs(quasi[start + pauli])
    remaining = rng.random() * (norm - lowest * abs(quasi[start]))
    pauli = lowest
    while pauli + 1 < 1 << pauli_bits and remaining >= abs(quasi[start + pauli]):
        remaining -= abs(quasi[start + pauli])
        pauli += 1
    log_factor = np.log(norm) - log_probability - context.log_factor
    return flips << pauli_bits | pauli, log_factor, np.sign(quasi[start + pauli]) * context.sign, budget


@kernel(inline="always")
def _draw_series(quasi: Floats, lookup: Ints, context: Any, budget: float, rng: Generator) -> tuple[int, float, float]:
    """The product of a geometric number of errors, its sign, and the budget."""
    label, sign = 0, 1.0
    while budget < context.draw_hazard:
        cumulative = quasi[context.first_quasi : context.first_quasi + context.labels]
        term = np.searchsorted(cumulative[:-1], rng.random() * cumulative[-1], side="right")
        label ^= lookup[context.first_label + term]
        sign *= quasi[context.first_quasi + context.labels + term]
        budget = rng.standard_exponential()
    return label, sign, budget - context.draw_hazard


@kernel(inline="always")
def _negate(rotations: Ints, begin: int, end: int, error: np.uint64, negated: Bytes) -> None:
    """Marks those of the rotations from ``begin`` to ``end`` that anticommute with the error."""
    if error:
        for index in range(begin, end):
            odd = parity(np.int64(error) & (rotations[index, 1] | rotations[index, 0] << Z_SHIFT))
            negated[index >> 3] ^= odd << 7 - (index & 7)
