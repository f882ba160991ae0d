"""Mitigated values for a stim circuit, from simulated or recorded shots."""

from collections.abc import Sequence
from typing import Literal

import sinter
import stim

from salem_core import MitigationProtocol
from salem_core._decoding import Classifier
from salem_core._doubts import Doubt, issue
from salem_core._execution import (
    PathLike,
    ProgressOption,
    Runner,
    Seed,
    Workers,
    check_count,
    count_shots,
    reporting,
)
from salem_stim._calibration import ESTIMATE_SECONDS, Calibration, TimeBudget
from salem_stim._estimation.answers import Answers
from salem_stim._estimation.checks import syndrome_doubts
from salem_stim._estimation.mitigation import Methods, Mitigation
from salem_stim._estimation.result import Result
from salem_stim._estimation.sources import DEFAULT_SHOTS, Calibrated, Sources
from salem_stim._experiment import (
    Given,
    Question,
    Subject,
    View,
    parity_doubts,
    random_observables,
    reference_doubts,
)
from salem_stim._inputs import Postselect, RecordedShots, Recording

MAX_COPIES = 10**11


def estimate(
    circuit: Given,
    shots: int | RecordedShots | None = None,
    *,
    methods: str | Sequence[str] = "fine",
    calibration: Calibration | RecordedShots | Literal["self"] | None = None,
    observables: str | Sequence[str] | None = None,
    distribution: bool = False,
    postselect: Postselect = None,
    repeat: int = 1,
    threshold: float | None = None,
    classes: int | None = None,
    protocol: MitigationProtocol | None = None,
    dem: stim.DetectorErrorModel | None = None,
    classifier: str | Classifier = "auto",
    decoder: str | sinter.Decoder | None = None,
    seconds: float | None = None,
    seed: Seed = None,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    progress: ProgressOption = None,
) -> list[Result]:
    """Mitigates a circuit's observables. A shot's outcome is +1 if the decoder predicts the observable, else -1.

    In a circuit with ``T`` gates or rotations, the outcome is the sign of the observable's own parity, after decoding.

    Args:
        circuit: As in ``calibrate``: a stim or Cirq circuit or an error model, its text, or a ``pathlib.Path``.
        shots: A number of shots to simulate, or recorded ones. The default is 100,000, or fewer if they are slow.
        methods: One or several of ``METHODS``. All are applied to the same shots.
        calibration: A ``Calibration``; other recorded shots of known outcome to make one from; or ``"self"``, which
            needs only a rough model, and makes the classes of the shots themselves agree. By default it is made from
            simulated shots, enough of them to add little to the error bar.
        observables: Sums of products of the circuit's observables, such as ``["L0*L1", "0.5*L0 - L2"]``. By default
            each is estimated on its own.
        distribution: Whether to give the probability of each outcome too, for the circuit's observables that occur in
            ``observables``. They may be 12, or 6 with self-calibration or ``repeat``.
        repeat: Each simulated shot chains this many independent copies of the circuit.
        threshold: For the binary methods, the logical error rate above which a syndrome is bad.
        classes: Gives the binary methods up to this many classes.
        protocol: ``Power``, ``Extrapolation`` or your own, applied to each class in place of its inverse.
            The default, exponential ``Extrapolation`` equals that inverse here, so it is no independent check.
        postselect, dem, classifier, decoder, workers, checkpoint, progress: As in ``calibrate``. A ``Calibration``
            brings the first four.
        seconds: The time budget, in seconds of one core: by default 40, or 180 with recorded shots. It bounds the
            choice of the classifier, the default shots and, if it is given, their calibration. Shots that are asked
            for are all taken, and work that must take longer says so on standard error.
        seed: Fixes the simulated shots, those of the calibration included.

    Returns:
        A result for each method, and within it for each observable; and then likewise for each outcome of the
        distribution. Their doubts are also issued as Python warnings.

    Raises:
        TypeError: If ``circuit`` or ``calibration`` is of another type.
        ImportError: If rotations are to be simulated, and the extra ``symft`` is not installed.
        ValueError: Where ``calibrate`` does; if an option applies to none of the methods or not to these shots; if the
            calibration was made for another circuit or from the very same shots; or if the overhead is too large for
            any number of simulated shots.

    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> plain, mitigated = estimate(circuit, 10_000, methods=["ec", "fine"], seed=1, workers=1)
    >>> plain.value < 0.85 and abs(mitigated.value - 1) < 5 * mitigated.stderr
    True
    """
    chosen = Methods.of(methods, threshold, classes, protocol)
    runner = Runner(workers, checkpoint, count_shots)
    repeat, seed = check_count("repeat", repeat), runner.seed(seed)
    shots = _checked_shots(shots, repeat)
    _check_calibration(calibration, shots)
    is_recorded = isinstance(shots, RecordedShots) or isinstance(calibration, RecordedShots)
    budget = TimeBudget.of(seconds, ESTIMATE_SECONDS, is_recorded)

    with reporting("estimating", progress):
        subject = Subject(circuit, dem)
        question = _question(subject, calibration, observables, distribution, repeat)
        opened = subject.open(shots) if isinstance(shots, RecordedShots) else shots
        if subject.has_rotations and not isinstance(shots, RecordedShots):
            # Finds out before the calibration whether it can be simulated.
            subject.simulation(subject.dem)
        sources = Sources(subject, question, opened, repeat, postselect, classifier, decoder, seed, budget, runner)
        found = sources.calibrated(subject.open(calibration) if isinstance(calibration, RecordedShots) else calibration)
        answers = _mitigate(sources, found, chosen)
        doubts = _shared_doubts(subject, found, answers, shots, calibration)
        of_reading = opened.doubts if isinstance(opened, Recording) else []
        results = list(answers.results(chosen.names, (*doubts, *of_reading)))
    issue((doubt for result in results for doubt in result.doubts), stacklevel=2)
    return results


def _shared_doubts(
    subject: Subject, found: Calibrated, answers: Answers, shots: int | RecordedShots | None, calibration: object
) -> tuple[Doubt, ...]:
    """Those that hold for every result."""
    question, shared = answers.question, found.calibration.doubts
    if not question.bits:
        alone = [product for each in question.observables if each.is_product for product in each.coefficients]
        shared += tuple(random_observables(subject, alone))
    shared += tuple(reference_doubts(subject, question.products, question.bits))
    # Only shots that stim simulates for its own calibration are sure to have the same syndromes.
    if found.run is None and (calibration is not None or subject.has_rotations):
        shared += tuple(syndrome_doubts(found.calibration, answers.counts, subject.are_known(question.products)))
    if isinstance(shots, RecordedShots) and shots.measurements is None:
        shared += tuple(parity_doubts(subject, answers.decoded_values()))
    return shared


def _checked_shots(shots: int | RecordedShots | None, repeat: int) -> int | RecordedShots | None:
    if isinstance(shots, RecordedShots):
        if repeat > 1:
            raise ValueError("repeat chains simulated shots, so it cannot be used with recorded ones")
        return shots
    shots = None if shots is None else check_count("shots", shots)
    if (shots or DEFAULT_SHOTS) * repeat > MAX_COPIES:
        raise ValueError(f"shots x repeat is limited to {MAX_COPIES:.0e} copies of the circuit")
    return shots


def _check_calibration(calibration: object, shots: object) -> None:
    if not (isinstance(calibration, Calibration | RecordedShots | None) or calibration == "self"):
        raise TypeError(
            f"calibration must be a Calibration, RecordedShots or 'self', not {type(calibration).__name__}: "
            "read a saved one with Calibration.load"
        )
    if isinstance(calibration, RecordedShots) and isinstance(shots, RecordedShots) and shots._overlaps(calibration):
        raise ValueError("the calibration shots are among those to be mitigated: use the two parts of one split")


def _question(
    subject: Subject, calibration: object, observables: str | Sequence[str] | None, distribution: bool, repeat: int
) -> Question:
    saved = calibration if isinstance(calibration, Calibration) else None
    default = saved._view if saved else View.plain(subject.program)
    question = Question.of(observables, subject.program.num_observables, default.products)
    is_self = (saved.source if saved else calibration) == "self"
    return question.with_distribution(is_joint=not is_self and repeat == 1) if distribution else question


def _mitigate(sources: Sources, found: Calibrated, methods: Methods) -> Answers:
    """The shots are simulated now, if they are not recorded."""
    mitigation = Mitigation(sources.question, found.calibration, methods, sources.repeat)
    if found.run is None:
        return mitigation.of_simulated(sources, found.shots)
    exposures = found.run.exposures(sources.subject, sources.question.products, found.calibration._decoding)
    is_known = sources.subject.are_known(sources.question.products)
    return mitigation.of_recorded(found.run, exposures, found.is_own, is_known)
