"""How an experiment's bits are looked at: which products of observables, and which detectors count for what."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import stim

from salem_core._algebra import Bools, Bytes, Floats
from salem_core._decoding import Classifier, odd_members, pack
from salem_stim._inputs import Pieces, Product, list_errors, with_errors
from salem_stim._loss import Losses


@dataclass(frozen=True)
class View:
    """
    Attributes:
        size: The circuit's numbers of detectors and observables.
        products: What is decoded, each with a confidence of its own. The rest of the pipeline calls them observables.
        postselected: The detectors that discard a shot if they fire.
        erased: The detectors that are taken to say nothing.
        self_calibrated: Whether the confidences must be true likelihoods of all that detectors can tell. They then
            count the errors that would be discarded, since two can cancel, and leave out those that fire no detector.
        losses: What lost readings say, if there can be any. They then follow the detection events in each row.
    """

    size: tuple[int, int]
    products: tuple[Product, ...]
    postselected: tuple[int, ...] = ()
    erased: tuple[int, ...] = ()
    self_calibrated: bool = False
    losses: Losses | None = None

    @classmethod
    def plain(cls, program: stim.Circuit | stim.DetectorErrorModel) -> Self:
        return cls((program.num_detectors, program.num_observables), _singles(program.num_observables))

    @classmethod
    def read(cls, dem: stim.DetectorErrorModel, stored: dict[str, Any] | None) -> Self:
        """From what ``stored`` gave, or from a file that has none."""
        if stored is None:
            return cls.plain(dem)
        products, postselected, erased = tuple(map(tuple, stored["products"])), stored["postselected"], stored["erased"]
        fits = {index for each in products for index in each} <= set(range(dem.num_observables))
        if not (fits and {*postselected, *erased} <= set(range(dem.num_detectors))):
            raise ValueError("its tables do not fit together")
        return cls(cls.plain(dem).size, products, tuple(postselected), tuple(erased), stored["self_calibrated"])

    def stored(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("products", "postselected", "erased", "self_calibrated")}

    @cached_property
    def has_products(self) -> bool:
        """Whether they are anything but the circuit's own observables, in order."""
        return self.products != _singles(self.size[1])

    @property
    def is_plain(self) -> bool:
        return not (self.has_products or self.postselected or self.erased or self.self_calibrated)

    def kept(self, events: Bytes) -> Bools:
        """A detector that lacks one of its readings confirms nothing, so it discards the shot too."""
        discards = (events & self._mask(self.postselected, events)).any(axis=1)
        if self.losses and self.postselected:
            discards |= self.losses.lost(events)[:, self._selecting_readings].any(axis=1)
        return np.logical_not(discards)

    def seen(self, events: Bytes) -> Bytes:
        return events & ~self._mask(self.erased, events) if self.erased else events

    def flips(self, flips: Bools) -> Bools:
        """Of the products, from those of the circuit's observables."""
        if not self.has_products:
            return flips
        return np.column_stack([np.logical_xor.reduce(flips[:, list(each)], axis=1) for each in self.products])

    def model(self, dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
        """The same errors, with the products as their observables."""
        if not self.has_products:
            return dem
        return with_errors(dem, map(self.on_products, list_errors(dem)), len(self.products))

    def decoding_model(self, dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
        """What a classifier is built for: the errors of kept shots, to first order, as far as they are seen."""
        if self.is_plain:
            return dem
        counted = (error for error in list_errors(dem) if self.self_calibrated or self.keeps(error))
        errors = (self.on_products(self.on_seen(error)) for error in counted)
        if self.self_calibrated:
            # Such an error becomes impossible or, if it is likelier than not, certain.
            errors = (each if fired_by(each) else [(round(each[0][0]), [], flipped_by(each))] for each in errors)
        return with_errors(dem, errors, len(self.products))

    def with_erasures(self, model: stim.DetectorErrorModel, has_heralds: bool) -> stim.DetectorErrorModel:
        """A ``decoding_model``, with what the losses do."""
        if (losses := self.decoding_losses()) is None:
            return model
        erasures = losses.heralded_errors() if has_heralds else losses.averaged_errors()
        return with_errors(model, [*list_errors(model), *erasures], len(self.products))

    def decoding_losses(self) -> Losses | None:
        """As in ``decoding_model``: on the products, and as far as they are seen."""
        if self.losses is None or self.is_plain:
            return self.losses
        errors = (self.on_products(self.on_seen([(0, *piece) for piece in each])) for each in self.losses.effects)
        effects = tuple(tuple((tuple(fired), tuple(flipped)) for _, fired, flipped in each) for each in errors)
        return replace(self.losses, size=(self.size[0], len(self.products)), effects=effects)

    def keeps(self, error: Pieces) -> bool:
        """Whether a shot with this error alone is kept."""
        return not self.postselected or self._postselected.isdisjoint(fired_by(error))

    def acceptance(self, dem: stim.DetectorErrorModel) -> float:
        """The probability of no error that would be discarded."""
        errors = list_errors(dem) if self.postselected else []
        unlost = np.prod(1 - self.losses.rates[self._selecting_readings]) if self.losses else 1
        return float(unlost * np.prod([1 - error[0][0] for error in errors if not self.keeps(error)]))

    def on_seen(self, error: Pieces) -> Pieces:
        return [(p, [each for each in fired if each not in self.erased], flipped) for p, fired, flipped in error]

    def on_products(self, error: Pieces) -> Pieces:
        return [
            (p, fired, odd_members([column for each in flipped for column in self._columns[each]]))
            for p, fired, flipped in error
        ]

    @cached_property
    def _columns(self) -> list[list[int]]:
        """For each of the circuit's observables, the products that it is in."""
        columns: list[list[int]] = [[] for _ in range(self.size[1])]
        for column, product in enumerate(self.products):
            for index in product:
                columns[index].append(column)
        return columns

    @cached_property
    def _postselected(self) -> set[int]:
        return set(self.postselected)

    @cached_property
    def _selecting_readings(self) -> Bools:
        assert self.losses is not None
        return self.losses.readings_of(self.postselected)

    @staticmethod
    def _mask(detectors: tuple[int, ...], events: Bytes) -> Bytes:
        return pack(np.isin(np.arange(8 * events.shape[1]), detectors))


@dataclass(frozen=True)
class ProductClassifier:
    """A user's classifier, which knows only the circuit's observables. A product is as safe as its worst factor."""

    classifier: Classifier
    view: View

    def classify(self, detection_events: Bytes) -> tuple[Bools, Floats]:
        predictions, confidences = checked_answers(self.classifier, detection_events, self.view.size[1])
        lowest = [confidences[:, list(each)].min(axis=1) for each in self.view.products]
        return self.view.flips(predictions), np.column_stack(lowest)


def checked_answers(classifier: Classifier, events: Bytes, observables: int) -> tuple[Bools, Floats]:
    predictions, confidences = map(np.asarray, classifier.classify(events))
    if not predictions.shape == confidences.shape == (len(events), observables):
        raise ValueError(
            f"the classifier must return two arrays of shape {(len(events), observables)}, "
            f"not {predictions.shape} and {confidences.shape}"
        )
    return predictions.astype(bool), confidences.astype(float)


def fired_by(error: Pieces) -> tuple[int, ...]:
    return odd_members([detector for _, fired, _ in error for detector in fired])


def flipped_by(error: Pieces) -> tuple[int, ...]:
    return odd_members([observable for _, _, flipped in error for observable in flipped])


def _singles(count: int) -> tuple[Product, ...]:
    return tuple((index,) for index in range(count))
