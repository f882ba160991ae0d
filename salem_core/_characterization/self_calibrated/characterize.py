"""Self-calibration: the fidelity of each level, from outcomes whose ideal value is unknown.

The syndromes do not depend on the logical state. So shots of confidence L have the mean outcome v f(L), with one value
v for all, and f tends to 1. If L is a log-likelihood ratio, f is tanh(L / 2), and a wrong model distorts that. The
distortion is fitted together with v, for several forms, and the forms are averaged by how well they fit.

Related work takes logical error rates from a decoder's confidences too: arXiv:2512.09863 and arXiv:2512.15689.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from salem_core._algebra import Floats
from salem_core._characterization.sampled.counts import DISCARDED, LEVELS, Counts
from salem_core._characterization.sampled.masses import Masses
from salem_core._characterization.self_calibrated.entries import Entries
from salem_core._characterization.self_calibrated.forms import Form, burst_forms, smooth_forms, unusualness
from salem_core._characterization.self_calibrated.reference import Reference
from salem_core._characterization.self_calibrated.temperature import PRIOR_WIDTH, Curve, Fit
from salem_core._mitigation import Estimate, NoEstimateError, Tally

# Past this error from the fit alone, the value is not worth giving.
_MAX_FIT_ERROR = 0.15
# No outcome is taken as more certain than this, or the fit would rest on the few failures of the surest shots.
_MIN_VARIANCE = 0.05
# What the fit says that the surest so many of the shots lose is uncertain by this share.
_SUREST_SHARE, _EXTRAPOLATED_SHARE = 0.1, 0.3
# The curve that chooses the classes is known exactly, and so must not dilute the errors when the two sets are pooled.
_TRAINING_SHARE = 1e-9


class Unseen(NamedTuple):
    """The fidelity under the errors that strike all shots alike, which no agreement can measure."""

    fidelity: float = 1.0
    stderr: float = 0.0


class SelfCalibrated(NamedTuple):
    """
    Attributes:
        masses: The run's shots, shared out by the fitted error rates: a set to choose classes, and one to measure them.
        is_measured: Whether the outcomes say more about the temperature than its prior does.
    """

    masses: tuple[Masses, Masses]
    is_measured: bool


def self_calibrate(counts: Counts, observable: int, unseen: Unseen, simulated: Sequence[Counts] = ()) -> SelfCalibrated:
    """If the run has no two levels that differ, all get the fidelity 0.

    Args:
        counts: Those of the run, in which an outcome of -1 counts as a wrong prediction.
        simulated: Two sets from the error model without the unseen errors, unless the confidences are its likelihoods.
    """
    entries, shots = Entries.of(counts, observable), counts.outcomes[observable].sum(axis=1).astype(float)
    if not simulated or not all(len(Entries.of(each, observable).levels) for each in simulated):
        # Post-selection may have left no simulated shot.
        reference = Reference.of_likelihoods(entries)
    else:
        reference = Reference.of_simulation(entries, *(Entries.of(each, observable) for each in simulated))
    if len(np.unique(reference.ratios)) < 2:
        return SelfCalibrated(_masses(shots, np.zeros(LEVELS), np.zeros((0, LEVELS)), np.zeros(LEVELS)), True)
    fits, weights = _fit_forms(entries, reference)
    curves = np.array([entries.by_level(fit.fidelities) for fit in fits])
    mean, roots = weights @ curves, np.sqrt(weights)[:, None]
    # The variance is the mean of those within the forms, plus that between them.
    within = roots * [entries.by_level(fit.deviation) for fit in fits]
    extrapolated = _EXTRAPOLATED_SHARE * _loss_of_surest(entries, weights @ [fit.fidelities for fit in fits]) * mean
    fitted = np.vstack([within, roots * (curves - mean), extrapolated])
    deviations = np.vstack([unseen.fidelity * fitted, unseen.stderr * mean])
    masses = _masses(shots, unseen.fidelity * mean, deviations, reference.level_errors(entries))
    return SelfCalibrated(masses, fits[0].width < PRIOR_WIDTH / 2)


def estimate_if_decided(tally: Tally) -> Estimate:
    """For the run that calibrated itself. Near the value 0 the fit is loose, but then it hardly matters."""
    estimate = tally.estimates()[0] if tally.accepted else None
    if estimate is None or not tally.channel_error * abs(estimate.value) <= _MAX_FIT_ERROR:
        raise NoEstimateError(
            "self-calibration cannot decide the value, as it must compare confident shots with doubtful ones, and this "
            "run has too few of one kind: check that the circuit is the one that was run, with its detectors in the "
            "same order; take more shots; use a stronger classifier; or calibrate on known outcomes"
        )
    # More calibration shots are no remedy here, and the error bar has the fit.
    return estimate._with_doubts(each for each in estimate.doubts if each.kind != "calibration")


def _fit_forms(entries: Entries, reference: Reference) -> tuple[list[Fit], Floats]:
    """With the posterior probability of each."""
    curve = Curve(reference.ratios, entries.shots, entries.sums, np.ones(len(entries.shots)))
    value, f = curve.means()
    # The noise of a simulated reference bends the curve as that of the outcomes does.
    from_reference = value**2 * (1 - f**2) * entries.shots.sum() / reference.shots
    curve = replace(curve, variances=1 - (1 - _MIN_VARIANCE) * (value * f) ** 2 + from_reference)
    unusual = unusualness(entries)
    # The shots of a burst weigh so little that only the best form for them is kept.
    bursts = list(burst_forms(reference.ratios, unusual))
    best = bursts[int(_weighed(curve, bursts)[1].argmax())]
    return _weighed(curve, list(smooth_forms(best.confidences, unusual)))


def _weighed(curve: Curve, forms: list[Form]) -> tuple[list[Fit], Floats]:
    fits = [replace(curve, confidences=form.confidences).fit() for form in forms]
    return fits, softmax([form.log_prior - fit.cost / 2 for form, fit in zip(forms, fits, strict=True)])


def _loss_of_surest(entries: Entries, fidelities: Floats) -> float:
    """1 - f in the surest shots. No surer ones show it, so it rests on the form of the curve alone."""
    order = np.argsort(-fidelities)
    before = np.cumsum(entries.shots[order]) - entries.shots[order]
    surest = order[before < _SUREST_SHARE * entries.shots.sum()]
    return float(1 - np.average(fidelities[surest], weights=entries.shots[surest]))


def _masses(shots: Floats, fidelities: Floats, deviations: Floats, errors: Floats) -> tuple[Masses, Masses]:
    """A level of fidelity f has the shares (1 + f) / 2 and (1 - f) / 2 of right and wrong shots."""
    halves = shots[:, None] / 2 * [1, -1]
    values = shots[:, None] / 2 + fidelities[:, None] * halves
    values[DISCARDED] = shots[DISCARDED], 0
    units, nothing = np.repeat(1.0 * (shots > 0)[:, None], 2, axis=1), np.array(0.0)
    variances = 2 * (errors[:, None] * halves) ** 2
    training = _TRAINING_SHARE * values, 0 * values, np.zeros((0, LEVELS, 2)), _TRAINING_SHARE * units
    return Masses(*training, nothing), Masses(values, variances, deviations[:, :, None] * halves, units, nothing)
