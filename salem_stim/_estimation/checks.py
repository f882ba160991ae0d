"""What a recorded run says about its own calibration and its own shots."""

from collections.abc import Iterator, Sequence

from salem_core._characterization import CommonSyndromes, Counts, Exposure, describe_mismatch
from salem_core._doubts import Doubt
from salem_core._shots import Postprocessor, Review
from salem_stim._calibration import Calibration

# For each test, over all observables.
_FALSE_ALARMS = 5e-4
_SELF_CALIBRATE = 'self-calibrate this run (--self-calibrate, or calibration="self")'


def review_run(
    calibration: Calibration,
    counts: Counts,
    common: CommonSyndromes,
    finest: Sequence[Postprocessor],
    exposures: dict[int, Exposure],
    is_own: bool,
) -> dict[int, Review]:
    """
    Args:
        finest: The processor of the method ``fine`` for each of the calibration's observables.
        exposures: Of those that were asked for.
        is_own: Whether these shots calibrated themselves.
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
            remedy=_remedy(calibration),
            exposure=exposure,
            false_alarms=_FALSE_ALARMS / len(exposures),
        )
        for column, exposure in exposures.items()
    }


def syndrome_doubts(calibration: Calibration, counts: Counts) -> Iterator[Doubt]:
    """For simulated shots, which are not reviewed."""
    if mismatch := _mismatch(calibration, counts):
        message = f"{mismatch}. The mitigated values are probably biased beyond their error bars"
        yield Doubt("model-mismatch", f"{message}; {_remedy(calibration)}")


def _mismatch(calibration: Calibration, counts: Counts) -> str | None:
    difference = describe_mismatch(calibration._training + calibration._counts, counts)
    reference = "the noise model" if _is_modelled(calibration) else "those of the calibration"
    return difference and f"the observed syndromes disagree with {reference}: {difference}"


def _remedy(calibration: Calibration) -> str:
    return _SELF_CALIBRATE + ", or calibrate on recorded shots of known outcome" * _is_modelled(calibration)


def _is_modelled(calibration: Calibration) -> bool:
    return calibration.source in ("circuit", "dem")
