"""Characterization by sampling: from fresh simulated shots, or from recorded shots of known outcome."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sinter
import stim

from salem_core._characterization import Counts
from salem_core._decoding import Classifier
from salem_core._doubts import Doubt, remark
from salem_core._execution import (
    PathLike,
    ProgressOption,
    Runner,
    Seed,
    Workers,
    add,
    check_count,
    check_positive,
    child_seed,
    count_shots,
    reporting,
    seeded_chunks,
    shots_stage,
    stage,
)
from salem_stim._calibration.budget import CALIBRATE_SECONDS, TimeBudget
from salem_stim._calibration.calibration import HANDS, Calibration, fingerprint
from salem_stim._calibration.importance import SAMPLINGS, Importance
from salem_stim._calibration.recorded import count_recorded
from salem_stim._calibration.self_calibration import calibrate_on_itself
from salem_stim._classifiers import Workload
from salem_stim._decoding import Decoding
from salem_stim._experiment import (
    Given,
    Question,
    Simulation,
    Subject,
    View,
    generic_noise_doubt,
    loss_doubts,
    model_doubts,
)
from salem_stim._inputs import (
    Postselect,
    RecordedShots,
    Recording,
    product_name,
)

DEFAULT_PRECISION = 0.02

_FIRST_ROUND = 2000
# Without max_shots, a classifier is chosen as for this many.
_NOMINAL_SHOTS = 100_000
_DEFAULT_MAX_SHOTS = 10**7
_CALIBRATION_STREAM = 0
# Beside importance sampling, this share of the shots is direct, for the test that compares syndromes.
_DIRECT_SHARE = 0.05
# A decoder that fails in more than half of the shots, by so many standard errors, is not merely guessing.
_BEYOND_A_COIN = 4.0


def calibrate(
    circuit: Given,
    *,
    observables: str | Sequence[str] | None = None,
    postselect: Postselect = None,
    dem: stim.DetectorErrorModel | None = None,
    classifier: str | Classifier = "auto",
    decoder: str | sinter.Decoder | None = None,
    recorded: RecordedShots | None = None,
    self_calibrate: bool = False,
    sampling: str = "auto",
    precision: float = DEFAULT_PRECISION,
    max_shots: int | None = None,
    seconds: float | None = None,
    seed: Seed = None,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    progress: ProgressOption = None,
) -> Calibration:
    """Measures how often the decoder fails in each class of syndromes.

    Args:
        circuit: A noisy circuit with detectors and at least one observable, or its error model alone. It may be given
            as text or as a ``pathlib.Path``, and may then have ``T`` gates and rotations. A Cirq circuit is converted.
        observables: Texts such as ``"L0*L1"`` or ``"0.5*L0 - L2"``. Each product in them is calibrated by its own
            confidence, and counts as one observable of the result. By default they are the circuit's own.
        postselect: The detectors that discard a shot if they fire: ``"all"``, ``"coord4"`` for those whose fourth
            coordinate is not 0, a text such as ``"D3,D7"``, or their indices. Those that are tagged, as in
            ``DETECTOR[post-select]``, do so in any case.
        dem: An error model to use in place of the circuit's noise, for decoding and for simulating.
        classifier: A name from ``CLASSIFIERS``, or your own ``Classifier``.
        decoder: Any object that sinter takes as a decoder, or its name. By default the classifier decodes.
        recorded: Shots whose ideal outcome is known. By default shots are simulated.
        self_calibrate: Whether the outcome of the recorded shots is unknown, so that the agreement of their classes
            must calibrate them.
        sampling: How to simulate: ``"direct"``, by ``"weight"`` (the number of faults), by ``"splitting"``, or with
            ``"chains"`` of faults added. ``"auto"`` is direct unless failures are too rare for that to reach the
            precision.
        precision: Simulation goes on until the logical error rate of each observable has this relative error.
        max_shots: Simulation stops here even short of the precision; by default, when the time is used up.
        seconds: The time budget, in seconds of one core: by default 20, or 180 with recorded shots. It bounds the
            choice of the classifier and the simulated shots. Work that must take longer says so on standard error.
        seed: Fixes the simulated shots.
        workers: A number of processes, by default all cores, or any ``Executor``. It does not change the result.
        checkpoint: A file that keeps the finished chunks, so that the same call goes on where it was stopped.
        progress: True shows a bar in a terminal or a notebook, and False is silent. A function is called with the
            number of shots in each finished chunk. Unless it is False, a long wait is announced on standard error.

    Returns:
        The rates and the classifier that they belong to, for ``estimate`` and ``rewrite``.

    Raises:
        TypeError: If ``circuit`` is of another type, or ``recorded`` is not a ``RecordedShots``.
        ValueError: If the circuit has no observable, is too large, or has a tag for what is not modelled, such as
            leakage; if ``dem`` or the recorded shots do not fit it; or if the classifier or the sampling is unknown or
            does not apply.

    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> calibration = calibrate(circuit, seed=1, workers=1)
    >>> calibration.classifier, abs(calibration.logical_error_rates[0] - 0.1) < 0.02
    ('table', True)
    """
    if sampling not in SAMPLINGS:
        raise ValueError(f"sampling must be one of {', '.join(SAMPLINGS)}, not {sampling!r}")
    if recorded is not None and sampling not in ("auto", "direct"):
        raise ValueError(f"sampling={sampling!r} is for simulated shots, so it cannot be used with recorded ones")
    if self_calibrate and recorded is None:
        raise ValueError("self-calibration needs the shots of a run: give them as recorded")
    with reporting("calibrating", progress):
        subject, runner = Subject(circuit, dem), Runner(workers, checkpoint, count_shots)
        plain = View.plain(subject.program)
        products = Question.of(observables, plain.size[1], plain.products).products
        recordings = [] if recorded is None else [subject.open(recorded)]
        postselected, losses = subject.postselected(postselect), subject.losses(*recordings)
        view = replace(plain, products=products, postselected=postselected, losses=losses)
        budget = TimeBudget.of(seconds, CALIBRATE_SECONDS, is_recorded=recorded is not None)
        if recorded is None:
            asked = None if max_shots is None else check_count("max_shots", max_shots, len(HANDS))
            # Beside a time, a large max_shots is only a ceiling, which is no reason for a weaker classifier.
            if budget.is_given and asked and asked > _NOMINAL_SHOTS:
                asked = None
            workload = budget.for_simulated(asked or _NOMINAL_SHOTS, asked)
            calibrator = Calibrator(subject, view, classifier, decoder, workload, budget, runner)
            limit = calibrator.limit(max_shots)
            first = min(limit, _FIRST_ROUND)
            calibrator.announce(first, f"a calibration on up to {limit:,} shots", more=limit - first)
            return calibrator.simulate(precision, limit, seed, sampling=sampling, is_timed=limit != max_shots)
        (recording,) = recordings
        if self_calibrate:
            found = calibrate_on_itself(subject, view, classifier, decoder, recording, budget, runner)[0]
            return found._with_doubts([*found.doubts, *recording.doubts])
        workload = budget.for_recorded(recording.rows, recording.rows)
        calibrator = Calibrator(subject, view, classifier, decoder, workload, budget, runner, needs_noise=True)
        calibrator.announce(recording.rows, f"a calibration on {recording.shots:,} shots")
        return calibrator.read(recording)


class Calibrator:
    """The error model and the classifier of a circuit, before any shot is taken.

    ``needs_noise`` says that it is for a device's shots, so that a circuit without noise gets generic noise.
    """

    def __init__(
        self,
        subject: Subject,
        view: View,
        classifier: str | Classifier,
        decoder: str | sinter.Decoder | None,
        workload: Workload,
        budget: TimeBudget,
        runner: Runner,
        needs_noise: bool = False,
    ) -> None:
        self._given = subject
        self._subject = subject.with_own_noise if needs_noise and subject.dem is None else subject
        self._dem, self._budget, self._runner = self._subject.model, budget, runner
        budget.announce_building(self._dem)
        with stage("building the classifier"):
            self.decoding = Decoding.of(self._dem, classifier, decoder, workload, view)

    def limit(self, max_shots: int | None, share: float = 1.0) -> int:
        """The most shots to simulate: by the user's limits, or else by a share of the default time."""
        affordable = self._budget.shots(self.decoding, share)
        if self._budget.is_given:
            return min(affordable, max_shots or affordable)
        return max_shots or min(affordable, _DEFAULT_MAX_SHOTS)

    def announce(self, decodes: float, work: str, more: float = 0) -> None:
        self._budget.announce(self.decoding, self._dem, decodes, work, more)

    def read(self, recording: Recording) -> Calibration:
        if unknown := [each for each in self.decoding.view.products if not self._subject.is_known(each)]:
            raise ValueError(
                f"the outcome of {product_name(unknown[0])} is not fixed without noise, so no recorded shots of this "
                "circuit have a known outcome: use self-calibration, or ask only for products that are fixed"
            )
        counts, digest, _ = count_recorded(recording, self.decoding, HANDS, self._runner)
        if not counts[1].shots:
            raise ValueError("a calibration needs more than one recorded shot")
        found = self._calibration("recorded", counts, digest)
        return found._with_doubts([*found.doubts, *recording.doubts, *_opposite_outcomes(found)])

    def simulate(
        self,
        precision: float,
        limit: int,
        seed: Seed,
        at_least: Callable[[float], float] = lambda _: 0,
        sampling: str = "auto",
        is_timed: bool = True,
    ) -> Calibration:
        """``at_least`` gives the shots that are wanted in any case, from the logical error rate.

        ``is_timed`` says that the ``limit`` on the shots stands for a time, and is not the user's own number.
        """
        precision, decoding = check_positive("precision", precision), self.decoding
        noisy = self._subject.analysed if self._subject.dem is None else None
        simulation = self._subject.flip_simulation(decoding.view)
        has_errors = self._dem.num_errors or decoding.view.losses
        work, identity = (
            partial(_deal_simulated, decoding, simulation),
            ("calibrate", decoding.identity, simulation.identity),
        )
        root = child_seed(self._runner.seed(seed), _CALIBRATION_STREAM)
        importance = Importance(noisy, self._dem, decoding)
        rare = sampling not in ("auto", "direct")
        if rare and (obstacle := importance.obstacle(sampling)):
            raise ValueError(f"sampling={sampling!r} does not apply, since {obstacle}")
        counts: list[Counts] = []
        taken, wanted = 0, min(_FIRST_ROUND, max(int(_DIRECT_SHARE * limit), len(HANDS)) if rare else limit)
        while taken < wanted:
            chunks = seeded_chunks(wanted - taken, decoding.chunk, child_seed(root, taken))
            with shots_stage("calibrating", wanted - taken):
                more = self._runner.total(
                    (identity, root, taken, wanted), work, chunks, short=decoding.is_short(wanted)
                )
            counts, taken = add(counts or None, more), wanted
            # Only the training shots decide when to stop, which would otherwise bias the others.
            failures = counts[0].failures
            rates = (failures + 1) / (counts[0].shots + 2)
            precise = float(((1 - rates) / rates).max()) / precision**2 if has_errors else 0
            needed = max(min(precise, limit), at_least(float(rates.min())))
            budget = max(limit, math.ceil(at_least(float(rates.min()))))
            rare = rare or (sampling == "auto" and 2 * taken < budget and importance.pays(counts[0], precision, budget))
            if rare:
                wanted = int(_DIRECT_SHARE * budget)
            elif needed > taken:
                wanted = math.ceil(
                    min(max(needed, min(1.1 * needed, limit)), 10 * taken if failures.min() < 30 else math.inf)
                )
        calibration, reached = self._calibration(self._subject.source, counts, ""), precise <= 1.1 * taken
        if rare:
            # What is wanted in any case is the precision of so many direct shots.
            goal = min(precision, max(at_least(float(rates.min())) * float(rates.max()), 1) ** -0.5)
            weighted, paths = importance.sample(
                sampling, goal, budget - taken, is_timed, self._runner, child_seed(root, 0, 0, 0)
            )
            calibration = replace(calibration, sampling=weighted.sampling, _masses=weighted.masses, _paths=paths)
            calibration = calibration._with_doubts(calibration.doubts + weighted.doubts)
            errors = np.array(calibration.logical_error_rate_stderrs)
            reached = bool(np.all(errors <= 1.25 * precision * np.array(calibration.logical_error_rates)))
        if reached or is_timed:
            return calibration
        shortfall = f"max_shots={limit} ended the calibration before it reached the precision {precision}"
        return calibration._with_doubts([*calibration.doubts, remark("precision", shortfall)])

    def _calibration(self, source: str, counts: list[Counts], digest: str) -> Calibration:
        doubts = *model_doubts(self._subject, self.decoding.view), *self.decoding.choice.doubts
        if source != "recorded":
            doubts += tuple(loss_doubts(self._subject, self.decoding.view))
        if self._subject is not self._given:
            is_known = self._subject.are_known(self.decoding.view.products)
            doubts += (generic_noise_doubt(is_simulated=source != "recorded", is_known=is_known),)
        identity = fingerprint(self._given.program), digest
        return Calibration(source, (), *identity, self._dem, self.decoding, counts[0], counts[1])._with_doubts(doubts)


def _opposite_outcomes(known: Calibration) -> Iterator[Doubt]:
    """Shots that store a 1 where the circuit stores a 0 would negate every value."""
    for name, (rate, stderr) in zip(known.observables, known._error_rates, strict=True):
        if rate - 0.5 > _BEYOND_A_COIN * stderr:
            yield Doubt(
                "convention",
                f"{rate:.1%} of the calibration's shots give {name} the opposite of the noiseless circuit's outcome. "
                "If they were prepared so, the sign of every mitigated value is wrong: calibrate on shots of the "
                "circuit as it is written, or self-calibrate",
            )


def _deal_simulated(
    decoding: Decoding, simulation: Simulation, shots: int, seed: np.random.SeedSequence
) -> list[Counts]:
    return decoding.deal(*simulation.sample(shots, seed), HANDS)
