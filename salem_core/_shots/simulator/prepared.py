"""A program and its plan, ready for any number of runs with any angles."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from salem_core._characterization import Leftover, leftover_of, simulated_characterization
from salem_core._circuits import Program
from salem_core._execution import Runner, child_seed, seeded_chunks
from salem_core._mitigation import (
    AnyTally,
    ChannelErrors,
    CombinedTally,
    GlobalInversion,
    Plan,
    Tally,
    characters,
    folded_plan,
    split_runs,
    with_terms,
)
from salem_core._shots.readers import Measured, Reader, Sums, TermReader, reader_of
from salem_core._shots.simulator.amplitudes import State
from salem_core._shots.simulator.logical import LogicalCircuit
from salem_core._shots.simulator.probes import probed_shifts
from salem_core._shots.simulator.sampler import Sampler
from salem_core._shots.simulator.statevector import stabilizer_vector
from salem_core._shots.simulator.tables import Tables, build_tables

_LAYERS_PER_CHUNK = 1 << 25
_OUTCOMES_PER_CHUNK = 1 << 22
_MIN_CHUNK, _MAX_CHUNK = 128, 1 << 14
# So many amplitudes times steps take some seconds, if no two shots share their evolution.
_AMPLITUDES_PER_CHUNK = 1 << 33


class PreparedProgram:
    """It keeps all that depends on neither the angles nor the shots."""

    def __init__(self, program: Program, plan: Plan) -> None:
        self.program, self.plan = program, plan
        self._tables: dict[tuple[Plan, str | None], Tables] = {}
        self._leftovers: dict[Plan, Leftover] = {}

    @cached_property
    def circuit(self) -> LogicalCircuit:
        return LogicalCircuit.of(self.program)

    def run(
        self, measured: Measured, shots: int, seed: np.random.SeedSequence, runner: Runner, angles: Sequence[float] = ()
    ) -> AnyTally:
        """``angles`` replace each ``Angle`` that has a source. A protocol with several runs takes only sums."""
        self.plan._cost.check_feasible()
        circuit, plan = self.circuit.with_angles(angles), self.plan
        if plan.protocol is None or not plan._runs:
            return self._run(circuit, plan, measured, shots, seed, runner)
        sums = cast(Sums, measured)
        runs = [
            cast(Tally, self._run(circuit, run, with_terms(sums, plan.protocol), count, own, runner))
            for run, count, own in split_runs(plan._runs, shots, seed)
        ]
        return CombinedTally.of(runs, plan.protocol, sums)

    def _run(
        self,
        circuit: LogicalCircuit,
        plan: Plan,
        measured: Measured,
        shots: int,
        seed: np.random.SeedSequence,
        runner: Runner,
    ) -> AnyTally:
        reader = reader_of(measured, circuit.words, circuit.first_bit)
        depth = self.program.depth if plan._cost.stops_early else None
        sampler = Sampler(circuit, self._tables_for(plan, reader), reader, self._start, depth)
        widest = max(reader.size, 2 * sampler.tables[0].num_blocks)
        chunk = max(
            min(_LAYERS_PER_CHUNK // self.program.volume, _OUTCOMES_PER_CHUNK // widest, _MAX_CHUNK), _MIN_CHUNK
        )
        stage: tuple[object, ...] = sampler.identity, shots, seed
        work = 1 if self._start is None else len(self._start) * len(circuit.angles)
        # A wide state gets smaller chunks, so that progress shows. A run that began with the usual ones keeps them.
        if (smaller := max(_AMPLITUDES_PER_CHUNK // work, _MIN_CHUNK)) < chunk and not runner.has_begun(stage):
            chunk, stage = smaller, (*stage, smaller)
        total = runner.total(stage, sampler, seeded_chunks(shots, chunk, seed), threads=True, short=shots <= chunk)
        if not self.program._schedule.is_sampled:
            return total._carrying(self.channel_errors(plan))
        if plan not in self._leftovers:
            self._leftovers[plan] = leftover_of(self.program._schedule, plan)
        # The chunks have the seed's children, so the probes get a grandchild.
        shifts = probed_shifts(sampler, self._leftovers[plan], total, plan.shot_overhead, chunk, child_seed(seed, 0, 0))
        return total._carrying(self.channel_errors(plan), shifts)

    def channel_errors(self, plan: Plan) -> ChannelErrors:
        """The worst case: the plan's own and, if the layers come from a pool of samples, that of its finite size."""
        errors = plan._channel_errors
        return errors._replace(sampling=math.hypot(errors.sampling, self._pool_error))

    @cached_property
    def _pool_error(self) -> float:
        """As if the pool's channels were inverted. Noise that is left in only shrinks the value, and this with it."""
        schedule = self.program._schedule
        return (
            simulated_characterization(schedule, self.plan.characterization).sampling_error
            if schedule.is_sampled
            else 0.0
        )

    @cached_property
    def _start(self) -> State | None:
        return stabilizer_vector(self.circuit) if len(self.circuit.angles) else None

    def _tables_for(self, plan: Plan, reader: Reader) -> list[Tables]:
        folds = isinstance(plan.protocol, GlobalInversion) and isinstance(reader, TermReader)
        paulis: Sequence[str | None] = cast(TermReader, reader).terms if folds else [None]
        schedule, phase = self.program._schedule, bool(self.program._after)
        for pauli in paulis:
            if (plan, pauli) not in self._tables:
                own = plan if pauli is None else folded_plan(plan, characters(schedule, pauli, phase))
                self._tables[plan, pauli] = build_tables(schedule, own)
        return [self._tables[plan, pauli] for pauli in paulis]
