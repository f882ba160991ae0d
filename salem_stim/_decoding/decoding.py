"""From shots of a stim circuit to levels of confidence and decoding failures."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sinter
import stim

from salem_core._algebra import Bools, Bytes, Ints
from salem_core._characterization import DISCARDED, MAX_JOINT_OBSERVABLES, Counts, DecodedModel, to_levels
from salem_core._decoding import Classifier
from salem_core._doubts import remark
from salem_core._execution import NoKeyError, Rekeyed, add, key_of, released_digest
from salem_stim._classifiers import Choice, Workload, choose_classifier, read_dem, with_raised_noise
from salem_stim._decoding.labels import part_key
from salem_stim._decoding.released_labels import ReleasedView, released_label
from salem_stim._experiment import ProductClassifier, Simulation, View, checked_answers
from salem_stim._loss import LossClassifier

PROBES = 200

_SECONDS_PER_CHUNK = 0.5
_MIN_CHUNK, _MAX_CHUNK = 64, 1 << 17
# The lanes of relay idle while the slowest shot of a chunk ends, which takes as long as hundreds of others.
_MIN_RELAY_CHUNK = 512
_BYTES_PER_CHUNK = 1 << 25
_SECONDS_WORTH_PROCESSES = 5.0
_SECONDS_TO_SAMPLE_A_DETECTOR = 1.5e-8
# A model may discard far more than the shots that it is given, as when they were post-selected before.
_MIN_ACCEPTANCE = 0.01
# Rows times blocks times observables, which bounds the memory of dealing a table.
_DEALT_AT_ONCE = 1 << 21
# For simulating loss on a tableau, and for finding what the lost readings trigger.
_SECONDS_PER_READING_WITH_LOSS = 5e-7
_READERS_OF_HERALDS = ("table", "posterior", "correlated", "relay")


def sample_probes(dem: stim.DetectorErrorModel) -> Bytes:
    """Syndromes on which unlike decoders differ. At low noise most are empty, so the noise is raised."""
    return Simulation(with_raised_noise(dem)).sample(PROBES, np.random.SeedSequence(0))[0]


def dealt(decoded: Sequence[Any], hands: tuple[int, ...], first: int = 0) -> list[Counts]:
    """From the arguments of ``Counts.of``. Shot number ``first + i`` goes to ``hands[(first + i) % len(hands)]``."""
    hand = np.array(hands)[(first + np.arange(len(decoded[0]))) % len(hands)]
    return [Counts.of(*(each[hand == index] for each in decoded)) for index in range(max(hands) + 1)]


def _settings(dem: stim.DetectorErrorModel, choice: Choice, view: View, own: list[Any]) -> Rekeyed | NoKeyError:
    """Taken before the user's objects have worked. That one of them has no key matters only to a checkpoint."""
    text = str(dem)
    try:
        # One name may stand for unlike designs, which then differ in their cost.
        present = key_of(text, choice.name, choice.decoder, choice.seconds_per_shot, view, list(map(part_key, own)))
    except NoKeyError as error:
        return error
    try:
        names = list(map(released_label, own))
    except (TypeError, RecursionError, pickle.PicklingError):  # No earlier release could run this.
        return Rekeyed(present, present)
    released = ReleasedView(view.size, view.products, view.postselected, view.erased, view.self_calibrated)
    views = [present] if view.losses else [] if view.is_plain else [released]
    return Rekeyed(present, released_digest(text, choice.name, choice.decoder, names, *views))


def _chosen(
    model: stim.DetectorErrorModel,
    classifier: str | Classifier,
    decoder: str | sinter.Decoder | None,
    workload: Workload,
    view: View,
) -> Choice:
    """A classifier or a decoder from elsewhere knows only the circuit's detectors, so it gets no heralds of losses."""
    has_heralds = bool(view.losses) and decoder is None and classifier in ("auto", *_READERS_OF_HERALDS)
    model, workload = view.with_erasures(model, has_heralds), workload._replace(has_losses=has_heralds)
    if view.has_products and isinstance(classifier, Classifier):
        choice = choose_classifier(model, ProductClassifier(classifier, view), decoder, workload)
        choice = replace(choice, name=type(classifier).__name__)
    else:
        choice = choose_classifier(model, classifier, decoder, workload)
    if view.losses is None:
        return choice
    unused = remark(
        "decoder",
        f"the {'decoder ' + choice.decoder if choice.decoder else 'classifier ' + choice.name} is not told which "
        f"qubits were lost, which costs shots: the classifiers {', '.join(_READERS_OF_HERALDS)} use that by themselves",
    )
    told = LossClassifier(choice.classifier, view.losses, has_heralds)
    return replace(choice, classifier=told, doubts=choice.doubts + (() if has_heralds else (unused,)))


@dataclass(frozen=True, eq=False)
class Decoding:
    """A classifier at work on one circuit, with the sizes of work that suit it.

    Sizes follow from the model and never from a clock, so that a seed fixes the result.

    Attributes:
        acceptance: Roughly the share of the model's shots that post-selection keeps.
        derived: For the view's last products, which the classifier does not know, masks of those that they are made of.
    """

    choice: Choice
    view: View
    acceptance: float
    _settings: Rekeyed | NoKeyError
    _probes: Bytes | None
    derived: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        dem: stim.DetectorErrorModel,
        classifier: str | Classifier,
        decoder: str | sinter.Decoder | None,
        workload: Workload,
        view: View | None = None,
    ) -> "Decoding":
        view = view or View.plain(dem)
        model, acceptance = view.decoding_model(dem), max(view.acceptance(dem), _MIN_ACCEPTANCE)
        workload = workload._replace(shots=round(workload.shots * acceptance))
        choice = _chosen(model, classifier, decoder, workload, view)
        own = [each for each in (classifier, decoder) if not isinstance(each, str | None)]
        return cls(choice, view, acceptance, _settings(dem, choice, view, own), sample_probes(model) if own else None)

    def with_products(self, view: View, masks: tuple[int, ...]) -> "Decoding":
        settings = self._settings
        if isinstance(settings, Rekeyed):
            settings = Rekeyed(key_of(settings, view, masks), released_digest(settings, masks))
        return replace(self, view=view, derived=masks, _settings=settings)

    def identity(self) -> tuple[Rekeyed, Rekeyed | str]:
        """Stands for it in a checkpoint. A user's object may read more than its settings, so its answers count too."""
        if isinstance(self._settings, NoKeyError):
            raise ValueError(str(self._settings))
        return self._settings, self._answers

    @cached_property
    def _answers(self) -> Rekeyed | str:
        if self._probes is None:
            return ""
        answers = self.levels(self._probes)
        return Rekeyed(key_of(answers), released_digest(answers))

    @property
    def is_foreign(self) -> bool:
        """Whether it runs a decoder or a classifier from elsewhere, whose time is only guessed."""
        return self._probes is not None or self.choice.decoder is not None

    @property
    def seconds_per_shot(self) -> float:
        decoding = self.acceptance * self.choice.seconds_per_shot
        losing = _SECONDS_PER_READING_WITH_LOSS * len(self.view.losses.rates) if self.view.losses else 0
        return decoding + losing + _SECONDS_TO_SAMPLE_A_DETECTOR * (self.view.size[0] + 10)

    @property
    def chunk(self) -> int:
        width = self.view.size[0] // 8 + 32 * len(self.view.products)
        fewest = _MIN_RELAY_CHUNK if self.choice.name == "relay" else _MIN_CHUNK
        return max(fewest, min(int(_SECONDS_PER_CHUNK / self.seconds_per_shot), _MAX_CHUNK, _BYTES_PER_CHUNK // width))

    def experiment(self, dem: stim.DetectorErrorModel, chunk: int) -> DecodedModel:
        """For importance sampling of the model that it was made for."""
        return DecodedModel(read_dem(self.view.model(dem))[0], self.levels, chunk, self.view.postselected)

    def is_short(self, shots: int) -> bool:
        """Starting processes takes a second or two, which a short run does not win back."""
        return shots * self.seconds_per_shot <= _SECONDS_WORTH_PROCESSES

    def levels(self, events: Bytes) -> tuple[Bools, Ints]:
        """The predictions and the levels, both as [shot, observable]. A discarded shot is not decoded."""
        if not self.view.postselected:
            return self._classify(events)
        shape, kept = (len(events), len(self.view.products)), self.view.kept(events)
        predictions, levels = np.zeros(shape, dtype=bool), np.full(shape, DISCARDED)
        if kept.any():
            predictions[kept], levels[kept] = self._classify(events[kept])
        return predictions, levels

    def decode(self, events: Bytes, flips: Bools) -> tuple[Ints, Bools, Ints]:
        """The first arguments of ``Counts.of``, from the flips of the circuit's own observables."""
        predictions, levels = self.levels(events)
        wrong = predictions != self.view.flips(flips)
        if self.view.postselected:
            wrong &= levels != DISCARDED
        return levels, wrong, np.bitwise_count(self.view.seen(events)).sum(axis=1)

    def deal(
        self, events: Bytes, flips: Bools, hands: tuple[int, ...], first: int = 0, block_size: float | None = None
    ) -> list[Counts]:
        """Decodes the shots from number ``first`` on, and counts each hand. Blocks are counted if they have a size."""
        numbers = first + np.arange(len(events))
        decoded = [*self.decode(events, flips), *([] if block_size is None else [(numbers / block_size).astype(int)])]
        return dealt(decoded, hands, first)

    def deal_table(
        self, events: Bytes, flips: Bools, hands: tuple[int, ...], first: int, repeats: Ints, blocks: int
    ) -> list[Counts]:
        """The same for rows that stand for several shots. Each shot goes to a hand and a block at random."""
        rng, (levels, wrong, num_events) = np.random.default_rng(first), self.decode(events, flips)
        # Blocks serve only to measure how the noise of several observables is correlated.
        products = len(self.view.products)
        blocks = blocks if products > 1 else 1
        total: list[Counts] = []
        step = max(_DEALT_AT_ONCE // (blocks * products), 1)
        for start in range(0, len(repeats), step):
            counts = []
            for of_hand in rng.multinomial(repeats[start : start + step], np.bincount(hands) / len(hands)).T:
                by_block = rng.multinomial(of_hand, np.full(blocks, 1 / blocks))
                rows, block = by_block.nonzero()
                own = start + rows
                counts.append(Counts.of(levels[own], wrong[own], num_events[own], block, by_block[rows, block]))
            total = add(total or None, counts)
        return total

    def _classify(self, events: Bytes) -> tuple[Bools, Ints]:
        known = len(self.view.products) - len(self.derived)
        predictions, confidences = checked_answers(self.choice.classifier, self.view.seen(events), known)
        levels = to_levels(confidences)
        if not self.derived:
            return predictions, levels
        # As in the joint counts, from which their error rates come.
        joint = min(known, MAX_JOINT_OBSERVABLES)
        factors = np.array(self.derived) >> np.arange(joint)[:, None] & 1
        lowest = np.repeat(levels[:, :joint].min(axis=1, keepdims=True), len(self.derived), axis=1)
        return np.hstack([predictions, predictions[:, :joint] @ factors % 2 == 1]), np.hstack([levels, lowest])
