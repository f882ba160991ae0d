"""Running a program under a plan on the built-in simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from salem_core._arrays import Floats, Words, to_words
from salem_core._channels.pauli import parse_pauli
from salem_core._circuits.program import Program
from salem_core._files import PathLike
from salem_core._plans.plan import Plan
from salem_core._simulator.frames import sample_frames
from salem_core._simulator.logical import LogicalCircuit
from salem_core._simulator.statevector import sample_rotations, stabilizer_vector
from salem_core._simulator.tables import build_tables
from salem_core._statistics.chunks import Seed, seeded_chunks
from salem_core._statistics.runner import Report, Runner
from salem_core._statistics.tally import Tally
from salem_core._statistics.workers import Workers
from salem_core._validation import check_count

Observable = str | Mapping[str, float]

_LAYERS_PER_CHUNK = 1 << 25
_OUTCOMES_PER_CHUNK = 1 << 22
_MAX_CHUNK = 1 << 14


def simulate(
    program: Program,
    plan: Plan,
    shots: int,
    *,
    observables: Sequence[Observable] | None = None,
    seed: Seed = None,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    progress: Report = None,
) -> Tally:
    """Samples physical faults, decodes them, and mitigates each shot as the plan says.

    Args:
        observables: Paulis with qubit 0 leftmost, or real sums of them, that have on each qubit either I
            or the program's ``basis``. The default is the basis itself.
        workers: A number of threads, by default all cores, or any ``Executor``. It does not change the result.
        checkpoint: A file that keeps the finished chunks, so that the same call goes on where it was stopped.
        progress: Called with the number of shots in each finished chunk.
    """
    shots = check_count("shots", shots)
    if plan.characterization._fingerprint != program._schedule.fingerprint:
        raise ValueError("the plan was characterized for another circuit, code or noise")
    plan._cost.check_feasible()
    circuit = LogicalCircuit.of(program)
    tables = build_tables(program._schedule, plan)
    masks, coefficients = _terms([program.basis] if observables is None else observables, program, circuit)
    start = stabilizer_vector(circuit) if len(circuit.angles) else None

    depth, stops_early = program.depth, plan._cost.stops_early

    def run_chunk(size: int, chunk_seed: np.random.SeedSequence) -> Tally:
        rng = np.random.default_rng(chunk_seed)
        frames = sample_frames(tables, circuit.errors, circuit.rotations, circuit.first_rotation, size, rng)
        kept = frames.log_weights > -np.inf
        bits = frames.errors
        if start is None:
            bits ^= circuit.sample_stabilizer_state(size, rng)
        else:
            bits[kept] ^= sample_rotations(circuit, start, frames.negated[kept], rng)
        odd = np.bitwise_count(np.bitwise_xor.reduce(bits[:, None] & masks, axis=2)) & 1
        outcomes = (frames.signs[:, None] * (1.0 - 2.0 * odd)) @ coefficients
        saved = float((1 - (frames.last_moment + 1) / depth).sum()) if stops_early else 0.0
        bounds = np.abs(coefficients).sum(axis=0)
        return Tally.from_shots(frames.log_weights, frames.log_factors, outcomes, bounds=bounds, time_saved=saved)

    widest = max(masks.size, coefficients.shape[1], 2 * tables.num_blocks)
    chunk = int(np.clip(min(_LAYERS_PER_CHUNK // program.volume, _OUTCOMES_PER_CHUNK // widest), 128, _MAX_CHUNK))
    runner = Runner(workers, checkpoint, progress)
    root = runner.seed(seed)
    stage = (
        "simulate",
        plan.method,
        program._schedule.fingerprint,
        plan.characterization.threshold,
        plan.characterization.history,
    )
    total = runner.total(
        (stage, circuit, masks, coefficients, shots, root), run_chunk, seeded_chunks(shots, chunk, root), threads=True
    )
    return replace(total, channel_error=plan.sampling_error)


def _terms(observables: Sequence[Observable], program: Program, circuit: LogicalCircuit) -> tuple[Words, Floats]:
    """The measured bits of each distinct Pauli, and the coefficients as [Pauli, observable]."""
    if isinstance(observables, str | Mapping) or not observables or not all(observables):
        raise ValueError(f"observables must be a list of Paulis or of non-empty sums, not {observables!r}")
    sums = [{observable: 1.0} if isinstance(observable, str) else observable for observable in observables]
    paulis = list(dict.fromkeys(pauli for terms in sums for pauli in terms))
    for pauli in paulis:
        parse_pauli(pauli)
        if len(pauli) != len(program.basis) or any(
            a not in ("I", b) for a, b in zip(pauli, program.basis, strict=True)
        ):
            raise ValueError(f"{pauli} is not measured by a program in the basis {program.basis}")
    masks = (sum(1 << qubit for qubit, letter in enumerate(pauli) if letter != "I") for pauli in paulis)
    coefficients = np.array([[terms.get(pauli, 0.0) for terms in sums] for pauli in paulis], dtype=float)
    if not np.isfinite(coefficients).all():
        raise ValueError("the coefficients of an observable must be finite")
    return to_words(masks, circuit.errors.shape[2]), coefficients
