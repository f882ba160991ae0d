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
from salem_core._characterization.self_calibrated.misfit import MIN_VARIANCE, Misfit, confidence_groups
from salem_core._characterization.self_calibrated.reference import Reference
from salem_core._characterization.self_calibrated.relaxation import Exposure, Relaxation, Value
from salem_core._characterization.self_calibrated.temperature import PRIOR_WIDTH, Curve, CurveFit
from salem_core._mitigation import Estimate, NoEstimateError, Tally

# Past this error from the fit alone, the value is not worth giving.
_MAX_FIT_ERROR = 0.15
_UNDECIDED = (
    "self-calibration cannot decide the value, as it must compare confident shots with doubtful ones, and this run has "
    "too few of one kind"
)
_MAX_FITS = 3
# A loss of fewer than this many standard errors of the shots hardly matters.
_SLIGHT_LOSS = 3.0
_MIN_COMMON_FIDELITY = 0.01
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
        modelled: The fidelity of each level before the fit.
        rests_on_prior: Whether the outcomes say less about the curve than its prior does, although the curve matters.
    """

    masses: tuple[Masses, Masses]
    modelled: Floats
    rests_on_prior: bool = False


def self_calibrate(
    counts: Counts, observable: int, unseen: Unseen, exposure: Exposure, simulated: Sequence[Counts] = ()
) -> SelfCalibrated:
    """If the run has no two levels that differ, all get the fidelity 0.

    Args:
        counts: Those of the run, in which an outcome of -1 counts as a wrong prediction.
        simulated: Two sets from the error model without the unseen errors, unless the confidences are its likelihoods.
    """
    entries = Entries.of(counts, observable)
    if not simulated or not all(len(Entries.of(each, observable).levels) for each in simulated):
        # Post-selection may have left no simulated shot.
        reference = Reference.of_likelihoods(entries)
    else:
        reference = Reference.of_simulation(entries, *(Entries.of(each, observable) for each in simulated))
    return _calibrate(counts.outcomes[observable].sum(axis=1).astype(float), entries, reference, unseen, exposure)


def recalibrate(counts: Counts, observable: int, fidelities: Floats, exposure: Exposure) -> SelfCalibrated:
    """The same, starting from the fidelity that another calibration gives each level."""
    entries = Entries.of(counts, observable)
    # What the surest shots lose may be due to errors that strike all alike.
    common = max(float(fidelities[entries.levels].max()), _MIN_COMMON_FIDELITY)
    reference = Reference.of_fidelities(entries, fidelities / common * (1 + common) / 2)
    unseen = Unseen(2 * common / (1 + common), (1 - common) / 2)
    return _calibrate(counts.outcomes[observable].sum(axis=1).astype(float), entries, reference, unseen, exposure)


def estimate_if_decided(tally: Tally, relaxation: Relaxation | None = None) -> Estimate:
    """For the run that calibrated itself. Near the value 0 the fit is loose, but then it hardly matters."""
    if not tally.accepted:
        raise NoEstimateError(_UNDECIDED)
    (estimate,) = tally.estimates()
    fit_error = tally.channel_error * abs(estimate.value)
    if relaxation is not None and np.isfinite(estimate.stderr):
        value, stderr = relaxation.mended(Value(estimate.value, estimate.stderr))
        estimate, fit_error = replace(estimate, value=value, stderr=stderr), min(fit_error, stderr)
    if not fit_error <= _MAX_FIT_ERROR:
        raise NoEstimateError(_UNDECIDED)
    # More calibration shots are no remedy here, and the error bar has the fit.
    return estimate._with_doubts(each for each in estimate.doubts if each.kind != "calibration")


def _calibrate(
    shots: Floats, entries: Entries, reference: Reference, unseen: Unseen, exposure: Exposure
) -> SelfCalibrated:
    """``shots`` are by level, with the discarded ones."""
    modelled = np.tanh(reference.ratios / 2)
    before = unseen.fidelity * entries.by_level(modelled)
    if len(np.unique(reference.ratios)) < 2:
        return SelfCalibrated(_masses(shots, np.zeros(LEVELS), np.zeros((0, LEVELS)), np.zeros(LEVELS)), before)
    relaxation = Relaxation.of(entries, before[entries.levels], exposure)
    # The fit would take relaxation for failures of the decoder.
    relaxes = relaxation is not None and relaxation.is_recognized
    fits, weights, misfit = _unfitted(entries, reference) if relaxes else _fit(entries, reference)
    fidelities = misfit.corrected()
    # The variance is the mean of those within the forms, plus that between them.
    changes = [(fit.deviation, fit.fidelities - misfit.fidelities) for fit in fits]
    of_forms = [np.sqrt(w) * misfit.carried(each) for w, pair in zip(weights, changes, strict=True) for each in pair]
    of_all = np.hypot(misfit.relative_error, _extrapolation_error(entries, modelled, fidelities, misfit.spread))
    fitted, mean = np.array([*map(entries.by_level, [*of_forms, of_all * fidelities])]), entries.by_level(fidelities)
    deviations = np.vstack([unseen.fidelity * fitted, unseen.stderr * mean])
    masses = _masses(shots, unseen.fidelity * mean, deviations, reference.level_errors(entries))
    is_loose = fits[0].width >= PRIOR_WIDTH / 2 and not (misfit.spread or relaxes)
    is_slight = 1 - np.average(modelled, weights=entries.shots) < _SLIGHT_LOSS / np.sqrt(entries.shots.sum())
    return SelfCalibrated(masses, before, is_loose and not is_slight)


def _fit(entries: Entries, reference: Reference) -> tuple[list[CurveFit], Floats, Misfit]:
    """The forms with their posterior probabilities, and what their mean leaves.

    A misfit lowers the weight of the doubtful shots, which changes the curve and so the misfit.
    """
    groups = confidence_groups(entries, reference.ratios)
    added: Floats = np.zeros(len(entries.shots))
    for attempt in range(_MAX_FITS):
        fits, weights = _fit_forms(entries, reference, added)
        misfit = Misfit.of(entries, groups, weights @ [fit.fidelities for fit in fits], was_found=attempt > 0)
        if not misfit.spread:
            break
        added = misfit.outcome_variances
    return fits, weights, misfit


def _unfitted(entries: Entries, reference: Reference) -> tuple[list[CurveFit], Floats, Misfit]:
    """The model's own curve, with the error that the prior gives it."""
    fit = Curve(reference.ratios, entries.shots, 0 * entries.sums, np.ones(len(entries.shots))).fit()
    return [fit], np.ones(1), Misfit(entries, confidence_groups(entries, reference.ratios), fit.fidelities)


def _fit_forms(entries: Entries, reference: Reference, added: Floats) -> tuple[list[CurveFit], Floats]:
    """With the posterior probability of each. The variances of the outcomes are larger by those that are ``added``."""
    curve = Curve(reference.ratios, entries.shots, entries.sums, 1 + added)
    value, f = curve.means()
    # The noise of a simulated reference bends the curve as that of the outcomes does.
    from_reference = value**2 * (1 - f**2) * entries.shots.sum() / reference.shots
    curve = replace(curve, variances=1 - (1 - MIN_VARIANCE) * (value * f) ** 2 + from_reference + added)
    unusual = unusualness(entries)
    # The shots of a burst weigh so little that only the best form for them is kept.
    bursts = list(burst_forms(reference.ratios, unusual))
    best = bursts[int(_weighed(curve, bursts)[1].argmax())]
    return _weighed(curve, list(smooth_forms(best.confidences, unusual)))


def _weighed(curve: Curve, forms: list[Form]) -> tuple[list[CurveFit], Floats]:
    fits = [replace(curve, confidences=form.confidences).fit() for form in forms]
    return fits, softmax([form.log_prior - fit.cost / 2 for form, fit in zip(forms, fits, strict=True)])


def _extrapolation_error(entries: Entries, modelled: Floats, fitted: Floats, spread: float) -> float:
    """No surer shots show what the surest ones lose, so that rests on the form of the curve alone."""
    surest = entries.surest(fitted, _SUREST_SHARE)
    before, after = (1 - np.average(each, weights=entries.shots * surest) for each in (modelled, fitted))
    return float(max(_EXTRAPOLATED_SHARE * after, min(spread, 1) * max(before, after)))


def _masses(shots: Floats, fidelities: Floats, deviations: Floats, errors: Floats) -> tuple[Masses, Masses]:
    """A level of fidelity f has the shares (1 + f) / 2 and (1 - f) / 2 of right and wrong shots."""
    halves = shots[:, None] / 2 * [1, -1]
    values = shots[:, None] / 2 + fidelities[:, None] * halves
    values[DISCARDED] = shots[DISCARDED], 0
    units, nothing = np.repeat(1.0 * (shots > 0)[:, None], 2, axis=1), np.array(0.0)
    variances = 2 * (errors[:, None] * halves) ** 2
    training = _TRAINING_SHARE * values, 0 * values, np.zeros((0, LEVELS, 2)), _TRAINING_SHARE * units
    return Masses(*training, nothing), Masses(values, variances, deviations[:, :, None] * halves, units, nothing)
