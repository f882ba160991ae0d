"""The built-in codes, by name."""

import re
from collections.abc import Callable

from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.iceberg import iceberg
from salem_core._circuits.codes.layered import LayeredCode
from salem_core._circuits.codes.repetition import repetition
from salem_core._circuits.codes.steane import nonadaptive_steane, steane
from salem_core._circuits.codes.surface import surface
from salem_core._execution import check_count

CODES: dict[str, Callable[[int, bool], Code]] = {
    "steane": lambda _, adaptive: steane() if adaptive else nonadaptive_steane(),
    "repetition-3": lambda *_: repetition(),
    "surface-3": lambda *_: surface(),
    "iceberg": lambda num_qubits, _: iceberg(num_qubits + num_qubits % 2),
}


def get_code(code: str | Code | LayeredCode, *, num_qubits: int = 1, adaptive: bool = True) -> Code:
    """The built-in code of this name. A ``Code`` is returned as it is.

    Args:
        code: ``"steane"``, ``"repetition-3"``, ``"surface-3"``, ``"iceberg"``, or a ``Code``.
        num_qubits: The logical qubits that one block of ``"iceberg"`` must hold. Other codes ignore it.
        adaptive: If false, the variant in which no operation of a gadget depends on an outcome.

    Returns:
        The code with its gadgets.

    Raises:
        ValueError: If the name is unknown, iceberg cannot hold so many qubits, or ``adaptive`` is false for a ``Code``
            that is adaptive.

    >>> get_code("steane")
    <Code steane [[7,1]]>
    """
    if not isinstance(code, Code):
        if not isinstance(code, str) or code not in CODES:
            raise ValueError(_unknown(code))
        code = CODES[code](check_count("num_qubits", num_qubits), bool(adaptive))
    if code.is_adaptive and not adaptive:
        raise ValueError(f"{code.name} has gadgets with conditional stages: give it non-adaptive ones to run it here")
    return code


def surface_distance(code: object) -> int | None:
    """That in a name such as ``"surface-7"``, unless it names the small code that is enumerated."""
    found = re.fullmatch(r"surface-(\d{1,9})", code) if isinstance(code, str) and code not in CODES else None
    return int(found[1]) if found else None


def _unknown(code: object) -> str:
    if isinstance(code, LayeredCode):
        return f"{code.name} is made of sampled layers, and has no gadgets: it runs only on the built-in simulator"
    if distance := surface_distance(code):
        return (
            f"{code} is made of sampled layers, and runs only on the built-in simulator: name it in a SalemEstimator "
            f"without a backend, or give encode the code salem_stim.surface_code({distance})"
        )
    return f"unknown code {code!r}: use a Code, or one of {', '.join(CODES)}"
