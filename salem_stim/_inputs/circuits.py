"""Circuits and error models to and from text."""

import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import stim

from salem_core._execution import PathLike
from salem_stim._cirq import is_cirq, on_numbered_qubits, parse_cirq
from salem_stim._inputs.dialects import with_tags
from salem_stim._inputs.limits import MAX_TEXT_BYTES, check_circuit_size, check_model_size, check_text
from salem_stim._inputs.text import content_suffix, encoding_of, first_sentence, open_binary

if TYPE_CHECKING:
    import cirq

Parsed = TypeVar("Parsed", stim.Circuit, stim.DetectorErrorModel)

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_NAME_AND_ARGUMENTS = re.compile(r"(\w+(?:\[[^\]]*\])?)\([^)]*\)")
_DEM_ERROR = re.compile(r"^[ \t]*error(\[.*\])?\(", re.MULTILINE | re.IGNORECASE)
_TAG_OR_COMMENT = re.compile(r"(?<=\w)\[[^\]]*\]?|#.*")
# stim raises IndexError for an unknown instruction in an error model.
_PARSE_ERRORS = (ValueError, IndexError)


def read_circuit(path: PathLike) -> stim.Circuit:
    """The circuit in a ``.stim`` file, whatever its encoding and line endings. Rotations become tagged gates."""
    return _read(Path(path), parse_circuit, "stim circuit")


def read_circuit_or_dem(path: PathLike) -> stim.Circuit | stim.DetectorErrorModel:
    """An error model if the file's extension is ``.dem`` or its lines list errors, and otherwise a circuit.

    That may be in Cirq's JSON.
    """
    path = Path(path)
    if content_suffix(path) == ".dem":
        return read_dem(path)
    # A pipe can be read only once, so the text is kept.
    return parse_text(read_text(path, "stim circuit"), str(path))


def parse_text(text: str, name: str = "the text") -> stim.Circuit | stim.DetectorErrorModel:
    if re.fullmatch(r"[^\n]+\.(stim|dem|json|gz)", text):
        raise TypeError(f"a str is read as stim text, and {text!r} looks like a file: pass pathlib.Path({text!r})")
    if text.lstrip().startswith("{"):
        return parse_cirq(text, name)
    check_text(text, name)
    if _DEM_ERROR.search(text):
        return _parse(name, text, stim.DetectorErrorModel, "detector error model")
    return _parse(name, text, parse_circuit, "stim circuit")


def parse_circuit(text: str) -> stim.Circuit:
    return stim.Circuit(with_tags(text))


def bounded_circuit(given: "stim.Circuit | cirq.AbstractCircuit | str") -> stim.Circuit:
    """A plain stim circuit that is small enough to unroll."""
    if isinstance(given, str):
        check_text(given, "the circuit")
        circuit = stim.Circuit(given + "\n")
    else:
        circuit = on_numbered_qubits(given) if is_cirq(given) else given
    check_circuit_size(circuit)
    return circuit


def parse_dem(text: str, name: str) -> stim.DetectorErrorModel:
    """One that is small enough to unroll. It may be empty."""
    check_text(text, name)
    dem = stim.DetectorErrorModel(text + "\n")
    check_model_size(dem)
    return dem


def instructions(circuit: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    """Each as it is written, so that of a loop only once."""
    for item in circuit:
        yield from instructions(item.body_copy()) if isinstance(item, stim.CircuitRepeatBlock) else [item]


def read_dem(path: PathLike) -> stim.DetectorErrorModel:
    """The error model in a ``.dem`` file, whatever its encoding and line endings."""
    return _read(Path(path), stim.DetectorErrorModel, "detector error model")


def exact_text(circuit: stim.Circuit) -> str:
    """Text that parses back to an equal circuit. Printing or pickling one rounds its numbers to six digits.

    >>> exact_text(stim.Circuit("X_ERROR(0.123456789) 0"))
    'X_ERROR(0.123456789) 0'
    """
    return "\n".join(_exact_lines(circuit, ""))


def _exact_lines(circuit: stim.Circuit, indent: str) -> Iterator[str]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            escaped_tag = str(stim.CircuitInstruction("TICK", tag=item.tag)).removeprefix("TICK")
            yield f"{indent}REPEAT{escaped_tag} {item.repeat_count} {{"
            yield from _exact_lines(item.body_copy(), indent + "    ")
            yield indent + "}"
            continue
        line = str(item)
        if head := _NAME_AND_ARGUMENTS.match(line):
            arguments = ", ".join(repr(value).removesuffix(".0") for value in item.gate_args_copy())
            line = f"{head[1]}({arguments}){line[head.end() :]}"
        yield indent + line


def _read(path: Path, parse: Callable[[str], Parsed], kind: str) -> Parsed:
    text = read_text(path, kind)
    check_text(text, str(path))
    return _parse(path, text, parse, kind)


def _parse(path: PathLike, text: str, parse: Callable[[str], Parsed], kind: str) -> Parsed:
    try:
        # Stim crashes on a tag that is still open at the end of the text.
        parsed = parse(text + "\n")
    except _PARSE_ERRORS as error:
        raise ValueError(f"{path}{_bad_line(text, parse)} is not a valid {kind}: {first_sentence(error)}") from error
    if parsed == parse(""):
        raise ValueError(f"{path} is empty: expected a {kind}")
    return parsed


def read_text(path: Path, kind: str) -> str:
    return as_text(path, read_bytes(path, kind), kind)


def read_bytes(path: Path, kind: str) -> bytes:
    with open_binary(path) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(
            f"{path} holds more than {MAX_TEXT_BYTES // 10**6} MB, which is the limit for a {kind}: "
            "write what repeats as a loop, or use a smaller one"
        )
    return data


def as_text(path: Path, data: bytes, kind: str) -> str:
    # Bytes of a legacy code page can only be in comments and tags, where their meaning does not matter.
    text = io.TextIOWrapper(io.BytesIO(data), encoding_of(data), errors="replace").read()
    if _CONTROL.search(text):
        raise ValueError(f"{path} is a binary file: expected the text of a {kind}")
    # Joined files have marks in the middle, DOS ends a file with Ctrl-Z, and web pages give no-break spaces.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\xa0", " ") + "\n"


def _bad_line(text: str, parse: Callable[[str], object]) -> str:
    """Where the first line is that fails alone, since stim does not say."""
    for number, line in enumerate(text.split("\n"), start=1):
        code = _TAG_OR_COMMENT.sub("", line)
        opened = code.count("{") - code.count("}")
        if code.lstrip().startswith("}"):
            continue
        try:
            parse(line + "\n" + "}\n" * opened)
        except _PARSE_ERRORS:
            return f", line {number} ({line.strip()[:40]!r})"
    return ""
