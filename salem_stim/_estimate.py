"""Mitigated values for a stim circuit, from simulated or recorded shots."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import sinter
import stim

from salem_core import MitigationProtocol, Tally
from salem_core._characterization import Counts, describe_mismatch
from salem_core._decoding import Classifier
from salem_core._execution import PathLike, Report, Runner, Seed, Workers, add, check_count, child_seed, seeded_chunks
from salem_core._mitigation import check_threshold, options_by_method
from salem_core._shots import Chains, Postprocessor
from salem_stim._calibrate import DEFAULT_PRECISION, Calibrator, count_recorded
from salem_stim._calibration import Calibration
from salem_stim._checkpoint_v1 import plan_key
from salem_stim._decoding import Decoding, Simulation
from salem_stim._inputs import RecordedShots
from salem_stim._result import Result, make_result

MAX_COPIES = 10**11

_DEFAULT_SHOTS = 100_000
_DEFAULT_SECONDS = 6.0
_ESTIMATION_STREAM = 1

Processors = list[tuple[int, Postprocessor]]
"""Each with its observable."""
Tallies = dict[Postprocessor, Tally]


def estimate(
    circuit: stim.Circuit,
    shots: int | RecordedShots | None = None,
    *,
    methods: str | Sequence[str] = "fine",
    calibration: Calibration | RecordedShots | None = None,
    repeat: int = 1,
    threshold: float | None = None,
    classes: int | None = None,
    protocol: MitigationProtocol | None = None,
    dem: stim.DetectorErrorModel | None = None,
    classifier: str | Classifier = "auto",
    decoder: str | sinter.Decoder | None = None,
    seed: Seed = None,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    progress: Report = None,
) -> list[Result]:
    """Mitigates a circuit's observables. A shot's outcome is +1 if the decoder predicts the observable, else -1.

    Args:
        circuit: A noisy circuit with detectors and at least one observable.
        shots: A number of shots to simulate, or recorded ones. The default is 100,000, or fewer if they are slow.
        methods: One or several of ``METHODS``. All are applied to the same shots.
        calibration: A ``Calibration``, or other recorded shots of known outcome to make one from. By default
            it is made from simulated shots, enough of them to add little to the error bar.
        repeat: Each simulated shot chains this many independent copies of the circuit.
        threshold: For the binary methods, the logical error rate above which a syndrome is bad.
        classes: Gives the binary methods up to this many classes.
        protocol: ``Power``, ``Extrapolation`` or your own, applied to each class in place of its inverse.
            The default, exponential ``Extrapolation`` equals that inverse here, so it is no independent check.
        dem, classifier, decoder, workers, checkpoint: As in ``calibrate``. A ``Calibration`` brings the
            first three.
        seed: Fixes the simulated shots, those of the calibration included.
        progress: Called with the number of shots in each finished chunk.

    Returns:
        A result for each method, and within it for each observable. Their warnings are also issued as Python warnings.

    Raises:
        TypeError: If ``circuit`` or ``calibration`` is of another type.
        ValueError: Where ``calibrate`` does; if an option applies to none of the methods or not to these shots; if the
            calibration was made for another circuit or from the very same shots; or if the overhead is too large for
            any number of simulated shots.

    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> plain, mitigated = estimate(circuit, 10_000, methods=["ec", "fine"], seed=1, workers=1)
    >>> plain.value < 0.85 and abs(mitigated.value - 1) < 5 * mitigated.stderr
    True
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise ValueError("methods is empty: name at least one, such as 'fine'")
    options = {"ec": (None, None), "extlem": (None, None)} | options_by_method(names, classes, protocol)
    check_threshold(threshold)
    runner = Runner(workers, checkpoint, progress)
    repeat, seed = check_count("repeat", repeat), runner.seed(seed)
    copies = _check_copies(shots, repeat)
    if not isinstance(calibration, Calibration | RecordedShots | None):
        raise TypeError(
            f"calibration must be a Calibration or RecordedShots, not {type(calibration).__name__}: "
            "read a saved one with Calibration.load"
        )

    source: Calibration | Calibrator
    if isinstance(calibration, Calibration):
        if dem is not None or classifier != "auto" or decoder is not None:
            raise ValueError("a characterization brings its own error model, classifier and decoder: leave those out")
        calibration._check_circuit(circuit)
        source, decoding = calibration, calibration._decoding
    else:
        source = Calibrator(circuit, dem, classifier, decoder, 4 * copies, runner)
        decoding = source.decoding

    # Recorded shots are read first: a bad file is then refused at once, and their number sizes the calibration.
    counts, digest = None, ""
    if isinstance(shots, RecordedShots):
        (counts,), digest = count_recorded(shots, circuit, decoding, (0,), runner)
        count = counts.shots
    else:
        count = shots or int(np.clip(_DEFAULT_SECONDS / decoding.seconds_per_shot / repeat, 1000, _DEFAULT_SHOTS))
    if isinstance(source, Calibration):
        calibrated = source
    elif isinstance(calibration, RecordedShots):
        calibrated = source.read(calibration)
    else:
        calibrated = source.simulate(DEFAULT_PRECISION, None, seed, partial(_calibration_shots, count, repeat))

    processors = {name: calibrated._postprocessors(name, threshold, repeat, *own) for name, own in options.items()}
    flat = [(observable, processor) for each in processors.values() for observable, processor in enumerate(each)]
    if counts is None:
        _check_feasible([processor for name in names for processor in processors[name]])
        model = calibrated._dem if dem is not None or calibrated.source == "dem" else circuit
        protocols = {name: own for name, (_, own) in options.items()}
        counts, tallies = _simulate(calibrated, Simulation(model), flat, protocols, count, seed, runner)
    else:
        _check_other_shots(calibrated, counts, digest)
        tallies = _tally_single_copies(flat, counts)

    shared = calibrated.warnings
    if isinstance(shots, RecordedShots) or calibration is not None:
        shared += _mismatch_warning(calibrated, counts)
    return _report(names, processors, tallies, decoding, shared)


def _check_copies(shots: int | RecordedShots | None, repeat: int) -> int:
    """The number of copies to decode, or a nominal one if that is not known yet."""
    if isinstance(shots, RecordedShots):
        if repeat > 1:
            raise ValueError("repeat chains simulated shots, so it cannot be used with recorded ones")
        return _DEFAULT_SHOTS
    copies = (_DEFAULT_SHOTS if shots is None else check_count("shots", shots)) * repeat
    if copies > MAX_COPIES:
        raise ValueError(f"shots x repeat is limited to {MAX_COPIES:.0e} copies of the circuit")
    return copies


def _check_feasible(processors: list[Postprocessor]) -> None:
    # An infinite overhead means that nothing can be recovered, which the result explains.
    for processor in processors:
        if math.isfinite(processor.cost.log_shot_overhead):
            processor.cost.check_feasible()


def _check_other_shots(calibration: Calibration, counts: Counts, digest: str) -> None:
    if digest == calibration._shots_digest and counts.events[1]:
        raise ValueError(
            "these are the shots that the calibration was made from, so the result would be 1 by construction: "
            "calibrate and estimate on different shots"
        )


def _report(
    names: list[str],
    processors: dict[str, list[Postprocessor]],
    tallies: Tallies,
    decoding: Decoding,
    shared: tuple[str, ...],
) -> list[Result]:
    results = [
        make_result(
            i,
            processor,
            tallies[processor],
            unmitigated=tallies[processors["ec"][i]],
            extlem=processors["extlem"][i],
            choice=decoding.choice,
            warnings=shared,
        )
        for name in names
        for i, processor in enumerate(processors[name])
    ]
    for message in dict.fromkeys(message for result in results for message in result.warnings):
        warnings.warn(message, stacklevel=3)
    return results


def _calibration_shots(shots: int, repeat: int, error_rate: float) -> float:
    """Enough for about half the variance of the estimate's own shots, at a typical blowup rate of 3."""
    exponent = min(3 * error_rate * (repeat - 1), 50) + 1e-9
    return 2.5 * shots * repeat * exponent / math.expm1(exponent)


def _tally_single_copies(processors: Processors, counts: Counts) -> Tallies:
    return {processor: processor.tally_counts(counts.outcomes[observable]) for observable, processor in processors}


def _simulate(
    calibration: Calibration,
    simulation: Simulation,
    processors: Processors,
    protocols: Mapping[str, MitigationProtocol | None],
    shots: int,
    seed: np.random.SeedSequence,
    runner: Runner,
) -> tuple[Counts, Tallies]:
    decoding, repeat = calibration._decoding, processors[0][1].cost.volume
    # Single copies are only counted. Chained ones must be tallied as they come, so their total depends on the plans.
    chained = processors if repeat > 1 else []

    def stage(described: list[Any]) -> tuple[Any, ...]:
        return "estimate", decoding.identity, simulation.identity, described, shots, repeat, seed

    counts, tallies = runner.total(
        stage([(i, each.cost, each.classes, each.multipliers, each.log_weights) for i, each in chained]),
        partial(_simulate_chunk, decoding, simulation, chained, repeat),
        seeded_chunks(shots, max(1, decoding.chunk // repeat), child_seed(seed, _ESTIMATION_STREAM)),
        short=decoding.is_short(shots * repeat),
        former_stage=lambda: stage(
            [(i, plan_key(calibration._samples(i), each, protocols[each.cost.method])) for i, each in processors]
        ),
    )
    if not chained:
        return counts, _tally_single_copies(processors, counts)
    return counts, {
        processor: processor.with_errors(tally) for (_, processor), tally in zip(processors, tallies, strict=True)
    }


def _simulate_chunk(
    decoding: Decoding,
    simulation: Simulation,
    processors: Processors,
    repeat: int,
    shots: int,
    seed: np.random.SeedSequence,
) -> tuple[Counts, list[Tally]]:
    """The counts of all copies, and each processor's tally of the chained shots."""
    chains = [Chains(processor, shots) for _, processor in processors]
    total: Any = None
    for copies, part_seed in seeded_chunks(repeat, max(1, decoding.chunk // shots), seed):
        levels, wrong, events = decoding.decode(*simulation.sample(shots * copies, part_seed))
        total = add(total, Counts.of(levels, wrong, events))
        for (observable, _), chain in zip(processors, chains, strict=True):
            chain.extend(levels[:, observable].reshape(shots, copies), wrong[:, observable].reshape(shots, copies))
    return total, [chain.tally() for chain in chains]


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
