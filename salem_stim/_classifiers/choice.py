"""Choosing a classifier for a detector error model."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sinter
import stim
from scipy.special import expit

from salem_core._decoding import Classifier, CompositeClassifier, CountClassifier, ErrorModel, pack
from salem_stim._classifiers.decoder import DecoderClassifier, dropped_errors, resolve_decoder
from salem_stim._classifiers.dem import read_dem
from salem_stim._classifiers.designs import Design, Designer, NotApplicableError
from salem_stim._classifiers.gap import GapClassifier, MatchingClassifier
from salem_stim._raised_noise import mean_faults, with_raised_noise

CLASSIFIERS = ("auto", "gap", "table", "count", "bplsd", "posterior", "correlated")

RECORDED_SECONDS = 180.0
"""Recorded shots are dearer than time, and a stronger classifier also lessens the bias from a wrong model."""

_BUDGET_SECONDS = 30.0
# Past this many errors times observables, even finding out what the posterior costs takes too long.
_MAX_POSTERIOR_SIZE = 30_000
# A calibration wants about this many failures, and by default stops at this many shots.
_CALIBRATION_FAILURES = 400
_CALIBRATION_SHOTS = 10**7
_PILOT_SHOTS = 1000
# The posterior looks cheap below this many faults a shot, because most shots are then served by its cache.
_LOW_NOISE = 0.2
_EXPECTED_PATHS = 10**6
_TOO_MANY_PATHS = (
    "The noise is low, and the posterior is too slow for the many fault paths that a calibration then needs."
)


class Workload(NamedTuple):
    """What ``auto`` chooses for.

    Attributes:
        shots: How many will be decoded.
        seconds: The time that they may take, on one core.
        simulates: Whether a calibration has to find its failures by simulation.
        with_paths: Whether it may also have to decode importance-sampled fault paths.
    """

    shots: int = 100_000
    seconds: float = _BUDGET_SECONDS
    simulates: bool = True
    with_paths: bool = False


_DEFAULT_WORKLOAD = Workload()


@dataclass(frozen=True)
class Choice:
    """A classifier, and why it was chosen.

    Attributes:
        seconds_per_shot: A rough figure, from the model's size.
        gives_likelihoods: Whether its confidences are the model's log-likelihood ratios, or close to them.
    """

    classifier: Classifier
    name: str
    decoder: str | None
    seconds_per_shot: float
    reason: str
    warnings: tuple[str, ...]
    gives_likelihoods: bool


def choose_classifier(
    dem: stim.DetectorErrorModel,
    classifier: str | Classifier = "auto",
    decoder: str | sinter.Decoder | None = None,
    workload: Workload = _DEFAULT_WORKLOAD,
) -> Choice:
    """Builds a classifier by name; ``auto`` is the strongest that does the ``workload`` in its time.

    With a ``decoder`` the predictions are that decoder's.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0\\nerror(0.2) D0")
    >>> choose_classifier(dem).name
    'table'
    """
    if not (classifier in CLASSIFIERS if isinstance(classifier, str) else _is_instance(classifier)):
        raise ValueError(
            f"classifier must be one of {', '.join(CLASSIFIERS)}, or an object with a classify method,"
            f" not {classifier!r}"
        )
    decoder_name, external = (None, None) if decoder is None else resolve_decoder(decoder)
    designer = Designer(*read_dem(dem))
    model, reason = designer.model, "It was asked for."
    decoding_seconds = 1e-6 * (1 + model.mean_events)
    built: Classifier
    if isinstance(classifier, str):
        if classifier == "auto":
            name, design, reason = _strongest(designer, external is not None, workload, dem)
        else:
            name, design = classifier, _design(designer, classifier, external is not None)
        built = CompositeClassifier.of(model, design.parts)
    else:
        name, design, built = type(classifier).__name__, Design(seconds_per_shot=decoding_seconds), classifier
    counts = isinstance(classifier, str) and name == "count"
    seconds, warnings = design.seconds_per_shot, design.warnings
    if decoder_name is not None:
        built = DecoderClassifier(external, dem.copy(), None if counts else built)
        built.check(model)
        seconds += decoding_seconds
        warnings += dropped_errors(decoder_name, external, designer.pieces)
    if counts:
        built = CountClassifier(built, designer.masks(), model.detector_flips)
    return Choice(
        built, name, decoder_name, float(seconds), reason, tuple(warnings), design.gives_likelihoods and not counts
    )


def _is_instance(classifier: object) -> bool:
    return isinstance(classifier, Classifier) and not isinstance(classifier, type)


def _design(designer: Designer, name: str, has_decoder: bool) -> Design:
    if name == "table":
        return designer.table()
    if name == "posterior":
        return designer.posterior()
    if name == "bplsd":
        return designer.bplsd()
    if name == "correlated":
        return designer.correlated()
    if name == "gap":
        return designer.matching(GapClassifier)
    if has_decoder:
        return Design()
    with suppress(NotApplicableError):
        return designer.table(small=True)
    return designer.matching(MatchingClassifier)


def _strongest(
    designer: Designer, has_decoder: bool, workload: Workload, dem: stim.DetectorErrorModel
) -> tuple[str, Design, str]:
    valid, shots = [], workload.shots
    for name, design, reason in _candidates(designer, has_decoder, workload, dem):
        if design.seconds(shots) <= workload.seconds:
            return name, design, reason
        valid.append((name, design))
    name, design = min(valid, key=lambda candidate: candidate[1].seconds(shots))
    return name, design, f"No classifier is quick for {shots:,} shots of this model, and this one is the cheapest."


def _can_calibrate(model: ErrorModel, posterior: Design, seconds: float) -> bool:
    """Whether the budget buys enough failures, at the rate that the posterior expects on some fixed syndromes."""
    affordable = (seconds - posterior.setup_seconds) / posterior.seconds_per_shot
    if not 10 * _PILOT_SHOTS < affordable < _CALIBRATION_SHOTS:
        return affordable >= _CALIBRATION_SHOTS
    events = pack(model.sample(_PILOT_SHOTS, np.random.default_rng(0)))
    _, confidences = CompositeClassifier.of(model, posterior.parts).classify(events)
    return bool(affordable * expit(-confidences).mean() >= _CALIBRATION_FAILURES)


def _name_for_paths(dem: stim.DetectorErrorModel, has_decoder: bool) -> str | None:
    """At low noise, the strongest classifier for a calibration's fault paths, which are like shots of higher noise."""
    if mean_faults(str(dem.flattened())) > _LOW_NOISE:
        return None
    raised = with_raised_noise(dem)
    return _strongest(Designer(*read_dem(raised)), has_decoder, Workload(_EXPECTED_PATHS), raised)[0]


def _candidates(
    designer: Designer, has_decoder: bool, workload: Workload, dem: stim.DetectorErrorModel
) -> Iterator[tuple[str, Design, str]]:
    """The valid classifiers, strongest first."""
    with suppress(NotApplicableError):
        yield "table", designer.table(small=True), "The model is small enough for exact likelihoods."
    model = designer.model
    if model.num_errors * model.num_observables <= _MAX_POSTERIOR_SIZE:
        posterior = designer.posterior()
        is_quick = posterior.seconds(workload.shots) <= workload.seconds
        if is_quick and (not workload.simulates or _can_calibrate(model, posterior, workload.seconds)):
            name = (_name_for_paths(dem, has_decoder) if workload.with_paths else None) or "posterior"
            if name == "posterior":
                yield name, posterior, "A sweep over the model is quick enough for these shots and their calibration."
            else:
                yield name, _design(designer, name, has_decoder), _TOO_MANY_PATHS
    # Without hyperedges there is nothing to correlate, and the plain gap is exact.
    prefers_correlated = not model.is_graphlike and designer.regions.on_boundary
    if prefers_correlated:
        with suppress(NotApplicableError):
            yield "correlated", designer.correlated(), "The errors split into edges, which say much about each other."
    gap = None if designer.without_graph else designer.matching(GapClassifier)
    if gap and not gap.warnings:
        yield "gap", gap, "The model is graphlike, and every observable lies on its boundary or can be moved there."
    with suppress(NotApplicableError):
        yield (
            "table",
            designer.table(),
            "The gap does not apply or costs too much, and exact likelihoods fit in memory.",
        )
    if not prefers_correlated:
        with suppress(NotApplicableError):
            yield "correlated", designer.correlated(), "Each observable has a matching graph, with or without boundary."
    obstacle = "An observable lies on a cycle in the bulk" if gap else "The model is not graphlike"
    if not gap or gap.warnings:
        with suppress(NotApplicableError):
            yield "bplsd", designer.bplsd(), f"{obstacle}, and the model is too large for the table."
    if gap and gap.warnings:
        yield "gap", gap, f"{obstacle}, but BP+LSD is too slow or not installed, so matching serves."
    if has_decoder or gap:
        yield "count", _design(designer, "count", has_decoder), "No stronger classifier is valid and affordable."
    else:
        # Counting would save nothing over the decoder that it needs.
        yield "gap", designer.matching(GapClassifier), "Only some observables have graphlike errors."
