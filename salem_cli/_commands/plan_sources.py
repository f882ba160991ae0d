"""The three things that ``salem plan`` plans for: a built-in code, a stim circuit, a saved characterization."""

import argparse
import math
import zipfile
from dataclasses import dataclass, field

import stim

from salem_cli._commands.unencoded import Unencoded, read_unencoded
from salem_cli._inputs import model_options
from salem_core import METHODS, Characterization, get_code
from salem_core._circuits import paper_noise
from salem_core._execution import archive_kind
from salem_core.analysis import Scaling, memory_scaling, program_scaling, space_time_overhead
from salem_stim._calibration import Calibration, calibrate
from salem_stim._inputs import parse_observables, read_circuit_or_dem

# Exact channels are rounded at 1e-16, and classes rarer than 1e-13 are not resolved.
_SMALLEST_EXACT_RATE, _SMALLEST_RESOLVED_RATE = 1e-12, 3e-10
_ROUGH_RATE_ERROR = 0.05
# At a rate of one half nothing is left of an outcome.
_LARGEST_BOUND = 0.499


@dataclass(frozen=True)
class Source:
    """
    Attributes:
        unit: What the volume counts.
        scalings: For each observable, those of the methods.
        rate_errors: For each observable, the standard error of a sampled logical error rate.
        bounded: The observables on which no failure was seen. Their scalings are those at an upper bound on the rate.
    """

    name: str
    unit: str
    volume: int
    scalings: list[list[Scaling]]
    unencoded: Unencoded = field(default_factory=Unencoded)
    rate_errors: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    bounded: list[int] = field(default_factory=list)


def read_source(args: argparse.Namespace) -> Source:
    path = args.file or args.characterization
    if args.file and args.characterization:
        raise ValueError("give either a file or --characterization, not both")
    if path and (args.code or args.basis):
        raise ValueError(f"--code and --basis describe a built-in memory, so they cannot be used with {path}")
    if args.file and not (zipfile.is_zipfile(path) or path.endswith(".salem")):
        circuit = read_circuit_or_dem(path)
        asked = parse_observables(args.observable, circuit.num_observables) if args.observable else []
        if sums := [each.name for each in asked if not each.is_product]:
            raise ValueError(f"a plan is for one product at a time, such as L0*L1, and not for the sum {sums[0]!r}")
        calibration = calibrate(
            circuit, seed=args.seed, workers=args.workers, checkpoint=args.checkpoint, **model_options(args)
        )
        return _calibrated(
            args, path, calibration, read_unencoded(circuit) if isinstance(circuit, stim.Circuit) else Unencoded()
        )
    if args.dem or args.decoder or args.classifier != "auto" or args.postselect or args.observable:
        raise ValueError("--dem, --classifier, --decoder, --postselect and --observable apply only to a stim circuit")
    if not path:
        return _memory(args)
    if archive_kind(path) == "salem characterization":
        return _program(args, path)
    return _calibrated(args, path, Calibration.load(path), Unencoded())


def _memory(args: argparse.Namespace) -> Source:
    if args.p is None:
        raise ValueError("give --p for a built-in code, or else a stim circuit or a saved characterization")
    code, noise, basis = get_code(args.code or "steane"), paper_noise(args.p), (args.basis or "z").upper()
    rate = memory_scaling("ec", code=code, noise=noise, basis=basis).error_rate
    if args.p and rate < _SMALLEST_EXACT_RATE:
        raise ValueError(
            f"at --p {args.p:g} the logical error rate is below {_SMALLEST_EXACT_RATE:g}, where rounding errors "
            "take over: use a larger --p"
        )
    volume = args.volume or (round(1 / rate) if rate else 1)
    scalings = [
        memory_scaling(method, code=code, noise=noise, basis=basis, threshold=args.threshold, volume=volume)
        for method in args.method or METHODS
    ]
    unencoded = Unencoded(args.p, space_time_overhead(code), code.k)
    warnings = ["at this error rate the rarest classes are too rare to resolve, so SALEM's overheads are overstated"]
    warnings *= 0 < rate < _SMALLEST_RESOLVED_RATE
    return Source(f"{code.name} memory", "cycles", volume, [scalings], unencoded, warnings=warnings)


def _program(args: argparse.Namespace, path: str) -> Source:
    found = Characterization.load(path)
    if args.method not in (None, [found.method]) or args.threshold is not None or args.width:
        raise ValueError(
            f"{path} was made for {found.method} and fixes the threshold and the width: "
            "leave out --method, --threshold and --width, or characterize the program again"
        )
    scaling = program_scaling(found)
    warnings = ["the file does not name an observable, so the bias is a bound for any"] * scaling.bias_is_bound
    return Source(path, "layers", args.volume or found.volume, [[scaling]], warnings=warnings)


def _calibrated(args: argparse.Namespace, path: str, calibration: Calibration, unencoded: Unencoded) -> Source:
    rates, errors, volume = calibration.logical_error_rates, calibration.logical_error_rate_stderrs, args.volume or 1
    methods, bounded = args.method or METHODS, [i for i, each in enumerate(calibration.rates_are_bounds) if each]
    scalings = [
        _at_bound(rates[i], calibration.acceptance)
        if i in bounded
        else [calibration.scaling(method, i, threshold=args.threshold, volume=volume) for method in methods]
        for i in range(len(rates))
    ]
    warnings = [
        f"the logical error rate of observable {i} is known only as {rate:.2e} +- {error:.1e}, and every exponent "
        "in the plan is as uncertain: plan from `salem characterize` with more --seconds or --max-shots"
        for i, (rate, error) in enumerate(zip(rates, errors, strict=True))
        if error > _ROUGH_RATE_ERROR * rate and i not in bounded
    ]
    names = f", observables {', '.join(calibration.observables)}" if calibration._view.has_products else ""
    kept = f", {calibration.acceptance:.2%} kept" if calibration.acceptance < 1 else ""
    name = f"{path} (classifier {calibration.classifier}{kept}{names})"
    return Source(name, "copies", volume, scalings, unencoded, errors, [*calibration.warnings, *warnings], bounded)


def _at_bound(rate: float, acceptance: float) -> list[Scaling]:
    """The two methods that need no more than the rate. Without a failure, nothing is known of the classes."""
    decay, discarding = -math.log1p(-2 * min(rate, _LARGEST_BOUND)), -math.log(acceptance) if acceptance else 0.0
    return [
        Scaling(method="ec", error_rate=rate, growth=discarding, weight_growth=discarding, decay=decay),
        Scaling(method="extlem", error_rate=rate, growth=discarding + 2 * decay, weight_growth=discarding),
    ]
