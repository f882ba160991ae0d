"""The results of one task, in the form that ``estimate`` gives."""

import math
from collections.abc import Iterator
from dataclasses import replace

import sinter

from salem_core import Estimate, NoEstimateError
from salem_core._characterization import characterize_samples
from salem_core._doubts import Doubt, about
from salem_core._mitigation import exp_or_inf, get_method
from salem_core._shots import Postprocessor
from salem_stim._estimation import Methods, Result
from salem_stim._sinter.counts import TaskCounts

# With no failure in N shots, the rate is below this many over N at 95% confidence.
_UNSEEN_FAILURES = 3


def task_results(stats: sinter.TaskStats, methods: Methods) -> list[Result]:
    """For each observable, and within it for each method. The overhead includes the shots that were discarded."""
    counts, discarding = TaskCounts.of(stats), math.log(stats.shots / (stats.shots - stats.discards))
    return [result for each in counts.observables for result in _results(counts, each, methods, discarding)]


def _results(counts: TaskCounts, observable: int, methods: Methods, discarding: float) -> Iterator[Result]:
    """``discarding`` is the logarithm of the overhead of post-selection."""
    samples, (right, wrong) = counts.samples(observable), counts.mitigated(observable).sum(axis=0).tolist()
    calibrating = int(counts.histograms[observable].sum()) - right - wrong
    processors = {
        name: Postprocessor(characterize_samples(samples, name, methods.threshold, classes), protocol)
        for name, (classes, protocol) in methods.options.items()
    }
    for name in methods.names:
        cost, (estimate, doubts) = processors[name].cost, _answer(counts, observable, processors[name])
        rate, saving = float(cost.logical_error_rate), processors["extlem"].cost.log_overhead - cost.log_overhead
        result = Result(
            method=name,
            observable=observable,
            name=f"L{observable}",
            estimate=estimate,
            shots=right + wrong,
            unmitigated=(right - wrong) / (right + wrong) if right + wrong else math.nan,
            logical_error_rate=rate,
            overhead=exp_or_inf(cost.log_overhead + discarding),
            blowup_rate=float(cost.blowup_rate) + discarding / rate if rate else math.nan,
            saving=exp_or_inf(saving) if rate and get_method(name).inverts else None,
            classifier="+".join(counts.classifiers),
            classifier_reason="The sampler took it.",
            warnings=(),
        )._with_doubts([*counts.doubts(), *about(f"{name}, observable {observable}", doubts)])
        bound = min(_UNSEEN_FAILURES / max(calibrating, 1), 1.0)
        yield result if rate else replace(result, logical_error_rate=bound, rate_is_bound=True)


def _answer(counts: TaskCounts, observable: int, processor: Postprocessor) -> tuple[Estimate | None, tuple[Doubt, ...]]:
    try:
        estimate = counts.estimate(observable, processor)
    except NoEstimateError as error:
        return None, (Doubt("no-estimate", str(error)),)
    return estimate, estimate.doubts
