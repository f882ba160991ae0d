"""Characterization by sampling: from fresh simulated shots, or from recorded shots of known outcome."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np
import sinter
import stim

from salem_core._algebra import Bools, Bytes
from salem_core._characterization import Counts
from salem_core._decoding import Classifier
from salem_core._execution import (
    PathLike,
    Report,
    Runner,
    Seed,
    Workers,
    add,
    check_count,
    check_positive,
    child_seed,
    seeded_chunks,
)
from salem_stim._calibration import Calibration, fingerprint
from salem_stim._decoding import Decoding, Simulation
from salem_stim._importance import SAMPLINGS, Importance
from salem_stim._inputs import RecordedShots, error_model

DEFAULT_PRECISION = 0.02

# One shot in four chooses the classes.
_HANDS = (0, 1, 1, 1)
_FIRST_ROUND = 2000
_DEFAULT_SECONDS = 12.0
_DEFAULT_MAX_SHOTS = 10**7
_CALIBRATION_STREAM = 0
# Beside importance sampling, this share of the shots is direct, for the test that compares syndromes.
_DIRECT_SHARE = 0.05


def calibrate(
    circuit: stim.Circuit,
    *,
    dem: stim.DetectorErrorModel | None = None,
    classifier: str | Classifier = "auto",
    decoder: str | sinter.Decoder | None = None,
    recorded: RecordedShots | None = None,
    sampling: str = "auto",
    precision: float = DEFAULT_PRECISION,
    max_shots: int | None = None,
    seed: Seed = None,
    workers: Workers = None,
    checkpoint: PathLike | None = None,
    progress: Report = None,
) -> Calibration:
    """Measures how often the decoder fails in each class of syndromes.

    Args:
        circuit: A noisy circuit with detectors and at least one observable.
        dem: An error model to use in place of the circuit's noise, for decoding and for simulating.
        classifier: A name from ``CLASSIFIERS``, or your own ``Classifier``.
        decoder: A sinter decoder or its name. By default the classifier decodes.
        recorded: Shots whose ideal outcome is known. By default shots are simulated.
        sampling: How to simulate: ``"direct"``, by ``"weight"`` (the number of faults), or by ``"splitting"``.
            ``"auto"`` is direct unless failures are too rare for that to reach the precision.
        precision: Simulation goes on until the logical error rate of each observable has this relative error.
        max_shots: Simulation stops here even short of the precision; by default, after about ten seconds' worth.
        seed: Fixes the simulated shots.
        workers: A number of processes, by default all cores, or any ``Executor``. It does not change the result.
        checkpoint: A file that keeps the finished chunks, so that the same call goes on where it was stopped.
        progress: Called with the number of shots in each finished chunk.

    Returns:
        The rates and the classifier that they belong to, for ``estimate`` and ``rewrite``.

    Raises:
        TypeError: If ``circuit`` is not a stim circuit, or ``recorded`` is not a ``RecordedShots``.
        ValueError: If the circuit has no observable or is too large; if ``dem`` or the recorded shots do not fit it; or
            if the classifier or the sampling is unknown or does not apply.

    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> calibration = calibrate(circuit, seed=1, workers=1)
    >>> calibration.classifier, abs(calibration.logical_error_rates[0] - 0.1) < 0.02
    ('table', True)
    """
    if sampling not in SAMPLINGS:
        raise ValueError(f"sampling must be one of {', '.join(SAMPLINGS)}, not {sampling!r}")
    if recorded is not None and sampling not in ("auto", "direct"):
        raise ValueError(f"sampling={sampling!r} is for simulated shots, so it cannot be used with recorded ones")
    calibrator = Calibrator(
        circuit, dem, classifier, decoder, max_shots or 100_000, Runner(workers, checkpoint, progress)
    )
    if recorded is not None:
        return calibrator.read(recorded)
    return calibrator.simulate(precision, max_shots, seed, sampling=sampling)


class Calibrator:
    """The error model and the classifier of a circuit, before any shot is taken."""

    def __init__(
        self,
        circuit: stim.Circuit,
        dem: stim.DetectorErrorModel | None,
        classifier: str | Classifier,
        decoder: str | sinter.Decoder | None,
        expected_shots: int,
        runner: Runner,
    ) -> None:
        if not isinstance(circuit, stim.Circuit):
            raise TypeError(f"circuit must be a stim.Circuit, not {type(circuit).__name__}")
        self._circuit, self._source = circuit, "circuit" if dem is None else "dem"
        self._dem = error_model(circuit, dem)
        self.decoding = Decoding.of(self._dem, classifier, decoder, expected_shots, with_paths=True)
        self._runner = runner

    def read(self, recorded: RecordedShots) -> Calibration:
        counts, digest = count_recorded(recorded, self._circuit, self.decoding, _HANDS, self._runner)
        if not counts[1].shots:
            raise ValueError("a calibration needs more than one recorded shot")
        return self._calibration("recorded", counts, digest)

    def simulate(
        self,
        precision: float,
        max_shots: int | None,
        seed: Seed,
        at_least: Callable[[float], float] = lambda _: 0,
        sampling: str = "auto",
    ) -> Calibration:
        """``at_least`` gives the shots that are wanted in any case, from the logical error rate."""
        precision, decoding = check_positive("precision", precision), self.decoding
        affordable = int(np.clip(_DEFAULT_SECONDS / decoding.seconds_per_shot, _FIRST_ROUND, _DEFAULT_MAX_SHOTS))
        limit = affordable if max_shots is None else check_count("max_shots", max_shots, len(_HANDS))
        simulation = Simulation(self._circuit if self._source == "circuit" else self._dem)
        work, stage = (
            partial(_deal_simulated, decoding, simulation),
            ("calibrate", decoding.identity, simulation.identity),
        )
        root = child_seed(self._runner.seed(seed), _CALIBRATION_STREAM)
        importance = Importance(self._circuit if self._source == "circuit" else None, self._dem, decoding)
        rare = sampling in ("weight", "splitting")
        if rare and importance.obstacle:
            raise ValueError(f"sampling={sampling!r} does not apply, since {importance.obstacle}")
        counts: list[Counts] = []
        taken, wanted = 0, min(_FIRST_ROUND, max(int(_DIRECT_SHARE * limit), len(_HANDS)) if rare else limit)
        while taken < wanted:
            chunks = seeded_chunks(wanted - taken, decoding.chunk, child_seed(root, taken))
            more = self._runner.total((stage, root, taken, wanted), work, chunks, short=decoding.is_short(wanted))
            counts, taken = add(counts or None, more), wanted
            # Only the training shots decide when to stop, which would otherwise bias the others.
            failures = counts[0].failures
            rates = (failures + 1) / (counts[0].shots + 2)
            precise = float(((1 - rates) / rates).max()) / precision**2 if self._dem.num_errors else 0
            needed = max(min(precise, limit), at_least(float(rates.min())))
            budget = max(limit, math.ceil(at_least(float(rates.min()))))
            rare = rare or (sampling == "auto" and 2 * taken < budget and importance.pays(counts[0], precision, budget))
            if rare:
                wanted = int(_DIRECT_SHARE * budget)
            elif needed > taken:
                wanted = math.ceil(
                    min(max(needed, min(1.1 * needed, limit)), 10 * taken if failures.min() < 30 else math.inf)
                )
        calibration, reached = self._calibration(self._source, counts, ""), precise <= 1.1 * taken
        if rare:
            # What is wanted in any case is the precision of so many direct shots.
            goal = min(precision, max(at_least(float(rates.min())) * float(rates.max()), 1) ** -0.5)
            weighted, paths = importance.sample(
                sampling, goal, budget - taken, max_shots is None, self._runner, child_seed(root, 0, 0, 0)
            )
            calibration = replace(
                calibration,
                warnings=calibration.warnings + weighted.warnings,
                sampling=weighted.sampling,
                _masses=weighted.masses,
                _paths=paths,
            )
            errors = np.array(calibration.logical_error_rate_stderrs)
            reached = bool(np.all(errors <= 1.25 * precision * np.array(calibration.logical_error_rates)))
        if reached or max_shots is None:
            return calibration
        shortfall = f"max_shots={limit} ended the calibration before it reached the precision {precision}"
        return replace(calibration, warnings=(*calibration.warnings, shortfall))

    def _calibration(self, source: str, counts: list[Counts], digest: str) -> Calibration:
        warnings = self.decoding.choice.warnings
        return Calibration(
            source, warnings, fingerprint(self._circuit), digest, self._dem, self.decoding, counts[0], counts[1]
        )


def _deal_simulated(
    decoding: Decoding, simulation: Simulation, shots: int, seed: np.random.SeedSequence
) -> list[Counts]:
    return decoding.deal(*simulation.sample(shots, seed), _HANDS)


def count_recorded(
    recorded: RecordedShots,
    circuit: stim.Circuit,
    decoding: Decoding,
    hands: tuple[int, ...],
    runner: Runner,
) -> tuple[list[Counts], str]:
    """The counts of each hand, and a digest of the shots that does not depend on their format."""
    if not isinstance(recorded, RecordedShots):
        raise TypeError(f"recorded shots must be a RecordedShots, not {type(recorded).__name__}")
    digests = hashlib.sha256(), hashlib.sha256()

    def tasks() -> Iterator[tuple[Bytes, Bools, tuple[int, ...], int]]:
        for index, batch in enumerate(recorded.batches(circuit, decoding.chunk)):
            for digest, array in zip(digests, batch, strict=True):
                digest.update(array.tobytes())
            yield *batch, hands, index * decoding.chunk

    # A stream's length is not known, so its first chunks tell whether more processes are worth starting.
    stream = tasks()
    head = list(islice(stream, 12))
    short = len(head) < 12 and decoding.is_short(sum(len(task[0]) for task in head))
    counts = runner.total(
        ("recorded", decoding.identity, hands, head[:1]), decoding.deal, chain(head, stream), short=short
    )
    if not counts:
        raise ValueError("the recorded data has no shots")
    return counts, "".join(digest.hexdigest() for digest in digests)
