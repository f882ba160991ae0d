"""Holding a mitigated value against its own recorded shots, and turning what they contradict into error bar."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from salem_core._algebra import Floats
from salem_core._characterization import (
    DISCARDED,
    Agreement,
    Bound,
    CommonSyndromes,
    Counts,
    Entries,
    Exposure,
    Relaxation,
    Samples,
    characterize_samples,
    estimate_if_decided,
    lower_bounds,
    recalibrate,
)
from salem_core._doubts import Doubt, remark
from salem_core._mitigation import Estimate, NoEstimateError, Tally
from salem_core._shots.decoded.blocks import Blocks
from salem_core._shots.decoded.postprocessor import Postprocessor

# An error bar can cover a shift of so many standard errors. A larger one is a known bias.
_COVERED = 2.0
# Under relaxation, the log-odds of the quiet shots' outcome move by at most this for each fault in a mean shot.
_LOG_ODDS_PER_FAULT = 3.0
# The decoder may lose so many times what its model expects, and this much more of the value.
_LOSS_FACTOR, _LOSS_MARGIN = 4.0, 0.05


@dataclass(frozen=True, eq=False)
class Review:
    """Of one observable of a recorded run.

    Attributes:
        samples, finest: Its calibration, and the method ``fine`` for that.
        modelled: The fidelity of each level before any fit to these outcomes, if the run calibrated itself.
        mismatch: How the run's syndromes differ from those of the calibration, if they do.
        remedy: What to do about a calibration that does not fit.
        if_undecided: What to do if self-calibration gives no value.
        false_alarms: The chance of one, for each test.
    """

    name: str
    counts: Counts
    observable: int
    common: CommonSyndromes
    samples: Samples
    finest: Postprocessor
    is_own: bool
    modelled: Floats | None
    mismatch: str | None
    remedy: str
    if_undecided: str
    exposure: Exposure
    false_alarms: float

    def estimate(self, processor: Postprocessor, tally: Tally) -> Estimate:
        """A method's estimate, with all that the review adds to it.

        Raises:
            NoEstimateError: If nothing can be recovered.
        """
        if not processor.inverts:
            return _widened(processor.estimate(tally), self.scatter)
        if processor.protocol is not None:
            # It aims at another value than the ideal one, but the same misfit moves it.
            found = self._decided(tally) if self.is_own else processor.estimate(tally)
            return _widened(found, self.added_variance(processor))
        found = self._concluded(processor, tally)
        return _widened(found, self.scatter + self._misfit_variance(found))

    def doubts(self, processor: Postprocessor) -> tuple[Doubt, ...]:
        """A method that inverts nothing does not depend on the calibration."""
        if not processor.inverts:
            return tuple(self._order_doubts())
        is_corrected = self.is_own and processor.protocol is None
        return (*self._order_doubts(), *self._relaxation_doubts(is_corrected), *self._misfit_doubts)

    @cached_property
    def agreement(self) -> Agreement:
        return Agreement.of(self.samples, self.counts.outcomes[self.observable])

    def added_variance(self, processor: Postprocessor) -> float:
        """All that the review finds for its method under inversion, as a variance about the value of that tally."""
        if not processor.inverts:
            return self.scatter
        inverting = Postprocessor(processor.characterization)
        tally = inverting.tally_counts(self.counts.outcomes[self.observable])
        try:
            found = self._concluded(inverting, tally)
        except NoEstimateError:
            return self.scatter
        (plain,) = tally.estimates()
        by_relaxation = (found.value - plain.value) ** 2 + max(found.stderr**2 - plain.stderr**2, 0)
        return self.scatter + self._misfit_variance(found) + by_relaxation

    def unreviewed_products(self) -> Iterator[Doubt]:
        """For a joint distribution. A misfit may hardly move this observable, as at the value 0, and yet a product."""
        if self._needs_second_opinion:
            yield Doubt(
                "model-mismatch",
                "the calibration does not fit these shots, and the error bars of the distribution do not cover what "
                f"that does to the products of its observables: ask for each product too, or {self.remedy}",
            )

    def _concluded(self, processor: Postprocessor, tally: Tally) -> Estimate:
        return self._decided(tally, self._relaxation) if self.is_own else processor.estimate(tally)

    def _decided(self, tally: Tally, relaxation: Relaxation | None = None) -> Estimate:
        try:
            return estimate_if_decided(tally, relaxation)
        except NoEstimateError as error:
            raise NoEstimateError(f"{error}: {self.if_undecided}") from None

    @cached_property
    def _fine(self) -> Estimate | None:
        try:
            return self._concluded(self.finest, self.finest.tally_counts(self.counts.outcomes[self.observable]))
        except NoEstimateError:
            return None

    @cached_property
    def _blocks(self) -> Blocks | None:
        """None if the shots have no order."""
        return Blocks.of(self.finest, self.counts.blocks(self.observable)) if self.common.is_ordered else None

    @cached_property
    def scatter(self) -> float:
        return self._blocks.scatter(self.false_alarms) if self._blocks else 0.0

    @cached_property
    def _relaxation(self) -> Relaxation | None:
        if self.counts.by_events is None or not len((entries := Entries.of(self.counts, self.observable)).levels):
            return None
        fidelities = self.agreement.by_level if self.modelled is None else self.modelled
        return Relaxation.of(entries, fidelities[entries.levels], self.exposure)

    @property
    def _relaxes(self) -> bool:
        return self._relaxation is not None and self._relaxation.is_recognized

    @cached_property
    def _complaints(self) -> list[str]:
        """What speaks against a calibration from elsewhere."""
        if self.is_own:
            return []
        found = [self.mismatch] if self.mismatch else []
        if (chance := self.agreement.p_value()) < self.false_alarms:
            found.append(f"the classes of syndromes disagree on the value of {self.name} (p = {chance:.1g})")
        return found

    @cached_property
    def _second_opinion(self) -> Estimate | None:
        """The value by self-calibration, starting from the calibration that was given."""
        if self.counts.by_events is None or not len(Entries.of(self.counts, self.observable).levels):
            return None
        masses = recalibrate(self.counts, self.observable, self.agreement.by_level, self.exposure).masses
        samples = Samples(*masses, is_postselected=self.samples.is_postselected)
        tally = Postprocessor(characterize_samples(samples, "fine")).tally_counts(self.counts.outcomes[self.observable])
        try:
            return estimate_if_decided(tally, self._relaxation)
        except NoEstimateError:
            return None

    @property
    def _needs_second_opinion(self) -> bool:
        return not self.is_own and (bool(self._complaints) or self._relaxes)

    def _misfit_variance(self, found: Estimate) -> float:
        """By the second opinion, and then by the bounds."""
        variance = 0.0
        if self._needs_second_opinion and (other := self._second_opinion):
            variance = (found.value - other.value) ** 2 + max(other.stderr**2 - found.stderr**2, 0)
        size, stderr = abs(found.value), math.sqrt(found.stderr**2 + self.scatter + variance)
        # Failures that a calibration lacks can look like relaxation, so its error bar covers both readings.
        bound = self._bound if self.is_own else max(self._bounds)
        if bound.size - size > stderr:
            variance = max(variance, (abs(bound.mean) - size) ** 2)
        elif size - 1 > (_COVERED + 1) * stderr:
            variance += (size - 1) ** 2
        return variance

    @cached_property
    def _bounds(self) -> list[Bound]:
        return lower_bounds(self.counts, self.observable, self.common)

    @cached_property
    def _bound(self) -> Bound:
        """The strongest. Relaxation leaves only that of the commonest syndrome, and weakens it."""
        if self._relaxation is None or not self._relaxes:
            return max(self._bounds)
        commonest, allowance = self._bounds[0], _LOG_ODDS_PER_FAULT * self._relaxation.faults / 2
        return commonest._replace(size=math.tanh(math.atanh(commonest.size) - allowance))

    def _order_doubts(self) -> Iterator[Doubt]:
        if self.common.is_sorted:
            yield remark("drift", "the shots are sorted, as in a table of counts, so they were not tested for drift")
        if self._blocks is None:
            return
        added = f"That scatter adds {math.sqrt(self.scatter):.1g} to its error bar"
        if (quarters := self._blocks.drift(self.false_alarms)) is not None:
            yield remark(
                "drift",
                f"the value of {self.name} drifts along the shots, whose quarters give "
                f"{', '.join(f'{value:.3f}' for value in quarters)}. The result is their mean. {added}",
            )
        elif self._blocks.are_correlated(self.false_alarms):
            yield remark("correlated-shots", f"the shots of {self.name} are correlated. {added}")

    @cached_property
    def _misfit_doubts(self) -> tuple[Doubt, ...]:
        return (*self._calibration_doubts(), *self._bound_doubts(), *self._loss_doubts())

    def _relaxation_doubts(self, is_corrected: bool) -> Iterator[Doubt]:
        if self._relaxation is not None and self._relaxes:
            noisier = "-1" if self._relaxation.asymmetry > 0 else "+1"
            done = "The value was corrected for that" if is_corrected else "The value is not corrected for that"
            yield remark(
                "relaxation",
                f"the state with {self.name} = {noisier} fires more detectors than the other, as under relaxation, so "
                f"the syndromes depend on the logical state. {done}, and its error bar is wider. The cure is to flip "
                "the logical state at random in each shot; if that was done, check how the data undoes the flips",
            )

    def _calibration_doubts(self) -> Iterator[Doubt]:
        if not self._needs_second_opinion:
            return
        fine, other = self._fine, self._second_opinion
        problem = ", and ".join(self._complaints) or "the calibration does not allow for relaxation"
        if fine is None or other is None:
            message = f"{problem}. These shots cannot show how far that moves {self.name}; {self.remedy}"
            yield Doubt("model-mismatch", message)
            return
        shown = f"By themselves the shots give {self.name} = {other.value:.4f} +- {other.stderr:.4f}"
        if abs(fine.value - other.value) > _COVERED * math.hypot(fine.stderr, other.stderr):
            message = f"{problem}. {shown}, so the result is biased, and its error bar was widened; {self.remedy}"
            yield Doubt("model-mismatch", message)
        elif self._complaints:
            yield remark("model-mismatch", f"{problem}. {shown}, and the error bar was widened to cover that")

    def _bound_doubts(self) -> Iterator[Doubt]:
        if (fine := self._fine) is None or (self._needs_second_opinion and not self._is_covered):
            return
        stderr, bound, remedy = math.sqrt(fine.stderr**2 + self.scatter), self._bound, self.remedy
        if bound.size - abs(fine.value) > _COVERED * stderr:
            yield Doubt(
                "bound",
                f"{bound.witness} alone give {self.name} a size of at least {bound.size:.4f}, which no model can "
                f"lower, and the result has {abs(fine.value):.4f}; {remedy}",
            )
        elif abs(fine.value) - 1 > 2 * _COVERED * stderr:
            yield Doubt("bound", f"the result for {self.name} has a size of {abs(fine.value):.4f}, above 1; {remedy}")

    @property
    def _is_covered(self) -> bool:
        return not any(each.size for each in self._calibration_doubts())

    def _loss_doubts(self) -> Iterator[Doubt]:
        """Errors that the model lacks may also strike where no syndrome shows them, so there must not be too many."""
        if (fine := self._fine) is None or self.modelled is None or self._relaxes:
            return
        kept = self.counts.outcomes[self.observable] * (np.arange(len(self.modelled)) != DISCARDED)[:, None]
        decoded = (kept[:, 0] - kept[:, 1]).sum() / kept.sum()
        expected = 1 - np.average(self.modelled, weights=kept.sum(axis=1))
        size = abs(fine.value) - _COVERED * fine.stderr
        if size > 0 and size - abs(decoded) > size * (_LOSS_FACTOR * expected + _LOSS_MARGIN):
            yield Doubt(
                "model-mismatch",
                f"the decoder gets {self.name} wrong in {(1 - decoded / fine.value) / 2:.1%} of the shots, where its "
                f"model expects {expected / 2:.1%}, so the model lacks the errors that matter; {self.remedy}",
            )


def _widened(estimate: Estimate, variance: float) -> Estimate:
    return replace(estimate, stderr=math.sqrt(estimate.stderr**2 + variance)) if variance else estimate
