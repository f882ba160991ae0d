"""Global inversion: following a Pauli observable back through the layers, and the plan that this gives."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from salem_core._algebra import Floats, Ints, ListedInversion
from salem_core._channels import ListedChannels
from salem_core._circuits import Schedule
from salem_core._mitigation.cost import Cost
from salem_core._mitigation.plan import Plan
from salem_core._mitigation.protocols import GlobalInversion
from salem_core._mitigation.retarget import folded

LOCAL = -1


def characters(schedule: Schedule, pauli: str, phase: bool = False) -> Ints:
    """For each layer, the label bits that flip the product of these measured qubits; ``LOCAL`` up to the last rotation.

    With ``phase``, the qubits are read in the X basis after the last layer.
    """
    check = schedule.kinds[0].checks[0]
    bits, first, width = check.logical_bits, check.stabilizer_bits, check.coset_bits
    masks: dict[int, int] = {}
    for qubit in (qubit for qubit, letter in enumerate(pauli) if letter != "I"):
        block, bit = divmod(2 * qubit + phase, bits)
        masks[block] = masks.get(block, 0) | 1 << bit

    @cache
    def before(index: int, *after: int) -> list[int]:
        columns = schedule.kinds[index].gates.columns
        watched = sum(mask << first + port * width for port, mask in enumerate(after))
        inputs = (columns[port * width + first : (port + 1) * width] for port in range(len(after)))
        return [sum((column & watched).bit_count() % 2 << bit for bit, column in enumerate(each)) for each in inputs]

    found = np.full(len(schedule), LOCAL)
    for layer, (index, blocks) in reversed(
        list(enumerate(zip(schedule.kind.tolist(), schedule.blocks.tolist(), strict=True)))
    ):
        if schedule.kinds[index].flips:
            break
        after = [masks.get(block, 0) for block in blocks if block >= 0]
        found[layer] = sum(mask << port * bits for port, mask in enumerate(after))
        masks |= zip(blocks, before(index, *after), strict=False)
    return found


def folded_plan(plan: Plan, of_layer: Ints) -> Plan:
    """The plan for one Pauli, from its ``characters``."""
    characterization = plan.characterization
    pairs, pair_of = np.unique(np.stack([characterization._context_of_layer, of_layer]), axis=1, return_inverse=True)
    contexts = tuple(characterization._contexts[index] for index in pairs[0])
    inversions = [
        plan._inversions[index] if character == LOCAL else folded(*listed_context(plan, index), character)
        for index, character in pairs.T
    ]
    return plan._with_inversions(
        replace(characterization, _contexts=contexts, _context_of_layer=pair_of.ravel()), inversions
    )


def fold_tables(plan: Plan, context: int) -> tuple[Floats, Floats]:
    """For every character at once: the factors by [cell, character], and the weights relative to character 0."""
    layer, inversion = listed_context(plan, context)
    scales = np.array([folded(layer, inversion, character).weights[0] for character in range(layer.channels.shape[2])])
    return inversion.multipliers, scales / scales[0]


def listed_context(plan: Plan, context: int) -> tuple[ListedChannels, ListedInversion]:
    """The channels and the inversion of a context, with all their labels. Listed channels have listed inverses."""
    return plan.characterization._contexts[context].layer.listed(), cast(ListedInversion, plan._inversions[context])


def cost_of_measuring(plan: Plan, schedule: Schedule, paulis: Sequence[str], phase: bool = False) -> Cost:
    """The plan's cost or, under global inversion, that of the costliest of these Paulis."""
    if not isinstance(plan.protocol, GlobalInversion):
        return plan._cost
    costs = (folded_plan(plan, characters(schedule, pauli, phase))._cost for pauli in paulis)
    return max(costs, key=lambda cost: cost.log_shot_overhead)
