"""Relaxation: a stored 1 fires more detectors than a stored 0, so the syndromes depend on the logical state.

Quiet shots then hold too many of the quiet state, and any value that weights shots by their syndromes is biased. Let
the two states, of shares p+ and p-, have on average g+ and g- detection events, with the asymmetry a = (g- - g+) / g.
The outcomes x show it, since with the fidelity F of each shot

    Cov(x, events) = v Cov(F, events) - 2 p+ p- a g mean(F).

The first term is what failures of the decoder give, and is known only as well as the model is. So the asymmetry and a
common factor on the model's odds of failure are inferred together, and the value is averaged over both.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from salem_core._algebra import Floats
from salem_core._characterization.self_calibrated.entries import Entries

# The prior of the asymmetry is 0, or normal with one of these widths.
_WIDTHS = np.array([0, 0.1, 0.3, 1.0])
# The prior probability that it is not 0: where single qubits hold the logical bit, and where none does.
_PRIOR_IF_EXPOSED, _PRIOR_IF_HIDDEN = 0.6, 0.005
# Below this posterior probability it is left out, and above the other it is reported.
_NEGLIGIBLE, _RECOGNIZED = 0.1, 0.99
# The logarithm of the factor on the odds has the prior of Student's t with four degrees of freedom and this width.
_LOG_ODDS, _LOG_ODDS_WIDTH = np.linspace(-4, 4, 33), 0.4
# No common factor is quite right, so the decoder's failures and their covariance are uncertain by this share.
_SHAPE_ERROR = 0.2
# A fault fires one detector at a boundary and two elsewhere.
_EVENTS_PER_FAULT = 1.6
# A decoder's failures grow as this power of the faults: 2 at distance 3, and 3 at distance 5.
_FAILURE_POWER = 2.5
# Of the bias of the surest shots, a weighted value has about this share. Each modelled bias is uncertain by the other.
_BIAS_SHARE, _BIAS_ERROR = 0.6, 0.5
# The three points and weights that integrate a normal distribution up to its fifth moment.
_NODES, _NODE_WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
_SUREST_SHARE = 0.2
_TINY = 1e-12


class Exposure(NamedTuple):
    """What is known of a run's openness to relaxation before its outcomes are seen.

    Attributes:
        is_exposed: Whether single qubits hold the logical bit, as in a repetition code.
        acceptance: The share of the shots that post-selection has kept.
    """

    is_exposed: bool = False
    acceptance: float = 1.0


class Value(NamedTuple):
    value: float
    stderr: float


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The posterior, as cases of [factor on the odds, width of the prior, node].

    Attributes:
        biases: Of a value that is weighted by the syndromes.
        unweighted, unweighted_variances: The value from the plain mean outcome, which only the failures bias.
        asymmetry: Its posterior mean.
        faults: Their mean number in a shot.
    """

    probabilities: Floats
    biases: Floats
    unweighted: Floats
    unweighted_variances: Floats
    asymmetry: float
    faults: float

    @classmethod
    def of(cls, entries: Entries, fidelities: Floats, exposure: Exposure) -> Self | None:
        """None if the shots give no reason to allow for it.

        Args:
            fidelities: Of the entries, by the model or a calibration, and not fitted to these outcomes.
        """
        shots, shares = entries.shots.sum(), entries.shots / entries.shots.sum()
        mean, events = entries.sums.sum() / shots, shares @ entries.events
        if not (offsets := entries.events - events).any() or not shares @ fidelities > _TINY:
            return None
        curves = _with_odds_times(fidelities, np.exp(_LOG_ODDS))
        overall = np.maximum(curves @ shares, _TINY)
        mixed = _mixedness(entries, fidelities)

        from_failures = np.clip(mean / overall, -1, 1) * (curves @ (shares * offsets))
        residuals = (entries.sums @ offsets / shots - from_failures)[:, None]
        noise = (entries.shots * (1 + mean**2) - 2 * mean * entries.sums) @ offsets**2 / shots**2
        unexplained = (noise + _TINY**2 + (_SHAPE_ERROR * from_failures) ** 2)[:, None]
        slopes = (-mixed / 2 * events * overall)[:, None]
        variances = unexplained + (slopes * _WIDTHS) ** 2
        prior = _PRIOR_IF_EXPOSED if exposure.is_exposed else _PRIOR_IF_HIDDEN
        log_priors = np.log(np.where(_WIDTHS, prior / np.count_nonzero(_WIDTHS), 1 - prior))
        log_priors = log_priors - 2.5 * np.log1p((_LOG_ODDS[:, None] / _LOG_ODDS_WIDTH) ** 2 / 4)
        posterior = softmax(log_priors - (residuals**2 / variances + np.log(variances)) / 2)
        if posterior[:, 1:].sum() < _NEGLIGIBLE:
            return None
        centres, widths = slopes * _WIDTHS**2 * residuals / variances, _WIDTHS * np.sqrt(unexplained / variances)
        asymmetries = centres[..., None] + widths[..., None] * _NODES
        probabilities = posterior[..., None] * _NODE_WEIGHTS

        faults, discarded = events / _EVENTS_PER_FAULT, -np.log(exposure.acceptance)
        # The surest shots lack all faults or, where there are many, about one standard deviation of them.
        of_weights = _BIAS_SHARE * mixed / 2 * asymmetries * min(faults, np.sqrt(faults))
        of_selection = mixed / 2 * asymmetries * discarded
        overall = overall[:, None, None]
        plain = np.clip(mean / overall, -1, 1)
        of_failures = mixed * (1 - overall) / 2 * _failure_asymmetry(asymmetries, plain) / overall
        errors = (1 - mean**2) / shots / overall**2 + (_SHAPE_ERROR * plain * (1 - overall) / overall) ** 2
        return cls(
            probabilities,
            of_weights + of_selection,
            mean / overall - of_failures - of_selection,
            errors + _BIAS_ERROR**2 * (of_failures**2 + of_selection**2),
            float((probabilities * asymmetries).sum()),
            float(faults + discarded),
        )

    @property
    def is_recognized(self) -> bool:
        return bool(self.probabilities[:, 1:].sum() > _RECOGNIZED)

    def mended(self, weighted: Value) -> Value:
        """From a value that trusts the syndromes. Each case takes that less its bias, or else the unweighted one."""
        variances = weighted.stderr**2 + (_BIAS_ERROR * self.biases) ** 2
        is_better = (self.unweighted_variances < variances) & (self.biases != 0)
        values = np.where(is_better, self.unweighted, weighted.value - self.biases)
        variances = np.where(is_better, self.unweighted_variances, variances)
        value = float((self.probabilities * values).sum())
        return Value(value, float(np.sqrt((self.probabilities * (variances + (values - value) ** 2)).sum())))


def _mixedness(entries: Entries, fidelities: Floats) -> float:
    """4 p+ p-, which is 1 - v^2. The surest shots or the quietest give v, whichever show more of it."""
    chosen = np.array([entries.surest(each, _SUREST_SHARE) for each in (fidelities, -entries.events)])
    values = chosen @ entries.sums / ((chosen * fidelities) @ entries.shots + _TINY)
    return 1 - min(float((values**2).max()), 1)


def _with_odds_times(fidelities: Floats, factors: Floats) -> Floats:
    """[factor, entry]. The odds of a failure are (1 - F) / (1 + F), and no decoder does worse than a coin."""
    wrong = factors[:, None] * (1 - fidelities)
    return np.maximum((1 + fidelities - wrong) / (1 + fidelities + wrong), 0)


def _failure_asymmetry(asymmetries: Floats, value: Floats) -> Floats:
    """(e- - e+) / e, for the decoder's rates of failure in the two states and in all."""
    plus, minus = (1 + value) / 2, (1 - value) / 2
    in_plus, in_minus = (np.maximum(1 + each * asymmetries, _TINY) ** _FAILURE_POWER for each in (-minus, plus))
    return (in_minus - in_plus) / (plus * in_plus + minus * in_minus)
