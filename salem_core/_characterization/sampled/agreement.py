"""Testing a calibration against the outcomes of a run, whose value need not be known.

The syndromes do not depend on the logical state, so every class estimates the same value v: a class of fidelity f has
the mean outcome v f.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from salem_core._algebra import Floats, Ints
from salem_core._characterization.sampled.characterize import Samples
from salem_core._characterization.sampled.counts import DISCARDED, by_class
from salem_core._characterization.sampled.partition import optimal_classes
from salem_core._characterization.sampled.rates import class_rates, sign_variances

# More classes would spread a smooth disagreement too thinly to see.
_CLASSES = 10
# A smaller class has no Gaussian mean.
_MIN_SHOTS = 20


@dataclass(frozen=True, kw_only=True)
class ClassValue:
    """What one class of syndromes says by itself about an observable's value.

    Attributes:
        shots: Those of the run that fell in it.
        error_rate: Its logical error rate, as calibrated.
        raw, raw_stderr: The mean outcome of its shots.
        value, stderr: The same divided by the fidelity 1 - 2 ``error_rate``. The error includes the calibration's.

    >>> ClassValue(shots=100, error_rate=0.25, raw=0.3, raw_stderr=0.1, value=0.6, stderr=0.2).value
    0.6
    """

    shots: int
    error_rate: float
    raw: float
    raw_stderr: float
    value: float
    stderr: float


@dataclass(frozen=True, eq=False)
class Agreement:
    """A run's mean outcome in each class, beside the calibrated fidelities and their covariance.

    Attributes:
        by_level: The calibrated fidelity of each level's class.
    """

    shots: Floats
    means: Floats
    fidelities: Floats
    covariance: Floats
    by_level: Floats

    @classmethod
    def of(cls, samples: Samples, counts: Ints) -> "Agreement":
        """From the run's counts[level, whether the outcome was -1]."""
        classes = optimal_classes(samples.kept(samples.training), _CLASSES)
        count = classes.max() + 1
        classes[DISCARDED] = count
        rates, (plus, minus) = class_rates(samples.calibration, classes), by_class(counts, classes).T
        used = np.flatnonzero((plus + minus)[:count] >= _MIN_SHOTS)
        shots = (plus + minus)[used]
        fidelities, covariance = 1 - 2 * rates.rates, 4 * rates.covariance[used][:, used]
        return cls(shots, (plus - minus)[used] / shots, fidelities[used], covariance, fidelities[classes])

    def class_values(self) -> tuple[ClassValue, ...]:
        """Safest first. A class of fidelity 0 has no value, and is left out."""
        raw_stderrs, spreads = np.sqrt(sign_variances(self.means, self.shots)), np.sqrt(self.covariance.diagonal())
        rows = np.transpose([self.shots, self.fidelities, spreads, self.means, raw_stderrs]).tolist()
        return tuple(
            ClassValue(
                shots=int(shots),
                error_rate=(1 - f) / 2,
                raw=raw,
                raw_stderr=error,
                value=raw / f,
                stderr=float(np.hypot(error, raw / f * spread)) / abs(f),
            )
            for shots, f, spread, raw, error in rows
            if f
        )

    def p_value(self) -> float:
        """Of a chi-squared test that one value explains all classes."""
        f, means = self.fidelities, self.means
        if len(f) < 2 or not f.any():
            return 1.0
        value = (self.shots * f) @ means / ((self.shots * f) @ f)
        # A rare outcome that is more frequent than expected also scatters more.
        variances = sign_variances(np.minimum(np.abs(means), np.abs(value * f)), self.shots)
        precision = np.linalg.inv(np.diag(variances) + value**2 * self.covariance)
        residuals = means - f * (f @ precision @ means) / (f @ precision @ f)
        return float(chdtrc(len(f) - 1, residuals @ precision @ residuals))
