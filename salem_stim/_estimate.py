"""Mitigated values for a stim circuit, from simulated or recorded shots."""

import math
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import sinter
import stim

from salem_core import Tally
from salem_core._models.classifier import Classifier
from salem_core._plans.methods import check_threshold, get_method
from salem_core._sampled.chains import Chains
from salem_core._sampled.counts import Counts
from salem_core._sampled.mismatch import describe_mismatch
from salem_core._sampled.plan import ClassPlan
from salem_core._statistics.chunks import Seed, child_seed, seed_sequence, seeded_chunks
from salem_core._statistics.workers import map_on_processes
from salem_core._validation import check_count
from salem_stim._calibrate import DEFAULT_PRECISION, Calibrator, Progress, add_counts, count_recorded
from salem_stim._calibration import Calibration
from salem_stim._decoding import Decoding, Simulation
from salem_stim._inputs.shots import RecordedShots
from salem_stim._result import Result, make_result

MAX_COPIES = 10**11

_DEFAULT_SHOTS = 100_000
_DEFAULT_SECONDS = 6.0
_ESTIMATION_STREAM = 1

Plans = list[tuple[int, ClassPlan]]


def estimate(
    circuit: stim.Circuit,
    shots: int | RecordedShots | None = None,
    *,
    methods: str | Sequence[str] = "fine",
    calibration: Calibration | RecordedShots | None = None,
    repeat: int = 1,
    threshold: float | None = None,
    dem: stim.DetectorErrorModel | None = None,
    classifier: str | Classifier = "auto",
    decoder: str | sinter.Decoder | None = None,
    seed: Seed = None,
    workers: int | None = None,
    progress: Progress = None,
) -> list[Result]:
    """A result for each method and observable. A shot's outcome is +1 if the decoder predicts the observable.

    Args:
        shots: A number of shots to simulate, or recorded ones. The default is 100,000, or fewer if they are slow.
        calibration: A ``Calibration``, or other recorded shots of known outcome to make one from. By default
            it is made from simulated shots, enough of them to add little to the error bar.
        repeat: Each simulated shot chains this many independent copies of the circuit.
        threshold: For the binary methods, the logical error rate above which a syndrome is bad.
        dem, classifier, decoder: As in ``calibrate``. A ``Calibration`` brings its own.
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names:
        get_method(name)
    check_threshold(threshold)
    repeat, seed = check_count("repeat", repeat), seed_sequence(seed)
    recorded = shots if isinstance(shots, RecordedShots) else None
    count = None if shots is None or recorded else check_count("shots", shots)
    if recorded and repeat > 1:
        raise ValueError("repeat chains simulated shots, so it cannot be used with recorded ones")
    if (count or _DEFAULT_SHOTS) * repeat > MAX_COPIES:
        raise ValueError(f"shots x repeat is limited to {MAX_COPIES:.0e} copies of the circuit")

    source: Calibration | Calibrator
    if isinstance(calibration, Calibration):
        if dem is not None or classifier != "auto" or decoder is not None:
            raise ValueError("a characterization brings its own error model, classifier and decoder: leave those out")
        calibration._check_circuit(circuit)
        source, decoding = calibration, calibration._decoding
    else:
        source = Calibrator(
            circuit, dem, classifier, decoder, 4 * (count or _DEFAULT_SHOTS) * repeat, workers, progress
        )
        decoding = source.decoding

    counts, digest = None, ""
    if recorded:
        (counts,), digest = count_recorded(recorded, circuit, decoding, (0,), workers, progress)
    affordable = int(np.clip(_DEFAULT_SECONDS / decoding.seconds_per_shot / repeat, 1000, _DEFAULT_SHOTS))
    count = counts.shots if counts else count or affordable
    if isinstance(source, Calibration):
        calibrated = source
    elif isinstance(calibration, RecordedShots):
        calibrated = source.read(calibration)
    else:
        calibrated = source.simulate(DEFAULT_PRECISION, None, seed, partial(_calibration_shots, count, repeat))
    if counts and digest == calibrated._shots_digest and counts.events[1]:
        raise ValueError(
            "these are the shots that the calibration was made from, so the result would be 1 by construction: "
            "calibrate and estimate on different shots"
        )

    plans = {name: calibrated._plans(name, threshold, repeat) for name in dict.fromkeys([*names, "ec", "extlem"])}
    flat = [(observable, plan) for each in plans.values() for observable, plan in enumerate(each)]
    tallies: list[Tally] = []
    if counts is None:
        for _, plan in flat[: len(set(names)) * decoding.num_observables]:
            if math.isfinite(plan.cost.log_shot_overhead):
                plan.cost.check_feasible()
        model = calibrated._dem if dem is not None or calibrated.source == "dem" else circuit
        work = partial(_simulate_chunk, decoding, Simulation(model), flat if repeat > 1 else [], repeat)
        chunks = seeded_chunks(count, max(1, decoding.chunk // repeat), child_seed(seed, _ESTIMATION_STREAM))
        for more, chained in map_on_processes(work, chunks, decoding.workers_for(count * repeat, workers)):
            (counts,) = add_counts([[more]], progress, [counts] if counts else [])
            tallies = [a + b for a, b in zip(tallies, chained, strict=True)] if tallies else chained
    assert counts is not None
    tallies = tallies or [plan.tally(counts.outcomes[observable]) for observable, plan in flat]

    shared = calibrated.warnings
    if recorded or calibration is not None:
        shared += _mismatch_warning(calibrated, counts)
    by_plan = {plan: tally for (_, plan), tally in zip(flat, tallies, strict=True)}
    results = [
        make_result(
            i,
            plan,
            by_plan[plan],
            unmitigated=by_plan[plans["ec"][i]],
            extlem=plans["extlem"][i],
            choice=decoding.choice,
            warnings=shared,
        )
        for name in names
        for i, plan in enumerate(plans[name])
    ]
    for message in dict.fromkeys(message for result in results for message in result.warnings):
        warnings.warn(message, stacklevel=2)
    return results


def _calibration_shots(shots: int, repeat: int, error_rate: float) -> float:
    """Enough for about half the variance of the estimate's own shots, at a typical blowup rate of 3."""
    exponent = min(3 * error_rate * (repeat - 1), 50) + 1e-9
    return 2.5 * shots * repeat * exponent / math.expm1(exponent)


def _simulate_chunk(
    decoding: Decoding, simulation: Simulation, plans: Plans, repeat: int, shots: int, seed: np.random.SeedSequence
) -> tuple[Counts, list[Tally]]:
    """The counts of all copies, and each plan's tally of the chained shots."""
    chains = [Chains(plan, shots) for _, plan in plans]
    total: list[Counts] = []
    for copies, part_seed in seeded_chunks(repeat, max(1, decoding.chunk // shots), seed):
        levels, wrong, events = decoding.decode(*simulation.sample(shots * copies, part_seed))
        total = add_counts([[Counts.of(levels, wrong, events)]], None, total)
        for (observable, _), chain in zip(plans, chains, strict=True):
            chain.extend(levels[:, observable].reshape(shots, copies), wrong[:, observable].reshape(shots, copies))
    return total[0], [chain.tally() for chain in chains]


def _mismatch_warning(calibration: Calibration, counts: Counts) -> tuple[str, ...]:
    difference = describe_mismatch(calibration._training + calibration._counts, counts)
    if difference is None:
        return ()
    if calibration.source == "recorded":
        reference, remedy = "those of the calibration", "interleave the calibration shots with the others"
    else:
        reference, remedy = "the noise model", "calibrate on recorded shots of known outcome"
    return (
        f"the observed syndromes disagree with {reference}: {difference}. The mitigated values are probably "
        f"biased beyond their error bars; {remedy}",
    )
