"""The outcome of one method for one observable."""

from dataclasses import dataclass

from salem_core import Estimate, NoEstimateError, Tally
from salem_core._mitigation import exp_or_inf, get_method
from salem_core._shots import Postprocessor
from salem_stim._classifiers import Choice


@dataclass(frozen=True, kw_only=True)
class Result:
    """What one method gives for one observable.

    Attributes:
        method: Its name in ``METHODS``.
        observable: Its index in the circuit.
        estimate: None if nothing can be recovered; ``warnings`` then says why.
        shots: All shots, rejected ones included.
        unmitigated: The value with error correction alone, from the same shots.
        logical_error_rate: For one copy of the circuit, as calibrated.
        overhead: The predicted overhead: in shots, or in QPU time for ``inv-msrej``.
        blowup_rate: The logarithm of ``overhead``, divided by the expected number of logical errors in a shot.
        saving: The overhead of ``extlem`` divided by this method's; None for the biased methods.
        classifier: The name of the one that was used.
        classifier_reason: Why it was chosen.
        warnings: Reasons to distrust the result, those of the calibration included.

    >>> import stim
    >>> from salem_stim import estimate
    >>> circuit = stim.Circuit("X_ERROR(0.1) 0 1\\nM 0 1\\nDETECTOR rec[-1] rec[-2]\\nOBSERVABLE_INCLUDE(0) rec[-1]")
    >>> (result,) = estimate(circuit, 10_000, seed=1, workers=1)
    >>> result.method, result.shots, result.saving > 1
    ('fine', 10000, True)
    """

    method: str
    observable: int
    estimate: Estimate | None
    shots: int
    unmitigated: float
    logical_error_rate: float
    overhead: float
    blowup_rate: float
    saving: float | None
    classifier: str
    classifier_reason: str
    warnings: tuple[str, ...]

    @property
    def value(self) -> float:
        """The estimate's value. Like ``stderr``, it raises ``NoEstimateError`` if there is none."""
        return self._estimate().value

    @property
    def stderr(self) -> float:
        """One standard error, that of the calibration included."""
        return self._estimate().stderr

    def _estimate(self) -> Estimate:
        if self.estimate is None:
            raise NoEstimateError(self.warnings[-1])
        return self.estimate


def make_result(
    observable: int,
    processor: Postprocessor,
    tally: Tally,
    *,
    unmitigated: Tally,
    extlem: Postprocessor,
    choice: Choice,
    warnings: tuple[str, ...],
) -> Result:
    cost = processor.cost
    try:
        estimate = processor.estimate(tally)
        own = estimate.warnings
    except NoEstimateError as error:
        estimate, own = None, (str(error),)
    return Result(
        method=cost.method,
        observable=observable,
        estimate=estimate,
        shots=tally.shots,
        unmitigated=unmitigated.estimates()[0].value,
        logical_error_rate=float(cost.logical_error_rate),
        overhead=cost.overhead,
        blowup_rate=float(cost.blowup_rate),
        saving=exp_or_inf(extlem.cost.log_overhead - cost.log_overhead) if get_method(cost.method).inverts else None,
        classifier=choice.name,
        classifier_reason=choice.reason,
        warnings=(*warnings, *(f"{cost.method}, observable {observable}: {each}" for each in own)),
    )
