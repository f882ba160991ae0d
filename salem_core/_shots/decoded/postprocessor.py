"""Mitigating one observable of decoded shots: a level of confidence, and whether the decoder was wrong.

Nothing is inserted in such a shot. Its outcome is one Pauli observable, so the plan's draws are folded into a factor.
"""

from functools import cached_property

import numpy as np

from salem_core._algebra import Bools, Floats, Ints
from salem_core._channels import Characterization
from salem_core._mitigation import (
    MAX_CHANNEL_ERROR,
    Cost,
    Estimate,
    MitigationProtocol,
    NoEstimateError,
    Plan,
    SameShots,
    Tally,
    check_protocol,
    folded_plan,
    get_method,
    listed_context,
)


class Postprocessor:
    """Applies the plan for one layer, or for copies of it in a row, to the outcomes of one observable.

    Args:
        character: The label bits that flip the observable. A bit flip has only one.

    Attributes:
        classes: The class of each level.
        multipliers: For each class, what its outcomes are multiplied by.
        log_weights: For each class; minus infinity for a rejected one.
    """

    def __init__(
        self, characterization: Characterization, protocol: MitigationProtocol | None = None, character: int = 1
    ) -> None:
        (context,) = characterization._contexts
        check_protocol(characterization.method, protocol)
        self.characterization, self.protocol = characterization, protocol
        self.plan = Plan(characterization, None if protocol is None else SameShots(protocol))
        self.classes = context.classes[0]
        self.multipliers = listed_context(self.plan, 0)[1].multipliers[:, character]
        if protocol is not None:
            # A factor below 1 costs less than the draws that would amplify the noise.
            self.plan = folded_plan(self.plan, np.array([character]))
        with np.errstate(divide="ignore"):
            self.log_weights: Floats = np.log(self.plan._inversions[0].weights)

    @property
    def cost(self) -> Cost:
        return self.plan._cost

    @property
    def inverts(self) -> bool:
        return get_method(self.plan.method).inverts

    @cached_property
    def log_factors(self) -> Floats:
        """For each class; 0 where the multiplier is 0, which ``signs`` then holds."""
        return np.log(np.abs(np.where(self.multipliers == 0, 1, self.multipliers)))

    @cached_property
    def signs(self) -> Floats:
        return np.sign(self.multipliers)

    def tally_counts(self, counts: Ints) -> Tally:
        """For shots of one copy, from counts[level, whether the decoder was wrong]."""
        by_class = np.zeros((len(self.multipliers), 2))
        np.add.at(by_class, self.classes, counts)
        classes, wrong = np.indices(by_class.shape).reshape(2, -1)
        return self.tally(classes, wrong > 0, by_class.ravel())

    def tally(self, classes: Ints, wrong: Bools, counts: Floats | None = None) -> Tally:
        """For shots of one copy, from the class of each. A row may stand for ``counts`` shots."""
        outcomes = self.signs[classes] * np.where(wrong, -1.0, 1.0)
        logs = self.log_weights[classes], self.log_factors[classes]
        return self.with_errors(Tally.from_shots(*logs, outcomes[:, None], bounds=np.ones(1), counts=counts))

    def with_errors(self, tally: Tally) -> Tally:
        return tally._carrying(self.plan._channel_errors._replace(is_relative=True))

    def estimate(self, tally: Tally) -> Estimate:
        """The tally's estimate, unless the channels are too uncertain to be inverted at all."""
        check_recoverable(self.plan)
        (estimate,) = tally.estimates()
        return estimate


def check_recoverable(plan: Plan) -> None:
    if plan.sampling_error / plan._cost.volume > MAX_CHANNEL_ERROR:
        raise NoEstimateError(
            "nothing can be recovered: in every accepted class the decoder does no better than a coin, as far "
            f"as the calibration shots can tell (logical error rate {plan._cost.logical_error_rate:.3g}). The "
            "noise is too strong for this code and decoder, or the calibration has too few shots"
        )


class ChainedCopies:
    """Shots that chain several independent copies of a circuit: their running products, to which copies are added."""

    def __init__(self, processor: Postprocessor, shots: int) -> None:
        self._processor = processor
        self._rejected = np.isinf(processor.log_weights)
        self._class_counts = np.zeros((shots, len(self._rejected)), dtype=np.int64)
        self._wrong = np.zeros(shots, dtype=bool)
        self._copies_run = 0

    def extend(self, levels: Ints, wrong: Bools) -> None:
        """Both are indexed by [shot, copy]."""
        classes, (shots, count) = self._processor.classes[levels], self._class_counts.shape
        if self._processor.cost.stops_early:
            stops = self._rejected[classes]
            copies = np.where(stops.any(axis=1), stops.argmax(axis=1) + 1, levels.shape[1])
            self._copies_run += int(copies[self._running].sum())
        cells = classes + count * np.arange(shots)[:, None]
        self._class_counts += np.bincount(cells.ravel(), minlength=shots * count).reshape(shots, count)
        self._wrong ^= np.logical_xor.reduce(wrong, axis=1)

    @property
    def _running(self) -> Bools:
        """The shots that no copy has rejected."""
        return self._class_counts[:, self._rejected].sum(axis=1) == 0

    def tally(self) -> Tally:
        processor, counts, kept = self._processor, self._class_counts, ~self._rejected
        log_weights = np.where(self._running, counts[:, kept] @ processor.log_weights[kept], -np.inf)
        negations = self._wrong + counts[:, processor.signs < 0].sum(axis=1)
        outcomes = (1.0 - 2.0 * (negations % 2)) * ~counts[:, processor.signs == 0].any(axis=1)
        saved = len(counts) - self._copies_run / processor.cost.volume if processor.cost.stops_early else 0.0
        log_factors = counts @ processor.log_factors
        tally = Tally.from_shots(log_weights, log_factors, outcomes[:, None], bounds=np.ones(1), time_saved=saved)
        return processor.with_errors(tally)
