"""A calibration from the run itself, whose value is unknown.

A first pass over the shots counts how often each detector fires, and brings the error model to those
rates. Another decodes them with that model, and the core then makes their classes agree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sinter
import stim

from salem_core._algebra import Floats, Ints
from salem_core._characterization import Counts, SelfCalibrated, Unseen, self_calibrate
from salem_core._decoding import Classifier, Rescaled, hazard, incidence, probability, rescale_errors
from salem_core._doubts import Doubt, remark
from salem_core._execution import Runner, seeded_chunks
from salem_stim._calibration.budget import TimeBudget
from salem_stim._calibration.calibration import HANDS, Calibration, fingerprint
from salem_stim._calibration.census import Census
from salem_stim._calibration.recorded import Counted, count_recorded
from salem_stim._decoding import Decoding, dealt
from salem_stim._experiment import (
    ErasureSimulation,
    Simulation,
    Subject,
    View,
    fired_by,
    flipped_by,
    listed,
    model_doubts,
)
from salem_stim._inputs import Pieces, Recording, list_errors, product_name, with_errors

# A simulation has at least as many shots as the run, and up to so many times that, if it takes no longer than this.
_SIMULATED_PER_SHOT, _MIN_SIMULATED, _SIMULATION_SECONDS = 4, 100_000, 20.0
# The simulation is a part of the method, whose noise is in the error bar. The same shots always give the same value.
_REFERENCE_SEED = 0
# The relative error of a rate that neither the user has stated nor any detector has measured.
_GUESSED = 0.5
# Beyond this hazard nothing is left of an outcome, and the arithmetic stays finite.
_MAX_HAZARD = 50.0


def calibrate_on_itself(
    subject: Subject,
    view: View,
    classifier: str | Classifier,
    decoder: str | sinter.Decoder | None,
    recording: Recording,
    budget: TimeBudget,
    runner: Runner,
) -> tuple[Calibration, Counted]:
    """The calibration, and the counts of the run. Neither depends on a seed."""
    census = Census(recording, view)
    if not census.totals.kept:
        raise ValueError(f"post-selection discards all {recording.shots} shots: post-select fewer detectors")
    modelled = _rough_model(subject, census.totals.bits[: view.size[0]])
    budget.announce_building(modelled.model)
    errors = list(list_errors(modelled.model))
    rescaled = _rescale(errors, census)
    view = replace(view, erased=tuple(np.flatnonzero(rescaled.broken).tolist()), self_calibrated=True)
    dem = _rescaled_model(modelled.model, errors, rescaled)
    decoding = Decoding.of(dem, classifier, decoder, budget.for_recorded(recording.rows, recording.rows), view)
    # Confidences that are not likelihoods take at least as many simulated shots again.
    decodes = recording.rows * (1 if decoding.choice.gives_likelihoods else 2)
    budget.announce(decoding, dem, decodes, f"a self-calibration on {recording.shots:,} shots")

    run = count_recorded(recording, decoding, HANDS, runner)
    unseen, counts = _unseen(errors, rescaled, view, is_generic=modelled is not subject), run.counts
    simulated = [] if decoding.choice.gives_likelihoods else _simulate(dem, decoding, census, budget, runner)
    known = zip(unseen, run.exposures(subject, view.products, decoding), strict=True)
    fits = [self_calibrate(counts, column, *each, simulated) for column, each in enumerate(known)]
    doubts = (
        *model_doubts(modelled, view),
        *decoding.choice.doubts,
        *_notices(view, rescaled, unseen, is_generic=modelled is not subject),
        *untested_doubts(view, fits),
    )
    identity = fingerprint(subject.program), run.digest
    return Calibration("self", (), *identity, dem, decoding, run.hands[0], run.hands[1])._fitted(fits)._with_doubts(
        doubts
    ), run


def untested_doubts(view: View, fits: Sequence[SelfCalibrated]) -> Iterator[Doubt]:
    if loose := [product_name(each) for each, fit in zip(view.products, fits, strict=True) if fit.rests_on_prior]:
        yield remark(
            "assumption",
            f"the outcomes of {', '.join(loose[:6])} hardly test the confidences, since the value is near 0 or few "
            "shots are doubtful. The result assumes that the confidences hold to a factor of about 2",
        )


def _rough_model(subject: Subject, fired: Ints) -> Subject:
    """A circuit gets generic noise if it has none, or if a detector fires that its own cannot reach."""
    if subject.dem is not None or subject.with_own_noise is not subject:
        return subject if subject.dem is not None else subject.with_own_noise
    reached = {detector for error in list_errors(subject.model) for detector in fired_by(error)}
    return subject if reached.issuperset(np.flatnonzero(fired).tolist()) else subject.with_generic_noise


def _rescale(errors: list[Pieces], census: Census) -> Rescaled:
    """In shots that were post-selected before they were saved, the errors that would be discarded do not show."""
    view, shots = census.view, census.totals.shots
    is_preselected = census.totals.kept == census.recording.shots
    shows = np.array([not is_preselected or view.keeps(error) for error in errors], dtype=bool)
    stated, detectors = _probabilities(errors), incidence(list(map(fired_by, errors)), view.size[0])
    products = incidence([flipped_by(view.on_products(error)) for error in errors], len(view.products))
    rescaled = rescale_errors(stated * shows, detectors, products, census.totals.bits, shots, census.differing)
    hidden = probability(rescaled.scale * hazard(stated))
    return rescaled._replace(probabilities=np.where(shows, rescaled.probabilities, hidden))


def _rescaled_model(dem: stim.DetectorErrorModel, errors: list[Pieces], rescaled: Rescaled) -> stim.DetectorErrorModel:
    pairs = zip(errors, rescaled.probabilities.tolist(), strict=True)
    scaled: list[Pieces] = [[(p, fired, flipped) for _, fired, flipped in error] for error, p in pairs]
    alone = np.where(rescaled.inverted, 1 - rescaled.misfires, rescaled.misfires)
    lone: list[Pieces] = [[(alone[detector], [detector], [])] for detector in np.flatnonzero(alone).tolist()]
    return with_errors(dem, scaled + lone, dem.num_observables)


def _simulate(
    dem: stim.DetectorErrorModel,
    decoding: Decoding,
    census: Census,
    budget: TimeBudget,
    runner: Runner,
) -> list[Counts]:
    """Shots of the model as the classifier sees it, which say what its confidences are worth."""
    kept, recording = census.totals.kept, census.recording
    wanted = max(_SIMULATED_PER_SHOT * kept, _MIN_SIMULATED)
    seconds = budget.simulation_seconds / 2 if budget.is_given else _SIMULATION_SECONDS
    shots = int(
        np.clip(seconds / decoding.choice.seconds_per_shot, min(kept, recording.rows), wanted) / decoding.acceptance
    )
    model, losses = decoding.view.decoding_model(dem), decoding.view.decoding_losses()
    work = partial(_simulate_chunk, decoding, ErasureSimulation(model, losses) if losses else Simulation(model))
    stage, chunks = ("reference", decoding.identity, shots), seeded_chunks(shots, decoding.chunk, _REFERENCE_SEED)
    return runner.total(stage, work, chunks, short=decoding.is_short(shots))


def _simulate_chunk(
    decoding: Decoding, simulation: Simulation, shots: int, seed: np.random.SeedSequence
) -> list[Counts]:
    """The model's observables are the products already."""
    events, flips = simulation.sample(shots, seed)
    predictions, levels = decoding.levels(events)
    decoded = levels, predictions != flips, np.bitwise_count(events).sum(axis=1), np.zeros(shots, dtype=np.int64)
    return dealt(decoded, HANDS)


def _unseen(errors: list[Pieces], rescaled: Rescaled, view: View, is_generic: bool) -> list[Unseen]:
    """For each product, from the errors that flip it and fire no working detector.

    A rate that the user has stated is taken as it is, and its error is the change that the other rates needed.
    """
    stated, fitted = (np.minimum(hazard(p), _MAX_HAZARD) for p in (_probabilities(errors), rescaled.probabilities))
    hazards, stderrs = np.zeros((2, len(view.products)))
    for index, error in enumerate(errors):
        if not fired_by(view.on_seen(error)):
            columns, is_guess = list(flipped_by(view.on_products(error))), is_generic or fired_by(error)
            hazards[columns] += fitted[index] if is_guess else stated[index]
            stderrs[columns] += _GUESSED * fitted[index] if is_guess else abs(fitted[index] - stated[index])
    return list(map(Unseen, np.exp(-hazards), np.exp(-hazards) * stderrs))


def _notices(view: View, rescaled: Rescaled, unseen: list[Unseen], is_generic: bool) -> Iterator[Doubt]:
    if is_generic:
        yield remark(
            "substitution",
            "the circuit's own noise cannot fire its detectors, so a generic error model was fitted to their rates",
        )
    if view.erased:
        yield remark(
            "detectors",
            f"the detectors {listed('D', view.erased)} are dead, stuck or random in these shots, and were left out. "
            "If the shots were post-selected on them, say so with postselect",
        )
    if inverted := np.flatnonzero(rescaled.inverted & ~rescaled.broken).tolist():
        yield remark(
            "detectors", f"the detectors {listed('D', inverted)} fire in most shots, and were read the other way round"
        )
    if rates := [(1 - each.fidelity) / 2 for each in unseen if each.fidelity < 1]:
        yield remark(
            "assumption",
            f"errors that fire no detector flip an observable in up to {max(rates):.2g} of the shots. Self-calibration "
            "cannot measure them, so their rate was taken from the error model",
        )


def _probabilities(errors: list[Pieces]) -> Floats:
    return np.array([error[0][0] for error in errors], dtype=float)
