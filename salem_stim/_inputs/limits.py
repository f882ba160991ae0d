"""The largest circuits and error models that are accepted, checked without unrolling them."""

import re
from collections.abc import Iterator

import stim

MAX_OPERATIONS = 30_000_000
"""Instructions plus their targets, with every loop unrolled."""
MAX_TEXT_BYTES = 400_000_000
"""Of a file, once it is unpacked. An error model of ``MAX_OPERATIONS`` with all its digits takes three quarters."""
MAX_NESTING = 64
MAX_COUNTS = {"detectors": 1_000_000, "observables": 10_000, "qubits": 1_000_000, "sweep_bits": 1_000_000}

# Tags and comments are matched so that the braces in them are passed over.
_BRACE = re.compile(r"[{}]|\[[^\]\n]*|#.*")
_LARGEST_PRINTED = 10**18


def check_text(text: str, name: str) -> None:
    """What must hold before stim parses it: stim recurses into each block, and takes 100 bytes for each line."""
    if (lines := text.count("\n")) > MAX_OPERATIONS:
        raise ValueError(f"{name} has {lines:,} lines and the limit is {MAX_OPERATIONS:,}: use fewer rounds")
    depth = 0
    for match in _BRACE.finditer(text) if text.count("{") > MAX_NESTING else ():
        depth += (match[0] == "{") - (match[0] == "}")
        _check_nesting(depth, name)


def check_circuit_size(circuit: stim.Circuit) -> None:
    _check_unrolled_size(circuit, "the circuit")
    for kind in MAX_COUNTS:
        _check_count("the circuit", kind, getattr(circuit, f"num_{kind}"))


def check_model_size(dem: stim.DetectorErrorModel) -> None:
    _check_unrolled_size(dem, "the error model")
    # Stim's own count of detectors wraps around at 2^64.
    shifted = sum(passes * int(line.split()[-1]) for line, passes in _lines(dem, "the error model") if _shifts(line))
    _check_count("the error model", "detectors", shifted if shifted > _LARGEST_PRINTED else dem.num_detectors)
    _check_count("the error model", "observables", dem.num_observables)


def _shifts(line: str) -> bool:
    return line.startswith("shift_detectors")


def _check_count(name: str, kind: str, count: int) -> None:
    if count > MAX_COUNTS[kind]:
        raise ValueError(
            f"{name} has {_printed(count)} {kind.replace('_', ' ')} and the limit is {MAX_COUNTS[kind]:,}: "
            "use a smaller circuit, or number them without gaps"
        )


def _check_nesting(depth: int, name: str) -> None:
    if depth > MAX_NESTING:
        raise ValueError(f"{name} nests REPEAT blocks more than {MAX_NESTING} deep: flatten some of them")


def _check_unrolled_size(program: stim.Circuit | stim.DetectorErrorModel, name: str) -> None:
    operations, largest = 0, 1
    for line, passes in _lines(program, name):
        operations += passes * (line.count(" ") + 1)
        if line.endswith("{"):
            largest = max(largest, int(line.split()[-2]))
    if operations > MAX_OPERATIONS:
        cause = f" (its largest loop is REPEAT {largest})" if largest > 1 else ""
        raise ValueError(
            f"{name} unrolls to {_printed(operations)} operations{cause} and the limit is {MAX_OPERATIONS:,}: "
            "use fewer rounds"
        )


def _lines(program: stim.Circuit | stim.DetectorErrorModel, name: str) -> Iterator[tuple[str, int]]:
    """Each with how often it runs. The text is far quicker to walk than stim's objects, and no count overflows."""
    passes = [1]
    for line in map(str.strip, str(program).split("\n")):
        if line.endswith("{"):
            passes.append(passes[-1] * int(line.split()[-2]))
            _check_nesting(len(passes) - 1, name)
        yield line, passes[-1]
        if line == "}":
            passes.pop()


def _printed(count: int) -> str:
    return f"{count:,}" if count <= _LARGEST_PRINTED else f"about 1e{len(str(count)) - 1}"
