"""What a recorded run says about its own calibration and its own shots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from salem_core._characterization import Agreement, ClassValue, Counts, describe_mismatch
from salem_core._doubts import Doubt, remark
from salem_core._shots import Blocks, Postprocessor
from salem_stim._calibration import Calibration

# For each test, over all observables.
_FALSE_ALARMS = 5e-4
_SELF_CALIBRATE = 'self-calibrate (--self-calibrate, or calibration="self")'
_REMEDIES = {
    "recorded": f"interleave the calibration shots with the others, or {_SELF_CALIBRATE}",
    "self": "use a stronger classifier, or a model with all kinds of error, which a noiseless circuit gets",
}
_MODEL_REMEDY = f"{_SELF_CALIBRATE}, or calibrate on recorded shots of known outcome"


class Checked(NamedTuple):
    """Of one observable.

    Attributes:
        widening: The factor on its error bar, for correlated shots.
    """

    widening: float = 1.0
    classes: tuple[ClassValue, ...] = ()
    doubts: tuple[Doubt, ...] = ()


def check_run(
    calibration: Calibration, counts: Counts, finest: Sequence[Postprocessor], columns: Sequence[int]
) -> dict[int, Checked]:
    """``finest`` has the processor of the method ``fine`` for each observable."""
    return {each: _check(calibration, counts, finest[each], each, _FALSE_ALARMS / len(columns)) for each in columns}


def syndrome_doubts(calibration: Calibration, counts: Counts) -> Iterator[Doubt]:
    if difference := describe_mismatch(calibration._training + calibration._counts, counts):
        is_modelled = calibration.source not in _REMEDIES
        reference = "the noise model" if is_modelled else "those of the calibration"
        yield Doubt(
            "model-mismatch",
            f"the observed syndromes disagree with {reference}: {difference}. The mitigated values are probably "
            f"biased beyond their error bars; {_MODEL_REMEDY if is_modelled else _REMEDIES['recorded']}",
        )


def _check(calibration: Calibration, counts: Counts, processor: Postprocessor, column: int, alarms: float) -> Checked:
    name, doubts = calibration.observables[column], []
    blocks = Blocks.of(processor, counts.blocks(column))
    widening = blocks.widening(alarms) if blocks else 1.0
    if blocks and (quarters := blocks.drift(alarms)) is not None:
        doubts.append(
            remark(
                "drift",
                f"the value of {name} drifts along the shots, whose quarters give "
                f"{', '.join(f'{value:.3f}' for value in quarters)}. The result is their mean",
            )
        )
    if widening > 1:
        doubts.append(
            remark(
                "correlated-shots",
                f"the shots of {name} are correlated, so its error bar was widened {widening:.2f} times",
            )
        )
    agreement = Agreement.of(calibration._samples(column), counts.outcomes[column])
    if (chance := agreement.p_value(widening)) < alarms:
        doubts.append(
            Doubt(
                "model-mismatch",
                f"the classes of syndromes disagree on the value of {name} (p = {chance:.1g}), so the calibration does "
                "not "
                f"fit these shots, and the result is probably biased beyond its error bar; "
                f"{_REMEDIES.get(calibration.source, _MODEL_REMEDY)}",
            )
        )
    return Checked(widening, agreement.class_values(), tuple(doubts))
