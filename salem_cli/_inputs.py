"""The arguments that name a circuit, its decoder and its recorded shots."""

import argparse
from typing import Any

from salem_stim._classifiers import CLASSIFIERS
from salem_stim._inputs import BIT_ORDERS, FORMATS, RecordedShots, read_dem


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dem", metavar="FILE", help="detector error model to use in place of the circuit's noise")
    parser.add_argument("--classifier", choices=CLASSIFIERS, default="auto", help="(default: auto)")
    parser.add_argument(
        "--decoder", metavar="NAME", help="a sinter decoder, such as pymatching, or tesseract (default: the classifier)"
    )
    parser.add_argument(
        "--seconds", type=float, metavar="S",
        help="time budget on one core (default: 40 to estimate, 20 to calibrate, 180 with recorded shots)",
    )  # fmt: skip
    parser.add_argument(
        "--postselect", metavar="WHICH",
        help="discards a shot if one of these detectors fires: all, coord4 (as in sinter), or a list such as D3,D7",
    )  # fmt: skip
    parser.add_argument(
        "--observable", action="append", metavar="SUM",
        help='such as "L0*L1" or "0.5*L0 - L2"; may be repeated (default: each of the circuit\'s)',
    )  # fmt: skip


def model_options(args: argparse.Namespace) -> dict[str, Any]:
    dem = None if args.dem is None else read_dem(args.dem)
    given = {name: getattr(args, name) for name in ("classifier", "decoder", "postselect", "seconds")}
    return {"dem": dem, "observables": args.observable, **given}


def add_recorded(parser: argparse.ArgumentParser, title: str, prefix: str = "") -> None:
    group = parser.add_argument_group(title)
    for name, text in [
        ("dets", "detection events"),
        ("obs", "observable flips (default: appended to the detection events)"),
        ("measurements", "raw measurements, in place of the two above; 2 is a lost qubit"),
        ("sweep", "sweep bits that go with the measurements"),
        ("counts", "a JSON or CSV table of counts of raw measurements, in place of all the above"),
    ]:
        group.add_argument(f"--{prefix}{name}", metavar="FILE", help=text)
    if not prefix:
        group.add_argument(
            "--bit-order", choices=BIT_ORDERS,
            help="of all counts: a qiskit key ends with the first measurement, a stim key begins with it (no default)",
        )  # fmt: skip
        group.add_argument("--format", choices=FORMATS, help="of all shot files (default: by extension)")
        group.add_argument("--obs-format", choices=FORMATS, help="of observable and sweep files, if it differs")
        group.add_argument(
            "--self-calibrate", action="store_true",
            help="calibrates on these shots, whose outcome need not be known, by making their classes agree",
        )  # fmt: skip


def recorded_shots(args: argparse.Namespace, prefix: str = "") -> RecordedShots | None:
    dets, obs, measurements, sweep, counts = (
        getattr(args, prefix.replace("-", "_") + name) for name in ("dets", "obs", "measurements", "sweep", "counts")
    )
    kinds = {"dets": dets, "measurements": measurements, "counts": counts}
    if len(given := [name for name, path in kinds.items() if path is not None]) > 1:
        raise ValueError(f"give either --{prefix}{given[0]} or --{prefix}{given[1]}, not both")
    if args.bit_order is not None and args.counts is None and getattr(args, "calibration_counts", None) is None:
        raise ValueError("--bit-order is for --counts: other files of shots always begin with the first bit")
    if obs is not None and dets is None:
        raise ValueError(f"--{prefix}obs needs --{prefix}dets")
    if sweep is not None and measurements is None:
        raise ValueError(f"--{prefix}sweep needs --{prefix}measurements")
    if counts is not None:
        if args.bit_order is None:
            raise ValueError(
                f"--{prefix}counts needs --bit-order: qiskit if a key ends with the circuit's first measurement, "
                "as in Qiskit's counts, or stim if it begins with it"
            )
        return RecordedShots.from_counts(counts, args.bit_order)
    second = args.obs_format or args.format
    if measurements is not None:
        return RecordedShots.from_measurement_files(
            measurements, sweep, format=args.format, sweep_format=second if sweep else None
        )
    if dets is not None:
        return RecordedShots.from_files(dets, obs, format=args.format, observable_format=second if obs else None)
    return None
