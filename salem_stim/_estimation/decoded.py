"""Mitigated values from another decoder's outcomes and confidences, with no circuit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import stim
from numpy.typing import ArrayLike
from scipy.special import expit

from salem_core import MitigationProtocol
from salem_core._algebra import Bools, Floats, Ints
from salem_core._characterization import CommonSyndromes, Counts, Exposure, Unseen, self_calibrate, to_levels
from salem_core._doubts import Doubt, issue
from salem_core._mitigation import get_method
from salem_core._shots import count_blocks
from salem_stim._calibration import HANDS, Calibration, Counted, untested_doubts
from salem_stim._classifiers import Workload
from salem_stim._decoding import Decoding, dealt
from salem_stim._estimation.checks import EXTERNAL
from salem_stim._estimation.mitigation import Methods, Mitigation
from salem_stim._estimation.result import Result
from salem_stim._experiment import Question
from salem_stim._inputs import plain_array

# A decoder that expects to fail in more of the shots than this would have chosen otherwise.
_MOST_NEGATIVE = 0.02
# No decoder is as sure as e^1000 of a typical shot, and no fitted factor brings such confidences back.
_LARGEST_MEDIAN = 1000
# Confidences that expect this many times the failures that the outcomes show are off by more than their unit.
_UNSEEN_FACTOR = 10
_SIGMAS = 2
_RATIO = "the logarithm of the odds that the decoder's choice is the better one"


def estimate_decoded(
    outcomes: ArrayLike,
    confidences: ArrayLike,
    *,
    methods: str | Sequence[str] = "fine",
    threshold: float | None = None,
    classes: int | None = None,
    protocol: MitigationProtocol | None = None,
) -> list[Result]:
    """Mitigates shots that your own decoder has decoded. They calibrate themselves, so their value may be unknown.

    Args:
        outcomes: Each shot's logical bit after decoding, with 1 for the outcome -1, as [shots] or [shots, observables].
            Keep the order in which they were taken, so that a drift shows.
        confidences: Of the same shape: the natural logarithm of the odds that the decoder has chosen well, such as a
            gap in weight. They may be off by a common factor of a few, which is fitted. Each must come from the
            shot's syndrome alone.
        methods, threshold, classes, protocol: As in ``estimate``.

    Returns:
        A result for each method, and within it for each observable. Their doubts are also issued as Python warnings.

    Raises:
        ValueError: If the shapes differ, an outcome is no bit, or the confidences are NaN, look like probabilities,
            or are in the thousands.

    >>> rng = np.random.default_rng(1)
    >>> ratios = rng.uniform(0, 8, 20_000)
    >>> failures = rng.random(20_000) < 1 / (1 + np.exp(ratios))
    >>> (result,) = estimate_decoded(failures, 1.5 * ratios)
    >>> result.unmitigated < 0.85 and abs(result.value - 1) < 3 * result.stderr
    True
    """
    chosen = Methods.of(methods, threshold, classes, protocol)
    bits = _checked_outcomes(outcomes)
    ratios = _checked_confidences(confidences, bits)
    levels, (shots, count) = to_levels(ratios), bits.shape
    blocks = np.arange(shots) * count_blocks(shots, count) // shots
    hands = dealt([levels, bits, np.zeros(shots, dtype=np.int64), blocks], HANDS)
    # All that is known of a shot's syndrome is its levels.
    run = Counted(hands, "", CommonSyndromes.of(np.ascontiguousarray(levels, dtype=np.uint16).view(np.uint8), bits))
    calibration = _calibration(hands, run.counts)
    question = Question.of(None, count, calibration._view.products)
    mitigation = Mitigation(question, calibration, chosen)
    answers = mitigation.of_recorded(run, [Exposure()] * count, is_own=True, is_known=False)
    results = [
        each._with_doubts([*_untested_confidences(each, calibration, ratios, levels), *each.doubts])
        for each in answers.results(chosen.names, calibration.doubts)
    ]
    issue((doubt for result in results for doubt in result.doubts), stacklevel=2)
    return results


def _calibration(hands: list[Counts], counts: Counts) -> Calibration:
    """Its model has the observables and nothing else."""
    dem = stim.DetectorErrorModel(f"logical_observable L{len(counts.outcomes) - 1}")
    decoding = Decoding.of(dem, "table", None, Workload())
    choice = replace(decoding.choice, name=EXTERNAL, reason="The outcomes and confidences were given.")
    fits = [self_calibrate(counts, column, Unseen(), Exposure()) for column in range(dem.num_observables)]
    calibration = Calibration("self", (), "", "", dem, replace(decoding, choice=choice), hands[0], hands[1])
    return calibration._fitted(fits)._with_doubts(untested_doubts(decoding.view, fits))


def _untested_confidences(result: Result, calibration: Calibration, ratios: Floats, levels: Ints) -> Iterator[Doubt]:
    """With no syndromes to hold them against, only the outcomes show what the confidences are worth.

    Failures that they hide make the value too small, which can matter only as far as it is below 1.
    """
    if result.estimate is None or not get_method(result.method).inverts:
        return
    column, size = result.observable, abs(result.value)
    if (room := 1 - size - _SIGMAS * result.stderr) <= 0:
        return
    (rate, stderr), expected = calibration._error_rates[column], float(expit(-ratios[:, column]).mean())
    if expected > _UNSEEN_FACTOR * (rate + _SIGMAS * stderr):
        yield Doubt(
            "model-mismatch",
            f"the confidences expect the decoder to get {result.name} wrong in {expected:.1%} of the shots, but the "
            f"outcomes show only {rate:.1%}, and no more was mitigated: check that each confidence belongs to its own "
            "shot",
            min(room, 2 * expected * size),
        )
    elif len(np.unique(levels[:, column])) == 2:
        yield Doubt(
            "calibration",
            f"the confidences of {result.name} take only two values, which any outcomes fit, so nothing tests how "
            "often the surer shots fail: give finer ones",
            min(room, 2 * rate * size),
        )


def _checked_outcomes(outcomes: ArrayLike) -> Bools:
    array = plain_array("outcomes", outcomes)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"outcomes must be [shots] or [shots, observables], and not empty, but its shape is {array.shape}"
        )
    if array.dtype.kind not in "biuf" or len(others := array[(array != 0) & (array != 1)]):
        found = array.dtype if array.dtype.kind not in "biuf" else others[0]
        raise ValueError(f"outcomes must be bits, with 1 for the outcome -1, not {found}: for signs, pass outcomes < 0")
    return array.reshape(len(array), -1).astype(bool)


def _checked_confidences(confidences: ArrayLike, bits: Bools) -> Floats:
    array = plain_array("confidences", confidences)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"confidences must be numbers, each {_RATIO}, not {array.dtype}: they come after the outcomes")
    ratios = (array[:, None] if array.ndim == 1 else array).astype(float)
    if ratios.shape != bits.shape:
        raise ValueError(f"confidences has the shape {array.shape}, and needs one for each outcome, {bits.shape}")
    if np.isnan(ratios).any():
        raise ValueError(
            f"the confidence of shot {np.isnan(ratios).any(axis=1).argmax()} is NaN: give it 0 if it has none"
        )
    if 0 <= ratios.min() < ratios.max() <= 1:
        raise ValueError(
            f"all confidences lie between 0 and 1, as probabilities do, but each must be {_RATIO}: for a probability p "
            "of failure, pass np.log((1 - p) / p)"
        )
    if ((ratios < 0).mean(axis=0) > _MOST_NEGATIVE).any():
        raise ValueError(
            f"many confidences are negative, but each must be {_RATIO}: if their sign is the decoder's prediction, "
            "pass np.abs(confidences)"
        )
    if len(finite := ratios[np.isfinite(ratios)]) and (median := np.median(finite)) > _LARGEST_MEDIAN:
        raise ValueError(
            f"a typical confidence is {median:.3g}, but each must be {_RATIO}: undo any scaling, such as that of "
            "whole-number weights, and give np.inf for a shot that cannot fail"
        )
    return ratios
