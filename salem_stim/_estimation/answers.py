"""From the tallies of the decoded products to the results for what was asked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from salem_core import Estimate, NoEstimateError, Tally
from salem_core._algebra import Floats
from salem_core._characterization import Counts
from salem_core._doubts import Doubt, about
from salem_core._mitigation import Cost, exp_or_inf, get_method
from salem_core._shots import Blocks, DistributionProcessor, Postprocessor, Review, shot_correlations, weighted_sum
from salem_stim._calibration import Calibration
from salem_stim._estimation.result import Result
from salem_stim._estimation.simulated import Tallies
from salem_stim._experiment import Question
from salem_stim._inputs import Observable, Product


class Answer(NamedTuple):
    """An estimate, or else None; and its doubts, or else the reason."""

    estimate: Estimate | None
    doubts: tuple[Doubt, ...]
    cost: Cost


@dataclass(frozen=True, eq=False)
class Answers:
    """
    Attributes:
        processors: For each method, one for each of the calibration's observables, which are here called columns.
        joint: For each method, that of the distribution, if a joint channel gives it.
        reviews: By column, for recorded shots.
    """

    question: Question
    calibration: Calibration
    processors: dict[str, list[Postprocessor]]
    joint: dict[str, DistributionProcessor]
    counts: Counts
    tallies: Tallies
    reviews: dict[int, Review]

    def __post_init__(self) -> None:
        # Many results share their terms, and every method is compared with the same two.
        for name in ("_term", "_distribution", "_correlations"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    def results(self, methods: list[str], shared: tuple[Doubt, ...]) -> Iterator[Result]:
        """The observables of every method, and then their distributions."""
        for method in methods:
            for index, asked in enumerate(self.question.observables):
                columns = self._columns_of(asked)
                answers = [self._sum(each, asked) for each in (method, "ec", "extlem")]
                result = self._result(index, f"observable {index}", answers, shared + self._run_doubts(method, columns))
                review = self.reviews.get(columns[0]) if asked.is_product else None
                classes = review.agreement.class_values() if review else ()
                yield replace(self._bounded(result, columns), name=asked.name, classes=classes)
        for method in methods if self.question.bits else []:
            columns = [self._column[each] for each in self.question.products_of_distribution]
            doubts = self._distribution_doubts(method)
            for outcome, three in enumerate(zip(*map(self._distribution, (method, "ec", "extlem")), strict=True)):
                bits = self.question.outcome_name(outcome)
                result = self._result(outcome, "distribution", list(three), shared + doubts)
                yield replace(self._bounded(result, columns), name=f"P({bits})", outcome=bits)

    def decoded_values(self) -> dict[Product, float]:
        """Of each product, with error correction alone."""
        answers = {product: self._term("ec", self._column[product]) for product in self.question.products}
        return {product: answer.estimate.value for product, answer in answers.items() if answer.estimate}

    def _result(self, index: int, title: str, answers: list[Answer], doubts: tuple[Doubt, ...]) -> Result:
        """From the answers of the method, of ``ec`` and of ``extlem``."""
        (estimate, own, cost), unmitigated, extlem = answers
        choice, saving = self.calibration._decoding.choice, exp_or_inf(extlem.cost.log_overhead - cost.log_overhead)
        return Result(
            method=cost.method,
            observable=index,
            estimate=estimate,
            shots=next(iter(self.tallies.values())).shots,
            unmitigated=unmitigated.estimate.value if unmitigated.estimate else math.nan,
            logical_error_rate=float(cost.logical_error_rate),
            overhead=cost.overhead,
            blowup_rate=float(cost.blowup_rate),
            saving=saving if get_method(cost.method).inverts else None,
            classifier=choice.name,
            classifier_reason=choice.reason,
            warnings=(),
        )._with_doubts([*doubts, *about(f"{cost.method}, {title}", own)])

    def _bounded(self, result: Result, columns: list[int]) -> Result:
        """With an upper bound in place of a rate that rests on no failure, and without the ratios that would."""
        rates, are_bounds = self.calibration.logical_error_rates, self.calibration.rates_are_bounds
        bounds = [rates[column] for column in columns if are_bounds[column]]
        if result.logical_error_rate or not bounds:
            return result
        return replace(result, logical_error_rate=max(bounds), rate_is_bound=True, blowup_rate=math.nan, saving=None)

    def _sum(self, method: str, asked: Observable) -> Answer:
        columns = self._columns_of(asked)
        terms = [self._term(method, column) for column in columns]
        cost = max((term.cost for term in terms), key=lambda each: each.log_overhead)
        if failed := [term for term in terms if term.estimate is None]:
            return failed[0]._replace(cost=cost)
        estimate = weighted_sum(
            [term.estimate for term in terms if term.estimate],
            np.array(list(asked.coefficients.values())),
            asked.constant,
            np.array([self._tally(method, column).channel_error for column in columns]),
            *self._correlations(method, tuple(columns)),
        )
        return Answer(estimate, estimate.doubts, cost)

    def _term(self, method: str, column: int) -> Answer:
        processor, tally = self.processors[method][column], self._tally(method, column)
        review = self.reviews.get(column)
        conclude = partial(review.estimate, processor) if review else processor.estimate
        (answer,) = _answers(lambda: [conclude(tally)], 1, processor.cost)
        return answer

    def _distribution(self, method: str) -> list[Answer]:
        size = 1 << len(self.question.bits)
        if not self.question.is_joint:
            return [self._sum(method, self.question.projector(outcome)) for outcome in range(size)]
        processor, columns = self.joint[method], [self._column[each] for each in self.question.products_of_distribution]
        variances = (review.added_variance(self.processors[method][column]) for column, review in self.reviews.items())
        # A probability is the mean of all products with signs, so their errors add up to at most their mean.
        added = sum(map(math.sqrt, variances)) / size
        return _answers(lambda: processor.estimates(self.counts.joint_histogram(columns)), size, processor.cost, added)

    def _correlations(self, method: str, columns: tuple[int, ...]) -> tuple[Floats | None, Floats | None]:
        """Between the terms' shot noise, and between the errors of their calibration."""
        if len(columns) == 1:
            return None, None
        blocks = [Blocks.of(self.processors[method][column], self.counts.blocks(column)) for column in columns]
        of_shots = shot_correlations([each for each in blocks if each]) if all(blocks) else None
        calibration = self.calibration
        return of_shots, None if calibration._masses else calibration._counts.failure_correlations(columns)

    def _tally(self, method: str, column: int) -> Tally:
        return self.tallies[self.processors[method][column]]

    def _run_doubts(self, method: str, columns: list[int]) -> tuple[Doubt, ...]:
        reviewed, processors = columns if self.reviews else [], self.processors[method]
        return tuple(doubt for column in reviewed for doubt in self.reviews[column].doubts(processors[column]))

    def _distribution_doubts(self, method: str) -> tuple[Doubt, ...]:
        """Every product that was reviewed is one of the distribution's, but a joint channel needs none of them."""
        doubts = self._run_doubts(method, list(self.reviews))
        if not get_method(method).inverts or len(self.reviews) == (1 << len(self.question.bits)) - 1:
            return doubts
        return (*doubts, *(doubt for review in self.reviews.values() for doubt in review.unreviewed_products()))

    def _columns_of(self, asked: Observable) -> list[int]:
        return [self._column[product] for product in asked.coefficients]

    @cached_property
    def _column(self) -> dict[Product, int]:
        return {product: column for column, product in enumerate(self.calibration._view.products)}


def _answers(estimates: Callable[[], list[Estimate]], count: int, cost: Cost, added_error: float = 0.0) -> list[Answer]:
    try:
        return [
            Answer(replace(each, stderr=math.hypot(each.stderr, added_error)), each.doubts, cost)
            for each in estimates()
        ]
    except NoEstimateError as error:
        return [Answer(None, (Doubt("no-estimate", str(error)),), cost)] * count
