"""What a recorded run says about its own calibration and its own shots."""

from collections.abc import Iterator, Sequence

import numpy as np

from salem_core._characterization import DISCARDED, CommonSyndromes, Counts, Exposure, describe_mismatch
from salem_core._doubts import Doubt
from salem_core._shots import Postprocessor, Review
from salem_stim._calibration import Calibration

# For each test, over all observables.
_FALSE_ALARMS = 5e-4
_SELF_CALIBRATE = 'self-calibrate this run (--self-calibrate, or calibration="self")'
_KNOWN_SHOTS = "calibrate on recorded shots of known outcome"
_SAY_SELECTED = "say so with postselect if these shots were post-selected"
_MIXED_UP = "check that all of a row comes from one shot, and that the decoder has the circuit that was run"
_OTHER_UNIT = (
    "check that each confidence belongs to its own shot, and is the natural logarithm of its odds, with no cap or "
    "offset (divide decibels by 4.34)"
)

EXTERNAL = "external"
"""The name of the classifier where the user gives its outcomes and confidences."""


def review_run(
    calibration: Calibration,
    counts: Counts,
    common: CommonSyndromes,
    finest: Sequence[Postprocessor],
    exposures: dict[int, Exposure],
    is_own: bool,
    is_known: bool,
) -> dict[int, Review]:
    """
    Args:
        finest: The processor of the method ``fine`` for each of the calibration's observables.
        exposures: Of those that were asked for.
        is_own: Whether these shots calibrated themselves.
        is_known: Whether the circuit fixes every outcome that was asked for, so that other shots could calibrate it.
    """
    mismatch, modelled = None if is_own else _mismatch(calibration, counts), calibration._modelled
    return {
        column: Review(
            name=calibration.observables[column],
            counts=counts,
            observable=column,
            common=common,
            samples=calibration._samples(column),
            finest=finest[column],
            is_own=is_own,
            modelled=modelled[column] if is_own and modelled is not None else None,
            mismatch=mismatch,
            remedy=_own_remedy(calibration) if is_own else _remedy(calibration, counts, column, is_known),
            if_undecided=_if_undecided(calibration, counts, column),
            exposure=exposure,
            false_alarms=_FALSE_ALARMS / len(exposures),
        )
        for column, exposure in exposures.items()
    }


def syndrome_doubts(calibration: Calibration, counts: Counts, is_known: bool) -> Iterator[Doubt]:
    """For simulated shots, which are not reviewed."""
    if mismatch := _mismatch(calibration, counts):
        message = f"{mismatch}. The mitigated values are probably biased beyond their error bars"
        yield Doubt("model-mismatch", f"{message}; {_remedy(calibration, counts, 0, is_known)}")


def _mismatch(calibration: Calibration, counts: Counts) -> str | None:
    difference = describe_mismatch(calibration._training + calibration._counts, counts)
    reference = "the noise model" if _is_modelled(calibration) else "those of the calibration"
    return difference and f"the observed syndromes disagree with {reference}: {difference}"


def _remedy(calibration: Calibration, counts: Counts, column: int, is_known: bool) -> str:
    """For a calibration from other shots. Shots that are all alike cannot calibrate themselves."""
    ways = [] if _are_alike(counts, column) else [_SELF_CALIBRATE]
    if calibration._view.postselected and not counts.outcomes[column, DISCARDED].any():
        ways.insert(0, "give the discarded shots too, if these were post-selected before they were saved")
    elif not (calibration._view.postselected or counts.events[1]):
        ways.insert(0, _SAY_SELECTED)
    ways += [_KNOWN_SHOTS] if is_known and _is_modelled(calibration) else []
    return ", or ".join(ways) or "calibrate again, for the device and the selection that gave these shots"


def _own_remedy(calibration: Calibration) -> str:
    return _OTHER_UNIT if calibration.classifier == EXTERNAL else _MIXED_UP


def _if_undecided(calibration: Calibration, counts: Counts, column: int) -> str:
    are_alike = _are_alike(counts, column)
    if calibration.classifier == EXTERNAL:
        return "give confidences that tell the shots apart" if are_alike else f"{_OTHER_UNIT}; or take more shots"
    if not are_alike:
        return (
            "check that the decoder has the circuit that was run, with its detectors in the same order; take more "
            "shots; or use another calibration"
        )
    way = "post-select fewer detectors" if calibration._view.postselected else "take more shots, with none filtered out"
    return f"all kept shots are equally confident, so {way}, or use another calibration"


def _are_alike(counts: Counts, column: int) -> bool:
    """Whether the kept shots all have one confidence."""
    return bool(np.count_nonzero(np.delete(counts.outcomes[column], DISCARDED, axis=0).sum(axis=1)) < 2)


def _is_modelled(calibration: Calibration) -> bool:
    return calibration.source in ("circuit", "dem")
