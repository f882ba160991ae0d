"""Choosing a classifier for a detector error model."""

from dataclasses import dataclass

import sinter
import stim

from salem_core._decoding import Classifier, CompositeClassifier, CountClassifier
from salem_core._doubts import Doubt
from salem_stim._classifiers.auto import Auto
from salem_stim._classifiers.decoder import DecoderClassifier, decoder_seconds, dropped_errors, resolve_decoder
from salem_stim._classifiers.dem import read_dem, reading_seconds
from salem_stim._classifiers.designs import ClassifierDesigner, Design
from salem_stim._classifiers.workload import Workload

CLASSIFIERS = ("auto", "gap", "table", "count", "bplsd", "posterior", "correlated", "relay")

_DEFAULT_WORKLOAD = Workload()


@dataclass(frozen=True)
class Choice:
    """A classifier, and why it was chosen.

    Attributes:
        seconds_per_shot: A rough figure, from the model's size.
        gives_likelihoods: Whether its confidences are the model's log-likelihood ratios, or close to them.
        setup_seconds: A rough time for building it.
    """

    classifier: Classifier
    name: str
    decoder: str | None
    seconds_per_shot: float
    reason: str
    doubts: tuple[Doubt, ...]
    gives_likelihoods: bool
    setup_seconds: float = 0.0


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
    designer = ClassifierDesigner(*read_dem(dem))
    model, reason = designer.model, "It was asked for."
    built: Classifier
    if isinstance(classifier, str):
        if classifier == "auto":
            name, design, reason, *_ = Auto(dem, designer, workload, external is not None).choose()
        else:
            name, design = classifier, designer.named(classifier, external is not None)
        built = CompositeClassifier.of(model, design.parts)
    else:
        name, built = type(classifier).__name__, classifier
        design = Design(seconds_per_shot=decoder_seconds(None, model))
    counts = isinstance(classifier, str) and name == "count"
    seconds, doubts = design.seconds_per_shot, design.doubts
    if decoder_name is not None:
        built = DecoderClassifier(external, dem.copy(), None if counts else built)
        doubts += built.check(model)
        seconds += decoder_seconds(external, model)
        doubts += dropped_errors(decoder_name, external, designer.pieces)
    if counts:
        built = CountClassifier(built, designer.masks(), model.detector_flips)
    gives_likelihoods, setup = design.gives_likelihoods and not counts, reading_seconds(dem) + design.setup_seconds
    return Choice(built, name, decoder_name, float(seconds), reason, tuple(doubts), gives_likelihoods, float(setup))


def _is_instance(classifier: object) -> bool:
    return isinstance(classifier, Classifier) and not isinstance(classifier, type)
