"""``salem memory``: mitigate a logical memory on the built-in simulator."""

import argparse

from salem_cli._options import add_methods, add_plot, add_protocols, integer, probability, protocol_of
from salem_cli._report import RESULT_COLUMNS, Report, estimate_row, trust_row
from salem_core import METHODS, NoEstimateError, Plan, characterize, memory_program, simulate
from salem_core._circuits import CODES, paper_noise
from salem_core._doubts import Doubt, about, messages
from salem_core._execution import Runner, child_seed
from salem_core._mitigation import cost_of_measuring, options_by_method

HELP = "mitigate a logical memory on the built-in simulator; the ideal value is 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--code", choices=list(CODES), default="steane", help="the code (default: steane)")
    parser.add_argument(
        "--p", type=probability, required=True,
        help="error rate of a two-qubit gate; resets and measurements have half of it",
    )  # fmt: skip
    parser.add_argument("--volume", type=integer(1), required=True, metavar="V", help="number of cycles")
    parser.add_argument("--shots", type=integer(1), required=True, metavar="N", help="shots for each method")
    parser.add_argument("--basis", type=str.lower, choices=["z", "x"], default="z", help="stored state (default: z)")
    add_methods(parser, METHODS)
    add_protocols(parser)
    add_plot(parser, "the estimates")


def run(args: argparse.Namespace) -> Report:
    program = memory_program(args.volume, code=args.code, noise=paper_noise(args.p), basis=args.basis.upper())
    report, root = Report({"method": "", **RESULT_COLUMNS}), Runner(checkpoint=args.checkpoint).seed(args.seed)
    plans = [
        Plan(characterize(program, method, threshold=args.threshold, classes=classes), protocol)
        for method, (classes, protocol) in options_by_method(args.method, args.classes, protocol_of(args)).items()
    ]
    for plan in plans:
        plan._cost.check_feasible()
    for plan in plans:
        # A method's shots do not depend on which other methods are asked for.
        seed = child_seed(root, METHODS.index(plan.method))
        tally = simulate(program, plan, args.shots, seed=seed, workers=args.workers, checkpoint=args.checkpoint)
        try:
            (estimate,) = tally.estimates()
            doubts = estimate.doubts
        except NoEstimateError as error:
            estimate, doubts = None, (Doubt("no-estimate", str(error)),)
        report.warnings += messages(about(plan.method, doubts))
        row = {"method": plan.method, "observable": 0, **estimate_row(estimate, tally.shots)}
        row |= trust_row(estimate is not None and estimate.trusted, doubts)
        row["logical_error_rate"] = plan.characterization.logical_error_rate
        cost = cost_of_measuring(plan, program._schedule, [program.basis], phase=args.basis == "x")
        row["overhead"], row["blowup_rate"] = cost.overhead, cost.blowup_rate
        row["threshold"] = plan.characterization.threshold
        report.results.append(row)
    return report
