"""``salem estimate STATS.csv``: mitigate what sinter has collected."""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import sinter

from salem_cli._options import protocol_of
from salem_cli._report import RESULT_COLUMNS, Report, Row, result_row
from salem_cli._sweep import Sweep, SweepPlot
from salem_core import NoEstimateError
from salem_core._doubts import Doubt, about, distinct, messages, remark
from salem_stim import Result
from salem_stim._estimation import Methods
from salem_stim._sinter import has_counts, read_statistics, task_results

OPTIONS = ("method", "threshold", "classes", "alpha", "extrapolate", "global_inversion", "plot", "against")
"""Those of ``salem estimate`` that apply. The sampler has settled the others."""

_COLUMNS = {
    "task": "",
    "method": "",
    "observable": "d",
    "unmitigated": ".4f",
    **{key: RESULT_COLUMNS[key] for key in ("value", "stderr", "trusted", "shots", "logical_error_rate", "overhead")},
    "saving": ".3g",
    "classifier": "",
}
_BOUND_NOTE = "< marks an upper bound at 95% confidence, where no failure was seen; more shots may lower it"
_COLLECT = "collect with --decoders salem --custom_decoders_module_function salem_stim:sinter_samplers"


def run(paths: Sequence[Path], args: argparse.Namespace) -> Report:
    methods, tasks = Methods.of(args.method, args.threshold, args.classes, protocol_of(args)), read_statistics(paths)
    others = [task for task in tasks if not has_counts(task)]
    if len(others) == len(tasks):
        raise ValueError(f"there is nothing to mitigate, since {_without_counts(others)}")
    sweep = Sweep(list(filter(has_counts, tasks)), args.against)
    found = [(task, result) for task in sweep.in_order() for result in _results(sweep, task, methods)]
    if not any(result.estimate for _, result in found):
        raise NoEstimateError(found[-1][1].warnings[-1])

    mixed = dict(_mixed_classifiers(found))
    rows, doubts = [], list(mixed.values())
    for task, result in found:
        doubts += about(sweep.label(task), result.doubts)
        shared = [mixed[task.decoder]] if task.decoder in mixed else []
        rows.append(_task_row(sweep, task) | result_row(result._with_doubts([*shared, *result.doubts])))
    left_out = [f"{len(others)} of the tasks were left out, since {_without_counts(others)}"] if others else []
    plot, collected = SweepPlot(sweep, rows, methods.names), sum(task.shots for task in sweep.tasks)
    return Report(
        _COLUMNS | ({"discarded": ".2%"} if any(task.discards for task in sweep.tasks) else {}),
        rows,
        [*left_out, *messages(distinct(doubts))],
        f"{collected:,} shots were collected. In each task, half of the kept ones calibrate the others",
        {"swept": sweep.key, "grouped_by": sweep.groups},
        footer=_BOUND_NOTE * any(result.rate_is_bound for _, result in found),
        draw=plot.draw_values,
        more_panels=[plot.draw_overheads],
    )


def _results(sweep: Sweep, task: sinter.TaskStats, methods: Methods) -> list[Result]:
    try:
        return task_results(task, methods)
    except ValueError as error:
        raise ValueError(f"the task {sweep.label(task)}: {error}") from error


def _task_row(sweep: Sweep, task: sinter.TaskStats) -> Row:
    return {
        "task": sweep.label(task),
        "metadata": task.json_metadata,
        "sampler": task.decoder,
        "strong_id": task.strong_id,
        "collected": task.shots,
        "discarded": task.discards / task.shots,
    }


def _without_counts(tasks: Sequence[sinter.TaskStats]) -> str:
    if decoders := sorted({task.decoder for task in tasks if task.discards < task.shots}):
        return (
            f"the statistics of {', '.join(decoders)} have no SALEM counts, which tell the shots apart by confidence: "
            + ("keep sinter's column custom_counts" if all(each.startswith("salem") for each in decoders) else _COLLECT)
        )
    return "post-selection discarded all of their shots: collect more, or post-select fewer detectors"


def _mixed_classifiers(found: Sequence[tuple[sinter.TaskStats, Result]]) -> Iterator[tuple[str, Doubt]]:
    """For each sampler whose tasks have unlike ones."""
    classifiers = defaultdict(set)
    for task, result in found:
        classifiers[task.decoder].update(result.classifier.split("+"))
    for sampler, names in classifiers.items():
        if len(names) > 1:
            message = (
                f"the tasks of {sampler} have unlike classifiers ({', '.join(sorted(names))}), which can put steps "
                "into the curves of the unmitigated value and the overhead: for one curve, collect with a sampler that "
                "names its classifier, such as salem-correlated or salem-relay"
            )
            yield sampler, remark("decoder", message)
