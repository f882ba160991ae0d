"""Where an estimate's calibration comes from: a saved one, simulated shots, shots of known outcome, or its own."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import sinter

from salem_core._decoding import Classifier, unpack
from salem_core._execution import Runner
from salem_stim._calibration import (
    DEFAULT_PRECISION,
    Calibration,
    Calibrator,
    Counted,
    TimeBudget,
    calibrate_on_itself,
    count_recorded,
)
from salem_stim._classifiers import Workload
from salem_stim._decoding import Decoding
from salem_stim._estimation.simulated import shots_seed
from salem_stim._experiment import Question, Subject, View
from salem_stim._inputs import Postselect, Recording
from salem_stim._loss import reads_every_loss

DEFAULT_SHOTS = 100_000

# The shares of the time for simulation: for the shots that are mitigated, for a calibration that has yet to reach its
# precision, and at the most for one that those shots call for.
_SHOTS_SHARE, _PRECISION_SHARE, _CALIBRATION_SHARE = 0.25, 0.5, 0.75
# A simulated calibration has up to this many shots for each that is mitigated.
_CALIBRATION_SHOTS = 2.5
# The choice of the classifier allows for calibrating so many shots of a table of counts.
_MOST_MATCHED = 1_000_000
_SCANNED_AT_ONCE = 4096


class Calibrated(NamedTuple):
    """
    Attributes:
        shots: The number of those that are mitigated.
        run: Their counts; None if they are yet to be simulated.
        is_own: Whether they made the calibration.
    """

    calibration: Calibration
    shots: int
    run: Counted | None = None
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
    budget: TimeBudget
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
        calibration._check_circuit(self.subject, self.postselect)
        if calibration.source == "circuit" and not calibration._dem.num_errors and self._shows_noise:
            raise ValueError(
                "the characterization was simulated without noise, so it would neither decode nor mitigate these "
                "shots, whose detectors fire: self-calibrate them, or characterize the circuit on recorded shots"
            )
        calibration = calibration._with_products(self.question.products)
        decoding, shots = calibration._decoding, self._number(calibration._decoding)
        self.budget.announce(decoding, calibration._dem, self._decodes(shots), self._described(shots))
        return self._paired(calibration, *self._counted(decoding))

    def _known(self, known: Recording) -> Calibrated:
        workload = self.budget.for_recorded(self._nominal_shots + known.rows, self._asked)
        calibrator = self._calibrator(self._view(known), workload, needs_noise=True)
        shots = self._number(calibrator.decoding)
        calibrator.announce(self._decodes(shots) + known.rows, f"{self._described(shots)} and their calibration")
        calibration = calibrator.read(known)
        return self._paired(calibration, *self._counted(calibrator.decoding))

    def _simulated(self) -> Calibrated:
        # A table has few rows to decode, but its calibration still has to match its shots.
        matched = max(self._nominal_shots, min(self._asked or 0, _MOST_MATCHED))
        decodes = self._nominal_shots + round(_CALIBRATION_SHOTS * matched)
        workload = self.budget.for_simulated(decodes, self._asked)
        calibrator = self._calibrator(self._view(), workload, self._shows_noise)
        shots, limit = self._number(calibrator.decoding), calibrator.limit(None, _PRECISION_SHARE)
        most = calibrator.limit(None, _CALIBRATION_SHARE) if self.budget.is_given else math.inf
        # A table of a billion shots must not call for as many simulated ones.
        at_least = partial(_calibration_shots, min(shots, max(self._decodes(shots), limit)), self.repeat, most)
        # The more errors a chain has, the less its calibration needs.
        fewest, more = at_least(0.5), max(limit, at_least(0)) - at_least(0.5)
        calibrator.announce(self._decodes(shots) + fewest, f"{self._described(shots)} and their calibration", more)
        # Recorded shots are read first, so that a bad file is refused at once.
        shots, run = self._counted(calibrator.decoding)
        # Importance sampling measures each observable alone.
        sampling = "direct" if self.question.is_joint and len(self.question.bits) > 1 else "auto"
        calibration = calibrator.simulate(DEFAULT_PRECISION, limit, self.seed, at_least, sampling)
        return self._paired(calibration, shots, run)

    def _own(self) -> Calibrated:
        if self.repeat > 1:
            raise ValueError("self-calibration compares the classes of single copies, so it cannot be used with repeat")
        recording, view = self.shots, self._view()
        if not isinstance(recording, Recording):
            simulation = self.subject.simulation(None if self.subject.dem is None else self.subject.model, view.losses)
            recording = simulation.recording(self._nominal_shots, shots_seed(self.seed))
        found, run = calibrate_on_itself(
            self.subject, view, self.classifier, self.decoder, recording, self.budget, self.runner
        )
        return Calibrated(found, recording.shots, run, is_own=True)

    def _view(self, *known: Recording) -> View:
        return replace(
            View.plain(self.subject.program),
            products=self.question.products,
            postselected=self.subject.postselected(self.postselect),
            losses=self.subject.losses(*(each for each in (self.shots, *known) if isinstance(each, Recording))),
        )

    @property
    def _nominal_shots(self) -> int:
        """The copies to decode, as far as that is known before there is a classifier."""
        return self.shots.rows if isinstance(self.shots, Recording) else (self.shots or DEFAULT_SHOTS) * self.repeat

    @property
    def _asked(self) -> int | None:
        return self.shots.shots if isinstance(self.shots, Recording) else self.shots

    def _number(self, decoding: Decoding) -> int:
        """The shots that are mitigated: those that were asked for, or else as many as the budget buys."""
        return self._asked or min(self.budget.shots(decoding, _SHOTS_SHARE, self.repeat), DEFAULT_SHOTS)

    def _decodes(self, shots: int) -> int:
        """Those that it takes to mitigate so many shots."""
        return self.shots.rows if isinstance(self.shots, Recording) else shots * self.repeat

    def _described(self, shots: int) -> str:
        return f"{shots:,} shots" + (f" of {self.repeat:,} copies" if self.repeat > 1 else "")

    @property
    def _shows_noise(self) -> bool:
        """Whether the circuit states no noise, and recorded shots have some. An ideal simulator's have none."""
        if not isinstance(self.shots, Recording) or self.subject.dem is not None:
            return False
        subject = self.subject
        if subject.with_own_noise is subject or (subject.declares_loss and not reads_every_loss(subject.clifford)):
            return False
        checks = replace(View.plain(subject.program), erased=tuple(subject.gauge_detectors))
        batches = (checks.seen(events) for events, _ in self.shots.batches(_SCANNED_AT_ONCE))
        if subject.declares_loss and (losses := subject.losses(self.shots)):
            # The circuit explains the events that a shot's losses can reach.
            return any((unpack(rows, checks.size[0]) & losses.unreached(rows)[0]).any() for rows in batches)
        return any(events.any() for events in batches)

    def _calibrator(self, view: View, workload: Workload, needs_noise: bool) -> Calibrator:
        settings = self.classifier, self.decoder, workload, self.budget, self.runner
        return Calibrator(self.subject, view, *settings, needs_noise)

    def _counted(self, decoding: Decoding) -> tuple[int, Counted | None]:
        """The number of shots and, if they are recorded, their counts."""
        if isinstance(self.shots, Recording):
            return self.shots.shots, count_recorded(self.shots, decoding, (0,), self.runner)
        return self._number(decoding), None

    @staticmethod
    def _paired(calibration: Calibration, shots: int, run: Counted | None) -> Calibrated:
        are_same = run is not None and run.digest == calibration._shots_digest and bool(run.counts.events[1])
        if are_same and calibration.source != "self":
            raise ValueError(
                "these are the shots that the calibration was made from, so the result would be 1 by construction: "
                "calibrate and estimate on different shots, for example on the two parts of RecordedShots.split"
            )
        return Calibrated(calibration, shots, run, are_same)


def _calibration_shots(shots: int, repeat: int, most: float, error_rate: float) -> float:
    """Enough for about half the variance of the estimate's own shots, at a typical blowup rate of 3."""
    exponent = min(3 * error_rate * (repeat - 1), 50) + 1e-9
    return min(_CALIBRATION_SHOTS * shots * repeat * exponent / math.expm1(exponent), most)
