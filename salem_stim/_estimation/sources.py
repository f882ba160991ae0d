"""Where an estimate's calibration comes from: a saved one, simulated shots, shots of known outcome, or its own."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import sinter

from salem_core._characterization import Counts
from salem_core._decoding import Classifier
from salem_core._execution import Runner
from salem_stim._calibrate import DEFAULT_PRECISION, Calibrator
from salem_stim._calibration import Calibration
from salem_stim._classifiers import RECORDED_SECONDS, Workload
from salem_stim._decoding import Decoding
from salem_stim._estimation.simulated import shots_seed
from salem_stim._experiment import Question, Subject, View
from salem_stim._inputs import Postselect, Recording, parse_postselection
from salem_stim._recorded import count_recorded
from salem_stim._self_calibration import calibrate_on_itself

DEFAULT_SHOTS = 100_000

_DEFAULT_SECONDS = 6.0
# A simulated calibration has up to this many shots for each that is mitigated.
_CALIBRATION_SHOTS = 2.5


class Calibrated(NamedTuple):
    """
    Attributes:
        shots: The number of those that are mitigated.
        counts: Theirs; None if they are yet to be simulated.
        is_own: Whether they made the calibration.
    """

    calibration: Calibration
    shots: int
    counts: Counts | None = None
    is_own: bool = False


@dataclass(frozen=True)
class Sources:
    """``shots`` are recorded ones, or the number to simulate, if that was given."""

    subject: Subject
    question: Question
    shots: Recording | int | None
    repeat: int
    postselect: Postselect
    classifier: str | Classifier
    decoder: str | sinter.Decoder | None
    seed: np.random.SeedSequence
    runner: Runner

    def calibrated(self, calibration: Calibration | Recording | Literal["self"] | None) -> Calibrated:
        if isinstance(calibration, Calibration):
            return self._saved(calibration)
        if isinstance(calibration, Recording):
            return self._known(calibration)
        return self._own() if calibration == "self" else self._simulated()

    def _saved(self, calibration: Calibration) -> Calibrated:
        if (
            self.subject.dem not in (None, self.subject.program)
            or self.classifier != "auto"
            or self.decoder is not None
        ):
            raise ValueError("a characterization brings its own error model, classifier and decoder: leave those out")
        calibration._check_circuit(self.subject.program, self.postselect)
        calibration = calibration._with_products(self.question.products)
        return self._paired(calibration, *self._counted(calibration._decoding))

    def _known(self, known: Recording) -> Calibrated:
        calibrator = self._calibrator(Workload(self._nominal_shots + known.shots, RECORDED_SECONDS, simulates=False))
        calibration = calibrator.read(known)
        return self._paired(calibration, *self._counted(calibrator.decoding))

    def _simulated(self) -> Calibrated:
        workload = Workload(4 * self._nominal_shots, with_paths=True)
        if isinstance(self.shots, Recording):
            workload = workload._replace(
                shots=round((1 + _CALIBRATION_SHOTS) * self.shots.shots), seconds=RECORDED_SECONDS
            )
        calibrator = self._calibrator(workload)
        # Recorded shots are read first, so that a bad file is refused at once.
        shots, counts, digest = self._counted(calibrator.decoding)
        # Importance sampling measures each observable alone.
        sampling = "direct" if self.question.is_joint and len(self.question.bits) > 1 else "auto"
        at_least = partial(_calibration_shots, shots, self.repeat)
        calibration = calibrator.simulate(DEFAULT_PRECISION, None, self.seed, at_least, sampling)
        return self._paired(calibration, shots, counts, digest)

    def _own(self) -> Calibrated:
        if self.repeat > 1:
            raise ValueError("self-calibration compares the classes of single copies, so it cannot be used with repeat")
        recording = self.shots
        if not isinstance(recording, Recording):
            simulation = self.subject.simulation(None if self.subject.dem is None else self.subject.model)
            recording = simulation.recording(self._nominal_shots, shots_seed(self.seed))
        found = calibrate_on_itself(
            self.subject, self._view, self.classifier, self.decoder, recording, self.seed, self.runner
        )
        return Calibrated(found, recording.shots, found._training + found._counts, is_own=True)

    @property
    def _view(self) -> View:
        program = self.subject.program
        postselected = parse_postselection(self.postselect, program)
        return replace(View.plain(program), products=self.question.products, postselected=postselected)

    @property
    def _nominal_shots(self) -> int:
        """The copies to decode, as far as that is known before there is a classifier."""
        return self.shots.shots if isinstance(self.shots, Recording) else (self.shots or DEFAULT_SHOTS) * self.repeat

    def _calibrator(self, workload: Workload) -> Calibrator:
        return Calibrator(self.subject, self._view, self.classifier, self.decoder, workload, self.runner)

    def _counted(self, decoding: Decoding) -> tuple[int, Counts | None, str]:
        """The number of shots and, if they are recorded, their counts and their digest."""
        if isinstance(self.shots, Recording):
            (counts,), digest = count_recorded(self.shots, decoding, (0,), self.runner)
            return counts.shots, counts, digest
        affordable = int(np.clip(_DEFAULT_SECONDS / decoding.seconds_per_shot / self.repeat, 1000, DEFAULT_SHOTS))
        return self.shots or affordable, None, ""

    @staticmethod
    def _paired(calibration: Calibration, shots: int, counts: Counts | None, digest: str) -> Calibrated:
        are_same = counts is not None and digest == calibration._shots_digest and bool(counts.events[1])
        if are_same and calibration.source != "self":
            raise ValueError(
                "these are the shots that the calibration was made from, so the result would be 1 by construction: "
                "calibrate and estimate on different shots, for example on the two parts of RecordedShots.split"
            )
        return Calibrated(calibration, shots, counts, are_same)


def _calibration_shots(shots: int, repeat: int, error_rate: float) -> float:
    """Enough for about half the variance of the estimate's own shots, at a typical blowup rate of 3."""
    exponent = min(3 * error_rate * (repeat - 1), 50) + 1e-9
    return _CALIBRATION_SHOTS * shots * repeat * exponent / math.expm1(exponent)
