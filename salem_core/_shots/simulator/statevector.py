"""Sampling a circuit of Pauli rotations and measurements, in which each shot negates some of the steps.

Shots that have been alike so far share one statevector. Sorted by their negations, such a *branch* is a range of shots,
and it forks where their negations or their outcomes differ. The smaller part goes on first, on a copy, so at most
log2(shots) states wait at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bytes, Floats, Ints, Words
from salem_core._circuits import TRUE
from salem_core._execution import lean_kernel
from salem_core._shots.simulator.amplitudes import BLOCK, State, apply_pauli_sum
from salem_core._shots.simulator.layer import Generator, draw_index
from salem_core._shots.simulator.logical import ANDING, MEASURING, ROTATING, LogicalCircuit

# The columns of a branch: its range of shots, its next step, and that step's outcome if it is already drawn.
_LOW, _HIGH, _STEP, _OUTCOME = range(4)
_OPEN = -1


class _Steps(NamedTuple):
    """
    Attributes:
        masks: The x and z of each step's Pauli P.
        units: Its i^k.
        cosines, sines: Of half of its angle.
        signs: For each integer, -1 if it has an odd number of bits, and else 1.
    """

    masks: Ints
    units: State
    controls: Ints
    cosines: Floats
    sines: Floats
    signs: NDArray[np.int8]


class _Branches(NamedTuple):
    """The branch that is being followed is the deepest, and those above it wait.

    Attributes:
        states, registers, rows: For each depth, the statevector, the classical bits, and the columns named above.
        order: The shots, of which each branch has a range. ``spare`` has room for as many.
        cumulative, factors: Room for the running sum of one state's probabilities, and for applying a step.
    """

    states: State
    registers: Bytes
    rows: Ints
    order: Ints
    spare: Ints
    cumulative: Floats
    factors: Floats


def stabilizer_vector(circuit: LogicalCircuit) -> NDArray[np.complex128]:
    index = np.arange(1 << len(circuit.stabilizers))
    state = (index == circuit.support[0]).astype(complex)
    for x, z, k in circuit.stabilizers:
        state = state + (1j**k * np.where(np.bitwise_count(index & z) & 1, -state, state))[index ^ x]
    return state / np.linalg.norm(state)


def sample_rotations(circuit: LogicalCircuit, start: State, negated: Bytes, rng: Generator) -> Words:
    """The measured bits of each row of ``negated``, which has a bit for each step, highest bit first."""
    shots, size, depths = len(negated), max(len(start), BLOCK), len(negated).bit_length() + 1
    steps = _Steps(
        np.ascontiguousarray(circuit.rotations[:, :2]),
        np.array([1, 1j, -1, -1j])[circuit.rotations[:, 2]],
        circuit.controls,
        np.cos(circuit.angles / 2),
        np.sin(circuit.angles / 2),
        1 - 2 * (np.bitwise_count(np.arange(size, dtype=np.uint32)) & 1).astype(np.int8),
    )
    branches = _Branches(
        _aligned(depths * size).reshape(depths, size),
        np.zeros((depths, max(circuit.num_bits, 1)), dtype=np.uint8),
        np.empty((depths, 4), dtype=np.int64),
        _sorted(negated),
        np.empty(shots, dtype=np.int64),
        np.empty(size),
        np.empty(4 * BLOCK),
    )
    branches.states[0], branches.registers[0, TRUE], branches.rows[0] = (
        np.pad(start, (0, size - len(start))),
        1,
        (0, shots, 0, _OPEN),
    )
    bits = np.zeros((shots, circuit.words), dtype=np.uint64)
    if shots:
        _follow(steps, branches, np.ascontiguousarray(negated), circuit.num_bits, bits, rng)
    return bits


def _aligned(count: int) -> State:
    """Room for so many amplitudes, in which no block straddles two lines of the cache."""
    room = np.empty(count + BLOCK, dtype=complex)
    return room[-room.ctypes.data // room.itemsize % BLOCK :][:count]


def _sorted(negated: Bytes) -> Ints:
    """The order of the rows. Most are zero throughout, and those need no sorting."""
    rows = np.ascontiguousarray(negated).view(f"S{negated.shape[1]}").ravel()
    is_quiet = rows == b""
    others = np.flatnonzero(~is_quiet)
    return np.concatenate([np.flatnonzero(is_quiet), others[np.argsort(rows[others], kind="stable")]])


@lean_kernel(integers=("depth",))
def _follow(steps: _Steps, b: _Branches, negated: Bytes, num_bits: int, bits: Words, rng: Generator) -> None:
    depth = 0
    while depth >= 0:
        row, state, register = b.rows[depth], b.states[depth], b.registers[depth]
        low, high, step = row[_LOW], row[_HIGH], row[_STEP]
        if step == len(steps.cosines):
            _read_out(state, register[:num_bits], b.order[low:high], b.cumulative, bits, rng)
            depth -= 1
            continue
        kind, bit = steps.controls[step, 0], steps.controls[step, 1]
        middle = _first_negated(negated, b.order, low, high, step)
        is_negated, is_alike = middle == low, middle in (low, high)
        outcome, chance_of_one = row[_OUTCOME], 0.0
        if is_alike and kind == MEASURING:
            chance_of_one = (1 - _expectation(state, steps, step)) / 2
            if outcome == _OPEN:
                middle = _draw_outcomes(b.order, b.spare, low, high, chance_of_one, rng)
                outcome = 1 if middle == low else 0
        if low < middle < high:
            _fork(b, depth, middle, is_alike)
            depth += 1
            continue

        # The state becomes (own + other P) state.
        own, other = 1.0, 0j
        if kind == ROTATING:
            if register[bit]:
                own, other = steps.cosines[step], (1j if is_negated else -1j) * steps.sines[step]
        elif kind == MEASURING:
            own = 0.5 / np.sqrt(chance_of_one if outcome else 1 - chance_of_one)
            other, register[bit] = complex(-own if outcome else own), outcome ^ is_negated
        else:
            first, second = register[steps.controls[step, 2]], register[steps.controls[step, 3]]
            register[bit] = first & second if kind == ANDING else first ^ second
        if other != 0:
            x, z = steps.masks[step, 0], steps.masks[step, 1]
            apply_pauli_sum(state, x, z, own, other * steps.units[step], steps.signs, b.factors)
        row[_STEP], row[_OUTCOME] = step + 1, _OPEN


@lean_kernel(inner=True)
def _first_negated(negated: Bytes, order: Ints, low: int, high: int, step: int) -> int:
    """The shots of a branch agree in their earlier negations, so those that negate this step come last."""
    # As np.packbits has it: eight steps to a byte, the first in the highest bit.
    byte, mask = step >> 3, 128 >> (step & 7)
    if not negated[order[high - 1], byte] & mask:
        return high
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if negated[order[middle], byte] & mask else (middle + 1, high)
    return low


@lean_kernel(inner=True)
def _draw_outcomes(order: Ints, spare: Ints, low: int, high: int, chance_of_one: float, rng: Generator) -> int:
    """Moves the shots that give 1 to the end of the range, in their order, and says where they begin."""
    middle, ones = low, 0
    for position in range(low, high):
        if rng.random() < chance_of_one:
            spare[ones] = order[position]
            ones += 1
        else:
            order[middle] = order[position]
            middle += 1
    for index in range(ones):
        order[middle + index] = spare[index]
    return middle


@lean_kernel(inner=True)
def _fork(b: _Branches, depth: int, middle: int, by_outcome: bool) -> None:
    """The shots from ``middle`` on part from the others. The smaller part goes one deeper."""
    for index in range(b.states.shape[1]):
        b.states[depth + 1, index] = b.states[depth, index]
    for index in range(b.registers.shape[1]):
        b.registers[depth + 1, index] = b.registers[depth, index]
    low, high, step = b.rows[depth, _LOW], b.rows[depth, _HIGH], b.rows[depth, _STEP]
    lower_depth, upper_depth = (depth + 1, depth) if middle - low < high - middle else (depth, depth + 1)
    for at, begin, end, outcome in ((lower_depth, low, middle, 0), (upper_depth, middle, high, 1)):
        b.rows[at, _LOW], b.rows[at, _HIGH], b.rows[at, _STEP] = begin, end, step
        b.rows[at, _OUTCOME] = outcome if by_outcome else _OPEN


@lean_kernel(inner=True)
def _read_out(state: State, register: Bytes, shots: Ints, cumulative: Floats, bits: Words, rng: Generator) -> None:
    """Each shot's qubits go into its first word, and the classical bits into the others."""
    total = 0.0
    for index in range(len(state)):
        total += state[index].real ** 2 + state[index].imag ** 2
        cumulative[index] = total
    for shot in shots:
        bits[shot, 0] = draw_index(cumulative, rng)
        for bit in range(len(register)):
            bits[shot, 1 + bit // 64] |= np.uint64(register[bit]) << np.uint64(bit % 64)


@lean_kernel(inner=True)
def _expectation(state: State, steps: _Steps, step: int) -> float:
    """Of the step's Pauli, which takes |j> to i^k (-1)^(j . z) |j ^ x>."""
    x, z, total = steps.masks[step, 0], steps.masks[step, 1], 0j
    for j in range(len(state)):
        total += state[j ^ x].conjugate() * state[j] * steps.signs[j & z]
    return (total * steps.units[step]).real
