"""The entry point of the ``salem`` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from salem_cli._cluster import workers_of
from salem_cli._commands import characterize, estimate, memory, plan, reproduce
from salem_cli._options import Parser, add_common
from salem_cli._report import progress_lines
from salem_core import NoEstimateError
from salem_core._analysis import check_figure
from salem_core._execution import reporting

_COMMANDS = {"memory": memory, "estimate": estimate, "characterize": characterize, "plan": plan, "reproduce": reproduce}


def make_parser() -> Parser:
    parser = Parser(prog="salem", description="Syndrome-aware logical error mitigation.")
    parser.add_argument("--version", action="version", version=f"salem-qec {version('salem-qec')}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False)
        module.add_arguments(command)
        add_common(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = make_parser().parse_args(argv)
    try:
        if args.plot is not None:
            check_figure(args.plot)
        with (
            workers_of(args) as args.workers,
            warnings.catch_warnings(record=True) as caught,
            reporting(args.command, True),
            progress_lines(),
        ):
            warnings.simplefilter("always", UserWarning)
            report = _COMMANDS[args.command].run(args)
        issued = (str(each.message) for each in caught if each.category is UserWarning)
        report.warnings = list(dict.fromkeys([*report.warnings, *issued]))
        report.print(args.json)
        sys.stdout.flush()
        if args.plot is not None:
            report.plot(args.plot)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, NoEstimateError) as error:
        print(f"salem {args.command}: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            f"salem {args.command}: interrupted" + "; run it again to resume" * bool(args.checkpoint), file=sys.stderr
        )
        return 130
    return 0
