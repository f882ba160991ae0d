"""Mitigated values from another decoder's outcomes and confidences, with no circuit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import stim
from numpy.typing import ArrayLike

from salem_core import MitigationProtocol
from salem_core._algebra import Bools, Floats
from salem_core._characterization import CommonSyndromes, Counts, Exposure, Unseen, self_calibrate, to_levels
from salem_core._doubts import issue
from salem_core._shots import count_blocks
from salem_stim._calibration import HANDS, Calibration, Counted, untested_doubts
from salem_stim._classifiers import Workload
from salem_stim._decoding import Decoding, dealt
from salem_stim._estimation.mitigation import Methods, Mitigation
from salem_stim._estimation.result import Result
from salem_stim._experiment import Question

# A decoder that expects to fail in more of the shots than this would have chosen otherwise.
_MOST_NEGATIVE = 0.02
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
        ValueError: If the shapes differ, an outcome is no bit, or the confidences are NaN or look like probabilities.

    >>> rng = np.random.default_rng(1)
    >>> ratios = rng.uniform(0, 8, 20_000)
    >>> failures = rng.random(20_000) < 1 / (1 + np.exp(ratios))
    >>> (result,) = estimate_decoded(failures, 1.5 * ratios)
    >>> result.unmitigated < 0.85 and abs(result.value - 1) < 3 * result.stderr
    True
    """
    chosen = Methods.of(methods, threshold, classes, protocol)
    bits = _checked_outcomes(outcomes)
    levels, (shots, count) = to_levels(_checked_confidences(confidences, bits)), bits.shape
    blocks = np.arange(shots) * count_blocks(shots, count) // shots
    hands = dealt([levels, bits, np.zeros(shots, dtype=np.int64), blocks], HANDS)
    # All that is known of a shot's syndrome is its levels.
    run = Counted(hands, "", CommonSyndromes.of(np.ascontiguousarray(levels, dtype=np.uint16).view(np.uint8), bits))
    calibration = _calibration(hands, run.counts)
    question = Question.of(None, count, calibration._view.products)
    answers = Mitigation(question, calibration, chosen).of_recorded(run, [Exposure()] * count, is_own=True)
    results = list(answers.results(chosen.names, calibration.doubts))
    issue((doubt for result in results for doubt in result.doubts), stacklevel=2)
    return results


def _calibration(hands: list[Counts], counts: Counts) -> Calibration:
    """Its model has the observables and nothing else."""
    dem = stim.DetectorErrorModel(f"logical_observable L{len(counts.outcomes) - 1}")
    decoding = Decoding.of(dem, "table", None, Workload())
    choice = replace(decoding.choice, name="external", reason="The outcomes and confidences were given.")
    fits = [self_calibrate(counts, column, Unseen(), Exposure()) for column in range(dem.num_observables)]
    calibration = Calibration("self", (), "", "", dem, replace(decoding, choice=choice), hands[0], hands[1])
    return calibration._fitted(fits)._with_doubts(untested_doubts(decoding.view, fits))


def _checked_outcomes(outcomes: ArrayLike) -> Bools:
    array = np.asarray(outcomes)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"outcomes must be [shots] or [shots, observables], and not empty, but its shape is {array.shape}"
        )
    if array.dtype.kind not in "biuf" or len(others := array[(array != 0) & (array != 1)]):
        found = array.dtype if array.dtype.kind not in "biuf" else others[0]
        raise ValueError(f"outcomes must be bits, with 1 for the outcome -1, not {found}: for signs, pass outcomes < 0")
    return array.reshape(len(array), -1).astype(bool)


def _checked_confidences(confidences: ArrayLike, bits: Bools) -> Floats:
    array = np.asarray(confidences)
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
    return ratios
