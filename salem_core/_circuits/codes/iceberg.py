"""The error-detecting [[k + 2, k, 2]] iceberg code."""

from functools import cache
from itertools import pairwise, permutations

from salem_core._algebra import QUARTER_TURNS, uniform_pauli
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, Stage, each
from salem_core._execution import check_count

MAX_LOGICAL_QUBITS = 24


def iceberg(k: int, *, spacing: int | None = None) -> Code:
    """The [[k + 2, k, 2]] code, which detects any error on one qubit.

    Args:
        k: The logical qubits of a block: an even number up to 24.
        spacing: The number of logical gates from one check to the next. The default is 2k, which spends about as many
            two-qubit gates on the checks as on the rotations between them.

    Returns:
        The code, in which logical qubit i has the operators X_i X_k and Z_i Z_(k+1).

    Raises:
        ValueError: If ``k`` is odd or out of range, or ``spacing`` is not a positive integer.

    >>> iceberg(4)
    <Code iceberg [[6,4]]>
    """
    k = check_count("k", k)
    if k % 2 or k > MAX_LOGICAL_QUBITS:
        raise ValueError(f"the iceberg code needs an even k from 2 to {MAX_LOGICAL_QUBITS}, not {k}")
    return _iceberg(k, 2 * k if spacing is None else check_count("spacing", spacing))


@cache
def _iceberg(k: int, spacing: int) -> Code:
    n = k + 2
    return Code(
        name="iceberg",
        stabilizers=("X" * n, "Z" * n),
        logical_x=tuple(uniform_pauli("X", (qubit, k), n) for qubit in range(k)),
        logical_z=tuple(uniform_pauli("Z", (qubit, k + 1), n) for qubit in range(k)),
        num_ancillas=2,
        cycle=_cycle(n),
        preparation=_preparation(n),
        readout=Gadget(
            (Stage(tuple(Operation("measure", (q,), 1) for q in range(n))),), 1, {1: uniform_pauli("X", (k,), n)}
        ),
        gates=_gates(k),
        spacing=spacing,
    )


def _cx(*pairs: tuple[int, int]) -> tuple[Operation, ...]:
    return tuple(Operation("cx", pair) for pair in pairs)


def _cycle(n: int) -> Gadget:
    """Measures both stabilizers at once, so that each ancilla is the other's flag.

    The first and the last qubit meet the ancillas in the opposite order to the rest. An ancilla's error that
    spreads to an even number of qubits then crosses the other ancilla an odd number of times.
    """
    x, z = n, n + 1
    couplings = _cx(*(pair for q in range(n) for pair in [(q, z), (x, q)][:: -1 if q in (0, n - 1) else 1]))
    turn = each("h", (x,))
    measurements = Operation("measure", (x,), 1), Operation("measure", (z,), 2)
    # No recovery is likelier than another. These return to the code space, and commute with the logical operators.
    recoveries = {1: "I" * (n - 2) + "IZ", 2: "I" * (n - 2) + "XI", 3: "I" * (n - 2) + "XZ"}
    return Gadget((Stage((*each("reset", (x, z)), *turn, *couplings, *turn, *measurements)),), 2, recoveries)


def _preparation(n: int) -> Gadget:
    """A chain makes the GHZ state. An error that spreads along it makes the two ends differ."""
    chain = _cx(*pairwise(range(n)), (0, n), (n - 1, n))
    return Gadget((Stage((*each("reset", range(n + 1)), *each("h", (0,)), *chain, Operation("measure", (n,), 1))),), 1)


def _gates(k: int) -> dict[tuple[str, tuple[int, ...]], tuple[Operation, ...]]:
    top, bottom = k, k + 1
    gates: dict[tuple[str, tuple[int, ...]], tuple[Operation, ...]] = {}
    for i in range(k):
        rx, sx, sxdg = (Operation(name, (i, top)) for name in ("rxx", "sxx", "sxxdg"))
        rz, s, sdg = (Operation(name, (i, bottom)) for name in ("rzz", "szz", "szzdg"))
        single = {
            "id": (),
            "x": each("x", (i, top)),
            "y": (*each("y", (i,)), *each("x", (top,)), *each("z", (bottom,))),
            "z": each("z", (i, bottom)),
            "h": (s, sx, s),
            "s": (s,),
            "sdg": (sdg,),
            "sx": (sx,),
            "sxdg": (sxdg,),
            "rx": (rx,),
            "ry": (sx, rz, sxdg),
            "rz": (rz,),
        }
        gates |= {(name, (i,)): operations for name, operations in single.items()}
    for i, j in permutations(range(k), 2):
        gates |= {(name, (i, j)): (Operation(name, (i, j)),) for name in ("rxx", "ryy", "rzz", *QUARTER_TURNS)}
        gates["cx", (i, j)] = _cx((i, j), (bottom, top), (i, top), (bottom, j))
        gates["cz", (i, j)] = (*gates["s", (i,)], *gates["s", (j,)], *gates["szzdg", (i, j)])
        gates["swap", (i, j)] = _cx((i, j), (j, i), (i, j))
    # Transversal H exchanges the roles of the last two qubits, so they are swapped back.
    gates["h", tuple(range(k))] = (*each("h", range(k + 2)), *_cx((top, bottom), (bottom, top), (top, bottom)))
    return gates
