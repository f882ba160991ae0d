"""Sampling a circuit of Pauli rotations, in which each shot negates some of the angles."""

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bytes, Floats, Ints, Words
from salem_core._execution import kernel
from salem_core._shots.simulator.logical import LogicalCircuit

# States are evolved side by side in this many amplitudes, which fit a core's cache.
_BATCH_AMPLITUDES = 1 << 16
_MAX_LANES = 64


def stabilizer_vector(circuit: LogicalCircuit) -> NDArray[np.complex128]:
    index = np.arange(1 << len(circuit.stabilizers))
    state = (index == circuit.support[0]).astype(complex)
    for x, z, k in circuit.stabilizers:
        state = state + (1j**k * np.where(np.bitwise_count(index & z) & 1, -state, state))[index ^ x]
    return state / np.linalg.norm(state)


def sample_rotations(
    circuit: LogicalCircuit, start: NDArray[np.complex128], negated: Bytes, rng: np.random.Generator
) -> Words:
    """One measured bit string for each row of ``negated``, which has a bit per rotation, highest bit first."""
    rows = np.ascontiguousarray(negated).view(f"V{negated.shape[1]}").ravel()
    patterns, of_shot, counts = np.unique(rows, return_inverse=True, return_counts=True)
    bits = np.empty((len(rows), 1), dtype=np.uint64)
    bits[np.argsort(of_shot, kind="stable"), 0] = _sample(
        np.stack([start.real, start.imag])[:, :, None],
        circuit.rotations,
        circuit.angles,
        patterns.view(np.uint8).reshape(len(patterns), negated.shape[1]),
        counts,
        rng.random(len(rows)),
        int(np.clip(_BATCH_AMPLITUDES // len(start), 1, _MAX_LANES)),
    )
    return bits


@kernel()
def _sample(
    shared: Floats,
    rotations: Ints,
    angles: Floats,
    patterns: Bytes,
    counts: Ints,
    uniforms: Floats,
    lanes: int,
) -> Words:
    """Goes through the sorted patterns backwards: their first negated angle then comes ever later, so
    the part before it is evolved only once, in ``shared``."""
    out = np.empty(len(uniforms), dtype=np.uint64)
    cosines, sines = np.cos(angles / 2), np.sin(angles / 2)
    buffer = np.empty(shared.size * lanes)
    done, shot = 0, len(uniforms)
    for end in range(len(patterns), 0, -lanes):
        begin = max(0, end - lanes)
        while done < len(angles) and not _is_negated(patterns, end - 1, done):
            _rotate(shared, rotations[done], cosines[done], sines[done : done + 1])
            done += 1
        state = buffer[: shared.size * (end - begin)].reshape((2, shared.shape[1], end - begin))
        state[:] = shared
        signed = np.empty(end - begin)
        for index in range(done, len(angles)):
            for lane in range(end - begin):
                signed[lane] = -sines[index] if _is_negated(patterns, begin + lane, index) else sines[index]
            _rotate(state, rotations[index], cosines[index], signed)
        for lane in range(end - begin - 1, -1, -1):
            cumulative = np.cumsum(state[0, :, lane] ** 2 + state[1, :, lane] ** 2)
            for _ in range(counts[begin + lane]):
                shot -= 1
                out[shot] = np.searchsorted(cumulative[:-1], uniforms[shot] * cumulative[-1], side="right")
    return out


@kernel(inline="always")
def _is_negated(patterns: Bytes, row: int, rotation: int) -> bool:
    return patterns[row, rotation >> 3] >> (7 - (rotation & 7)) & 1 == 1


@kernel(inline="always")
def parity(value: int) -> int:
    for shift in (32, 16, 8, 4, 2, 1):
        value ^= value >> shift
    return value & 1


@kernel(fastmath=True)
def _rotate(state: Floats, pauli: Ints, cosine: float, sines: Floats) -> None:
    """state[real or imaginary, amplitude, lane] <- (cosine - i sines[lane] P) state."""
    x, z, k = pauli[0], pauli[1], (pauli[2] + 3) & 3
    unit = 1.0 - (k & 2)
    lowest = x & -x
    for i in range(state.shape[1]):
        if i & lowest:
            continue
        j = i ^ x
        to_i, to_j = unit * (1 - 2 * parity(j & z)), unit * (1 - 2 * parity(i & z))
        if x == 0:
            _mix(state[0, i], state[1, i], cosine, sines, -to_i, to_i)
        elif k & 1:
            _mix(state[0, i], state[1, j], cosine, sines, -to_i, to_j)
            _mix(state[1, i], state[0, j], cosine, sines, to_i, -to_j)
        else:
            _mix(state[0, i], state[0, j], cosine, sines, to_i, to_j)
            _mix(state[1, i], state[1, j], cosine, sines, to_i, to_j)


@kernel(fastmath=True, inline="always")
def _mix(first: Floats, second: Floats, cosine: float, sines: Floats, to_first: float, to_second: float) -> None:
    for lane in range(len(sines)):
        a, b = first[lane], second[lane]
        first[lane] = cosine * a + to_first * sines[lane] * b
        second[lane] = cosine * b + to_second * sines[lane] * a
