"""The Clifford twin of a circuit with rotations: each angle is rounded to whole quarter turns."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import stim

from salem_stim._inputs import Rotation, exact_text, instructions, rotations_of

Step: TypeAlias = stim.CircuitInstruction | Rotation
Rounding = Callable[[float], int]

_QUARTER_TURN = 0.5
_EXACT = 1e-12


def towards_zero(quarters: float) -> int:
    """T becomes the identity."""
    return math.trunc(quarters)


def away_from_zero(quarters: float) -> int:
    """T becomes S."""
    return int(math.copysign(math.ceil(abs(quarters)), quarters))


def has_rotations(circuit: stim.Circuit) -> bool:
    return any(each.tag and rotations_of(each) is not None for each in instructions(circuit))


def steps_of(circuit: stim.Circuit) -> Iterator[Step]:
    """With every loop unrolled."""
    for each in circuit.flattened():
        rotations = rotations_of(each)
        yield from [each] if rotations is None else rotations


def twin_steps(circuit: stim.Circuit, rounding: Rounding) -> list[Step]:
    """Each rotation becomes its quarter turns. If that changes it, it stays before them, to mark the place."""
    steps: list[Step] = []
    for step in steps_of(circuit):
        if not isinstance(step, Rotation):
            steps.append(step)
            continue
        quarters = step.angle / _QUARTER_TURN
        is_clifford = abs(quarters - round(quarters)) < _EXACT
        turn = stim.CircuitInstruction("SPP", stim.target_combined_paulis(list(step.axis)))
        steps += [] if is_clifford else [step]
        steps += [turn] * ((round(quarters) if is_clifford else rounding(quarters)) % 4)
    return steps


def without_marks(steps: list[Step]) -> stim.Circuit:
    circuit = stim.Circuit()
    for step in steps:
        if not isinstance(step, Rotation):
            circuit.append(step)
    return circuit


def symft_text(circuit: stim.Circuit) -> str:
    """With its rotations written out."""
    lines = []
    for step in steps_of(circuit):
        if isinstance(step, Rotation):
            lines.append(f"R_PAULI({step.angle!r}) {step.product}")
        else:
            lines.append(exact_text(without_marks([step]).without_tags()))
    return "\n".join(lines)
