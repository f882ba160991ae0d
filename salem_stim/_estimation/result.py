"""The outcome of one method for one observable."""

from dataclasses import dataclass, field

from salem_core import Estimate, NoEstimateError
from salem_core._characterization import ClassValue
from salem_core._doubts import Doubted, is_trusted


@dataclass(frozen=True, kw_only=True)
class Result(Doubted):
    """What one method gives for one observable, or for one outcome of a distribution.

    For a sum of products, the error rate and the costs are those of its costliest term.

    Attributes:
        method: Its name in ``METHODS``.
        observable: Its index among those that were asked for, which by default are the circuit's. For an outcome, it
            is the number whose bit i is the distribution's observable i.
        name: Such as ``"L0"``, ``"0.5*L0 - L1*L2"`` or ``"P(01)"``.
        outcome: For a probability, its bits, with the lowest observable first; otherwise None.
        classes: For one product on recorded shots, what each class of syndromes says that its value is.
        estimate: None if nothing can be recovered; ``warnings`` then says why.
        shots: All shots, rejected ones included.
        unmitigated: The value with error correction alone, from the same shots.
        logical_error_rate: For one copy of the circuit, as calibrated.
        rate_is_bound: Whether the calibration saw no failure. ``logical_error_rate`` is then an upper bound, at 95%
            confidence, ``blowup_rate`` is NaN and ``saving`` is None.
        overhead: The predicted overhead: in shots, or in QPU time for ``inv-msrej``.
        blowup_rate: The logarithm of ``overhead``, divided by the expected number of logical errors in a shot.
        saving: The overhead of ``extlem`` divided by this method's; None for the biased methods.
        classifier: The name of the one that was used.
        classifier_reason: Why it was chosen.
        warnings: The messages of its ``doubts``, those of the calibration included.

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
    rate_is_bound: bool = False
    overhead: float
    blowup_rate: float
    saving: float | None
    classifier: str
    classifier_reason: str
    warnings: tuple[str, ...]
    name: str = ""
    outcome: str | None = None
    classes: tuple[ClassValue, ...] = field(default=(), repr=False)

    @property
    def value(self) -> float:
        """The estimate's value. Like ``stderr``, it raises ``NoEstimateError`` if there is none."""
        return self._estimate().value

    @property
    def stderr(self) -> float:
        """One standard error, that of the calibration included."""
        return self._estimate().stderr

    @property
    def trusted(self) -> bool:
        """Whether there is a value, and no doubt is larger than its error bar."""
        return self.estimate is not None and is_trusted(self.doubts, self.stderr)

    def _estimate(self) -> Estimate:
        if self.estimate is None:
            raise NoEstimateError(self.warnings[-1])
        return self.estimate
