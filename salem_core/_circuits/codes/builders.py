"""Gadgets and decoder tables that follow from a code's operators."""

from collections.abc import Sequence
from dataclasses import replace

from salem_core._algebra import apply_columns, format_pauli
from salem_core._circuits.codes.check import EVERY_FAULT, compile_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, Stage, each, inverse
from salem_core._circuits.codes.ladders import support


def measure_check(
    stabilizer: str, ancilla: int, record: int, flag: tuple[int, int] | None = None, *, order: Sequence[int] = ()
) -> Stage:
    """Measures a stabilizer. ``flag`` is a second ancilla and its record bits.

    ``order`` lists the qubits to couple to, and may include flags that the caller prepares and measures.
    """
    is_z = set(stabilizer) <= set("IZ")
    partners = list(order or support(stabilizer))
    records = {ancilla: record}
    if flag:
        partners = [partners[0], flag[0], *partners[1:-1], flag[0], partners[-1]]
        records[flag[0]] = flag[1]
    hadamards = each("h", tuple(records)[1:] if is_z else (ancilla,))
    couplings = []
    for qubit in partners:
        letter = stabilizer[qubit : qubit + 1]
        change = (Operation("sdg", (qubit,)),) * (letter == "Y")
        gate = (
            Operation("cx", (qubit, ancilla)) if is_z else Operation("cz" if letter == "Z" else "cx", (ancilla, qubit))
        )
        couplings += [*change, gate, *inverse(change)]
    measurements = (Operation("measure", (qubit,), bits) for qubit, bits in records.items())
    return Stage((*each("reset", tuple(records)), *hadamards, *couplings, *hadamards, *measurements))


def transversal_readout(z_checks: Sequence[str]) -> Gadget:
    """Measures each data qubit, and corrects a single flipped outcome from the parities of the Z checks."""
    n = len(z_checks[0])
    records = [sum(1 << i for i, check in enumerate(z_checks) if check[qubit] == "Z") for qubit in range(n)]
    stage = Stage(tuple(Operation("measure", (qubit,), record) for qubit, record in enumerate(records)))
    recoveries = {record: format_pauli(1 << 2 * qubit, n) for qubit, record in enumerate(records) if record}
    return Gadget((stage,), len(z_checks), recoveries)


def with_flag_recoveries(code: Code, flags: int) -> Code:
    """Where one of the record bits ``flags`` is raised, makes the cycle undo what a single fault leaves."""
    undecoded = compile_check(code, replace(code.cycle, recoveries={}), EVERY_FAULT)
    hooks = {
        syndrome: format_pauli(apply_columns(code._coset_errors, coset), code.n)
        for syndrome, coset in undecoded.single_faults()
        if syndrome & flags
    }
    return replace(code, cycle=replace(code.cycle, recoveries={**code.cycle.recoveries, **hooks}))
