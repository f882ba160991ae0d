"""From decoded shots to a characterization: choosing a method's classes, and measuring their channels."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from salem_core._algebra import Bools, Floats, Ints
from salem_core._channels import Characterization, Context, MeasuredChannels
from salem_core._characterization.sampled.counts import DISCARDED, LEVELS, by_class
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.sampled.partition import classes_for_rejection, classes_for_threshold, optimal_classes
from salem_core._characterization.sampled.rates import (
    Histogram,
    class_rates,
    logical_error_rate,
    pooled,
    without_discarded,
)
from salem_core._mitigation import Method, check_classes, check_threshold, get_method


class Samples(NamedTuple):
    """Two independent sets of shots of one layer: one chooses the classes, and the other measures them.

    Attributes:
        training, calibration: By [level, whether any observable was decoded wrongly].
        training_errors, calibration_errors: For several observables, the failures by [level, label - 1], where a
            label has a bit for each observable that was wrong.
        is_postselected: Whether shots can be ``DISCARDED``. Every method then rejects those, as a last class.
    """

    training: Histogram
    calibration: Histogram
    training_errors: NDArray[Any] | None = None
    calibration_errors: NDArray[Any] | None = None
    is_postselected: bool = False

    @classmethod
    def joint(cls, training: Ints, calibration: Ints) -> "Samples":
        """From counts[level, label]."""
        first, second = (np.stack([each[:, 0], each[:, 1:].sum(axis=1)], axis=1) for each in (training, calibration))
        return cls(first, second, training[:, 1:], calibration[:, 1:])

    def pooled(self) -> "Samples":
        """With all shots in the second set, for classes that no shot has helped to choose."""
        errors = self.calibration_errors
        if self.training_errors is not None and errors is not None:
            errors = errors + self.training_errors
        return self._replace(calibration=pooled(self.training, self.calibration), calibration_errors=errors)

    def kept(self, histogram: Histogram) -> Histogram:
        return without_discarded(histogram) if self.is_postselected else histogram

    @property
    def error_rate(self) -> tuple[float, float]:
        """Among the kept shots of both sets, with its standard error."""
        return logical_error_rate(self.kept(self.pooled().calibration))


def characterize_samples(
    samples: Samples, name: str, threshold: float | None = None, classes: int | None = None, repeats: int = 1
) -> Characterization:
    """Of a circuit that is one layer between noiseless ends, or ``repeats`` independent copies of it (Appendix H)."""
    method, threshold = get_method(name), check_threshold(threshold)
    most = check_classes(name, classes, threshold)
    class_of_level, rejects_last = choose_classes(samples.kept(samples.training), method, threshold, most, repeats)
    rejected = np.append(np.zeros(class_of_level.max(), dtype=bool), rejects_last)
    if samples.is_postselected:
        class_of_level[DISCARDED], rejected = len(rejected), np.append(rejected, True)
    layer = measure_channels(samples.pooled() if method.partition == "one" else samples, class_of_level, rejected)
    # There is one layer, with one context, one moment and one group.
    only = np.zeros(1, dtype=np.int32)
    return Characterization(
        name,
        threshold if method.partition == "two" else None,
        history=1,
        logical_error_rate=samples.error_rate[0],
        _fingerprint="",
        _contexts=(Context((class_of_level,), (only,), layer),),
        _context_of_layer=only,
        _moment_of_layer=only,
        _repeats=repeats,
    )


def choose_classes(
    training: Histogram, method: Method, threshold: float | None, most: int, repeats: int
) -> tuple[Ints, bool]:
    """The class of each level, the safest first, and whether the last class is rejected."""
    if method.partition == "one":
        return np.zeros(LEVELS, dtype=np.int64), False
    if method.partition == "fine":
        return optimal_classes(training), False
    if threshold is not None:
        is_bad = classes_for_threshold(training, threshold)
    elif method.rejects:
        is_bad = classes_for_rejection(training, repeats if method.mid_shot else 1)
    else:
        return optimal_classes(training, most), False
    rejects = method.rejects and bool(is_bad.any())
    if most == 2:
        return is_bad, rejects
    # The bad levels are the lowest, and stay one class. Further classes divide the others.
    return optimal_classes(training, most - 1, lowest=int(is_bad.sum())), rejects


def measure_channels(samples: Samples, class_of_level: Ints, rejected: Bools) -> MeasuredChannels:
    """From the calibration shots."""
    found = class_rates(samples.calibration, class_of_level)
    count = len(found.rates)
    errors: Floats = np.ones((count, 1))
    if samples.calibration_errors is not None:
        errors = by_class(samples.calibration_errors, class_of_level)
    channels = np.column_stack([1 - found.rates, found.rates[:, None] * _shares(errors)])
    return MeasuredChannels(
        found.probabilities.reshape(1, 1, count, 1),
        channels[:, None],
        rejected=rejected,
        rate_covariance=found.covariance,
        errors_seen=np.maximum(_errors_seen(samples, errors, class_of_level), 1),
        unseen=found.unseen,
    )


def _errors_seen(samples: Samples, errors: Floats, class_of_level: Ints) -> Floats:
    """In each class. Weighted errors count as the number of unweighted ones that have the same relative variance."""
    if not isinstance(samples.calibration, Masses):
        return errors.sum(axis=1)
    masses = samples.calibration.by_class(class_of_level)
    wrong, variances = masses.values[:, 1], masses.cell_variances[:, 1]
    return np.divide(wrong**2, variances, out=np.full(len(wrong), np.inf), where=variances > 0)


def _shares(errors: Floats) -> Floats:
    """Each row, normalized. Where no error was seen, all are equally likely."""
    filled = np.where(errors.any(axis=1, keepdims=True), errors, 1)
    return filled / filled.sum(axis=1, keepdims=True)
