"""From shots of a stim circuit to levels of confidence and decoding failures."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sinter
import stim

from salem_core._algebra import Bools, Bytes, Ints
from salem_core._characterization import Counts, to_levels
from salem_core._decoding import Classifier, unpack
from salem_core._execution import digest
from salem_stim._classifiers import Choice, choose_classifier
from salem_stim._inputs import exact_text
from salem_stim._labels import label
from salem_stim._raised_noise import with_raised_noise

PROBES = 200

_SECONDS_PER_CHUNK = 0.5
_MAX_CHUNK = 1 << 17
_BYTES_PER_CHUNK = 1 << 25
_SECONDS_WORTH_PROCESSES = 5.0
_SECONDS_TO_SAMPLE_A_DETECTOR = 1.5e-8


class Simulation:
    """A source of simulated shots that pickles without rounding its probabilities."""

    def __init__(self, source: stim.Circuit | stim.DetectorErrorModel) -> None:
        self._source = source

    def sample(self, shots: int, seed: np.random.SeedSequence) -> tuple[Bytes, Bools]:
        """Bit-packed detection events, and observable flips."""
        source, number = self._source, int(seed.generate_state(1, np.uint64)[0])
        if isinstance(source, stim.Circuit):
            sampler = source.compile_detector_sampler(seed=number)
            events, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        else:
            events, flips, _ = source.compile_sampler(seed=number).sample(shots, bit_packed=True)
        return events, unpack(flips, source.num_observables)

    @property
    def identity(self) -> str:
        return digest(exact_text(self._source) if isinstance(self._source, stim.Circuit) else str(self._source))

    def __getstate__(self) -> Any:
        return exact_text(self._source) if isinstance(self._source, stim.Circuit) else [self._source]

    def __setstate__(self, state: Any) -> None:
        self._source = stim.Circuit(state) if isinstance(state, str) else state[0]


def sample_probes(dem: stim.DetectorErrorModel) -> Bytes:
    """Syndromes on which unlike decoders differ. At low noise most are empty, so the noise is raised."""
    return Simulation(with_raised_noise(dem)).sample(PROBES, np.random.SeedSequence(0))[0]


@dataclass(frozen=True, eq=False)
class Decoding:
    """A classifier at work on one circuit, with the sizes of work that suit it.

    Sizes follow from the model and never from a clock, so that a seed fixes the result.
    """

    choice: Choice
    num_detectors: int
    num_observables: int
    _settings: str
    _probes: Bytes | None

    @classmethod
    def of(
        cls,
        dem: stim.DetectorErrorModel,
        classifier: str | Classifier,
        decoder: str | sinter.Decoder | None,
        expected_shots: int,
        with_paths: bool = False,
    ) -> "Decoding":
        choice = choose_classifier(dem, classifier, decoder, expected_shots, with_paths)
        names = [label(each) for each in (classifier, decoder) if not isinstance(each, str | None)]
        settings = digest(str(dem), choice.name, choice.decoder, names)
        return cls(choice, dem.num_detectors, dem.num_observables, settings, sample_probes(dem) if names else None)

    def identity(self) -> tuple[str, str]:
        """Stands for it in a checkpoint. A user's object can change and keep its name, so its answers count too."""
        return self._settings, self._answers

    @cached_property
    def _answers(self) -> str:
        return "" if self._probes is None else digest(self.levels(self._probes))

    @property
    def seconds_per_shot(self) -> float:
        return self.choice.seconds_per_shot + _SECONDS_TO_SAMPLE_A_DETECTOR * (self.num_detectors + 10)

    @property
    def chunk(self) -> int:
        width = self.num_detectors // 8 + 32 * self.num_observables
        return max(64, min(int(_SECONDS_PER_CHUNK / self.seconds_per_shot), _MAX_CHUNK, _BYTES_PER_CHUNK // width))

    def is_short(self, shots: int) -> bool:
        """Starting processes takes a second or two, which a short run does not win back."""
        return shots * self.seconds_per_shot <= _SECONDS_WORTH_PROCESSES

    def levels(self, events: Bytes) -> tuple[Bools, Ints]:
        """The predictions and the levels, both as [shot, observable]."""
        predictions, confidences = map(np.asarray, self.choice.classifier.classify(events))
        if not predictions.shape == confidences.shape == (len(events), self.num_observables):
            raise ValueError(
                f"the classifier must return two arrays of shape {(len(events), self.num_observables)}, "
                f"not {predictions.shape} and {confidences.shape}"
            )
        return predictions.astype(bool), to_levels(confidences.astype(float))

    def decode(self, events: Bytes, flips: Bools) -> tuple[Ints, Bools, Ints]:
        """The arguments of ``Counts.of``."""
        predictions, levels = self.levels(events)
        return levels, predictions != flips, np.bitwise_count(events).sum(axis=1)

    def deal(self, events: Bytes, flips: Bools, hands: tuple[int, ...] = (0,), first: int = 0) -> list[Counts]:
        """Counts the shots apart: shot number ``first + i`` goes to ``hands[(first + i) % len(hands)]``."""
        decoded = self.decode(events, flips)
        hand = np.array(hands)[(first + np.arange(len(events))) % len(hands)]
        return [Counts.of(*(each[hand == index] for each in decoded)) for index in range(max(hands) + 1)]
