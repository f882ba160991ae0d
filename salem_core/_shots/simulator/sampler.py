"""One chunk of shots: frames, then measured bits, then a tally."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from salem_core._algebra import Words
from salem_core._mitigation import AnyTally
from salem_core._shots.readers import Reader, WeightedShots
from salem_core._shots.simulator.amplitudes import State
from salem_core._shots.simulator.frames import Effects, Frames, sample_frames
from salem_core._shots.simulator.logical import LogicalCircuit
from salem_core._shots.simulator.statevector import sample_rotations
from salem_core._shots.simulator.tables import Tables


@dataclass(frozen=True, eq=False)
class Sampler:
    """
    Attributes:
        tables: One for all Paulis or, under global inversion, one for each. They differ only in their factors and
            in a constant on the weights, so that one seed gives the same faults in all.
        start: The state before the rotations, if there are any.
        depth: The time steps of a shot, if one can stop early.
    """

    circuit: LogicalCircuit
    tables: list[Tables]
    reader: Reader
    start: State | None
    depth: int | None

    def identity(self) -> tuple[Any, ...]:
        """Stands for it in a checkpoint."""
        return self.circuit.identity, self.tables, *self.reader.identity, self.start, self.depth

    @property
    def effects(self) -> Effects:
        circuit = self.circuit
        return Effects(circuit.errors, circuit.rotations, circuit.first_rotation, circuit.end_rotation)

    def __call__(self, shots: int, seed: np.random.SeedSequence) -> AnyTally:
        passes = []
        for tables in self.tables:
            rng = np.random.default_rng(seed)
            frames = sample_frames(tables, self.effects, shots, rng)
            passes.append((frames.log_weights, frames.log_factors, frames.signs))
        log_weights, log_factors, signs = np.transpose(passes, (1, 2, 0))
        bits = self.measure(frames, rng)
        saved = float((1 - (frames.last_moment + 1) / self.depth).sum()) if self.depth else 0.0
        costliest = np.argmin([tables.quiet_log_weight for tables in self.tables])
        return self.reader.tally(WeightedShots(log_weights[:, costliest], log_factors, signs, bits, saved))

    def measure(self, frames: Frames, rng: np.random.Generator) -> Words:
        """The bits that each shot gives."""
        circuit, shots = self.circuit, len(frames.signs)
        if self.start is None:
            bits = frames.errors ^ circuit.sample_stabilizer_state(shots, rng)
            circuit.feed_forward(bits)
        else:
            kept, bits = frames.log_weights > -np.inf, np.zeros((shots, circuit.words), dtype=np.uint64)
            bits[kept] = sample_rotations(circuit, self.start, frames.negated[kept], rng)
            bits[:, :1] ^= frames.errors
        return bits
