"""One layer of one shot: its physical faults, its gadgets and decoder, and its quasi-probability draw.

These kernels are the body of the loop in the paper's Algorithm 2. Each takes the shot's ``budget``, the hazard that
remains until its next random event (see ``tables``), and returns what is left of it.

A block's error is a *coset*: the stabilizers that it violates in the low bits, and its logical bits above them.
"""

from typing import Any

import numpy as np

from salem_core._algebra import Floats, Ints
from salem_core._execution import lean_kernel
from salem_core._shots.simulator.tables import SAMPLED, Tables

Generator = np.random.Generator


@lean_kernel(inner=True, integers=("cosets",))
def run_layer(
    t: Tables, layer: Any, context: Any, residuals: Ints, classes: Ints, budget: float, rng: Generator
) -> tuple[int, int, float]:
    """The layer's cell and its true logical error, as a label. Updates the residual and the class of its blocks."""
    if context.checks[0] == SAMPLED:
        entry, budget = _run_segment(t, context.gates, np.int64(0), budget, rng)
        label_bits = context.ports * t.logical_bits + context.flips
        return entry >> label_bits, _low_bits(entry, label_bits), budget

    coset_bits = t.stabilizer_bits + t.logical_bits
    # What the blocks bring along: their correctable errors, and the groups of their last classes, which begin the cell.
    cosets = cell = 0
    for port in range(context.ports):
        block, check = layer.blocks[port], t.checks[context.checks[port]]
        cosets |= t.lookup[check.first_correctable + residuals[block]] << port * coset_bits
        if context.memories[port] > 1:
            cell = cell * context.memories[port] + t.lookup[context.first_memory[port] + classes[block]]

    effect, budget = _run_segment(t, context.gates, cosets, budget, rng)
    negated_angles = effect >> context.ports * coset_bits
    label = negated_angles << context.ports * t.logical_bits

    for port in range(context.ports):
        block, check = layer.blocks[port], t.checks[context.checks[port]]
        coset = _low_bits(effect >> port * coset_bits, coset_bits)
        syndrome, coset, budget = _run_gadget(t, check, coset, budget, rng)
        # What the next fault-free cycle would correct stays on the block. The rest is a logical error.
        residuals[block] = _low_bits(coset, t.stabilizer_bits)
        logical = (coset ^ t.lookup[check.first_correctable + residuals[block]]) >> t.stabilizer_bits
        label |= (logical & check.label_mask) << port * t.logical_bits
        classes[block] = t.lookup[context.first_class[port] + syndrome]
        cell = cell * context.classes[port] + classes[block]
    return cell, label, budget


@lean_kernel(inner=True)
def _run_gadget(t: Tables, check: Any, coset: int, budget: float, rng: Generator) -> tuple[int, int, float]:
    """The syndrome that a measuring gadget finds, and the block's coset after the recovery."""
    coset_bits, record = t.stabilizer_bits + t.logical_bits, 0
    for index in range(check.first_stage, check.end_stage):
        stage = t.stages[index]
        matches = record & stage.mask == stage.value
        if matches != stage.negated:
            effect, budget = _run_segment(t, stage.segment, coset, budget, rng)
            coset = _low_bits(effect, coset_bits)
            record ^= effect >> coset_bits
    syndrome = record & check.syndrome_mask
    return syndrome, coset ^ t.lookup[check.first_recovery + syndrome], budget


@lean_kernel(inner=True)
def _run_segment(t: Tables, index: int, errors: int, budget: float, rng: Generator) -> tuple[int, float]:
    """The XOR of the effects of the input errors and of the faults that strike."""
    segment = t.segments[index]
    effect, column = 0, segment.first_column
    while errors:
        effect ^= t.lookup[column] * (errors & 1)
        errors >>= 1
        column += 1
    # The segment's sites lie side by side on the line of hazard. One fails wherever the budget ends within it.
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


@lean_kernel(inner=True)
def draw_listed(
    quasi: Floats, context: Any, cell: int, pauli_bits: int, budget: float, rng: Generator
) -> tuple[int, float, float, float]:
    """The inserted label; log|factor| and the factor's sign, both relative to a quiet layer; and the budget.

    As ``AdaptiveInversion`` says, the factor is sign(q) W(pattern) / pi(pattern).
    """
    pattern, log_probability, budget = _draw_negations(context, budget, rng)
    first_pauli = 0
    if cell == 0 and pattern == 0:
        # This draw is on the line of hazard, which has thus decided whether it is the identity.
        if budget >= context.draw_hazard:
            return 0, 0.0, 1.0, budget - context.draw_hazard
        first_pauli, budget = 1, rng.standard_exponential()
    start = context.first_quasi + ((cell << context.flips | pattern) << pauli_bits)
    # A sampled layer draws no pattern ahead. It negates its angle together with the Pauli, once the cell is known.
    late_bits = pauli_bits + (context.flips if context.checks[0] == SAMPLED else 0)
    pauli, norm = _draw_pauli(quasi, start, first_pauli, 1 << late_bits, rng)
    log_factor = np.log(norm) - log_probability - context.log_factor
    return pattern << pauli_bits | pauli, log_factor, np.sign(quasi[start + pauli]) * context.sign, budget


@lean_kernel(inner=True)
def _draw_negations(context: Any, budget: float, rng: Generator) -> tuple[int, float, float]:
    """The pattern of angles to negate, and the logarithm of its probability."""
    pattern, log_probability = 0, 0.0
    for bit in range(context.flips):
        if budget < context.flip_hazard:
            pattern |= 1 << bit
            log_probability += context.log_flip
            budget = rng.standard_exponential()
        else:
            log_probability += context.log_no_flip
            budget -= context.flip_hazard
    return pattern, log_probability, budget


@lean_kernel(inner=True)
def _draw_pauli(quasi: Floats, start: int, first: int, count: int, rng: Generator) -> tuple[int, float]:
    """A Pauli from ``first``, which is 0 or 1, in proportion to |quasi[start + Pauli]|; and the norm of all."""
    norm = 0.0
    for pauli in range(count):
        norm += abs(quasi[start + pauli])
    remaining = rng.random() * (norm - first * abs(quasi[start]))
    pauli = first
    while pauli + 1 < count and remaining >= abs(quasi[start + pauli]):
        remaining -= abs(quasi[start + pauli])
        pauli += 1
    return pauli, norm


@lean_kernel(inner=True)
def draw_series(quasi: Floats, lookup: Ints, context: Any, budget: float, rng: Generator) -> tuple[int, float, float]:
    """The product of a geometric number of terms, its sign, and the budget. The factor's size is always the same."""
    label, sign = 0, 1.0
    first_sign = context.first_quasi + context.labels
    while budget < context.draw_hazard:
        term = draw_index(quasi[context.first_quasi : first_sign], rng)
        label ^= lookup[context.first_label + term]
        sign *= quasi[first_sign + term]
        budget = rng.standard_exponential()
    return label, sign, budget - context.draw_hazard


@lean_kernel(inner=True)
def draw_index(cumulative: Floats, rng: Generator) -> int:
    """In proportion to the steps of a running sum, by bisection."""
    target, low, high = rng.random() * cumulative[-1], 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cumulative[middle] <= target else (low, middle)
    return low


@lean_kernel(inner=True)
def _low_bits(value: int, count: int) -> int:
    return value & (1 << count) - 1
