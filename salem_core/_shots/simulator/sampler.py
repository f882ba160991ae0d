"""One chunk of shots: frames, then measured bits, then a tally."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Floats, Words
from salem_core._mitigation import Tally, tally_terms
from salem_core._shots.simulator.frames import Effects, sample_frames
from salem_core._shots.simulator.logical import LogicalCircuit
from salem_core._shots.simulator.statevector import sample_rotations
from salem_core._shots.simulator.tables import Tables


@dataclass(frozen=True, eq=False)
class Sampler:
    """
    Attributes:
        tables: One for all Paulis or, under global inversion, one for each. They differ only in their factors and
            in a constant on the weights, so that one seed gives the same faults in all.
        masks, coefficients: The measured bits of each Pauli, and its coefficient in each observable.
        start: The state before the rotations, if there are any.
        depth: The time steps of a shot, if one can stop early.
    """

    circuit: LogicalCircuit
    tables: list[Tables]
    masks: Words
    coefficients: Floats
    start: NDArray[np.complex128] | None
    depth: int | None

    def __call__(self, shots: int, seed: np.random.SeedSequence) -> Tally:
        circuit, passes = self.circuit, []
        effects = Effects(circuit.errors, circuit.rotations, circuit.first_rotation)
        for tables in self.tables:
            rng = np.random.default_rng(seed)
            frames = sample_frames(tables, effects, shots, rng)
            passes.append((frames.log_weights, frames.log_factors, frames.signs))
        log_weights, log_factors, signs = np.transpose(passes, (1, 2, 0))
        kept, bits = frames.log_weights > -np.inf, frames.errors
        if self.start is None:
            bits ^= circuit.sample_stabilizer_state(shots, rng)
        else:
            bits[kept] ^= sample_rotations(circuit, self.start, frames.negated[kept], rng)
        odd = np.bitwise_count(np.bitwise_xor.reduce(bits[:, None] & self.masks, axis=2)) & 1
        saved = float((1 - (frames.last_moment + 1) / self.depth).sum()) if self.depth else 0.0
        costliest = np.argmin([tables.quiet_log_weight for tables in self.tables])
        return tally_terms(log_weights[:, costliest], log_factors, signs * (1.0 - 2.0 * odd), self.coefficients, saved)
