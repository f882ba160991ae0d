"""``salem estimate``: mitigate a stim circuit, on simulated or recorded shots."""

import argparse

from salem_cli._inputs import add_model, add_recorded, model_options, recorded_shots
from salem_cli._options import add_methods, add_plot, add_protocols, integer, protocol_of
from salem_cli._report import RESULT_COLUMNS, Report, estimate_row, progress_bar
from salem_core import NoEstimateError
from salem_stim._calibration import Calibration
from salem_stim._estimate import estimate
from salem_stim._inputs import read_circuit

HELP = "mitigate a stim circuit, on simulated or recorded shots; the ideal value is 1"

_KEYS = ("unmitigated", "logical_error_rate", "overhead", "blowup_rate", "saving", "classifier")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("circuit", metavar="CIRCUIT.stim")
    add_methods(parser, ["extlem", "inv-rej", "fine"])
    add_protocols(parser)
    add_model(parser)
    parser.add_argument("--characterization", metavar="FILE", help="from `salem characterize`")
    parser.add_argument("--shots", type=integer(1), metavar="N", help="shots to simulate (default: up to 100000)")
    parser.add_argument("--repeat", type=integer(1), default=1, metavar="V", help="copies that a simulated shot chains")
    add_recorded(parser, "recorded shots to mitigate")
    add_recorded(parser, "other recorded shots, of known outcome, to calibrate on", "calibration-")
    add_plot(parser, "the estimates")


def run(args: argparse.Namespace) -> Report:
    recorded, known = recorded_shots(args), recorded_shots(args, "calibration-")
    if recorded and args.shots:
        raise ValueError("--shots simulates shots, so it cannot be used with recorded ones")
    if known and args.characterization:
        raise ValueError("give either --characterization or shots to calibrate on, not both")
    circuit = read_circuit(args.circuit)
    calibration = known if args.characterization is None else Calibration.load(args.characterization)
    with progress_bar(None, "decoding") as bar:
        results = estimate(
            circuit, recorded or args.shots, methods=args.method, calibration=calibration, repeat=args.repeat,
            classes=args.classes, protocol=protocol_of(args),
            threshold=args.threshold, seed=args.seed, workers=args.workers, checkpoint=args.checkpoint,
            progress=bar.update, **model_options(args),
        )  # fmt: skip
    if not any(result.estimate for result in results):
        raise NoEstimateError(results[-1].warnings[-1])
    columns = {"method": "", "observable": "d", "unmitigated": ".4f", **RESULT_COLUMNS, "saving": ".3g"}
    report = Report(columns, heading=f"classifier: {results[0].classifier}. {results[0].classifier_reason}")
    for result in results:
        row = {"method": result.method, "observable": result.observable, **estimate_row(result.estimate, result.shots)}
        report.results.append(row | {key: getattr(result, key) for key in _KEYS})
    report.extras = {"classifier": results[0].classifier}
    return report
