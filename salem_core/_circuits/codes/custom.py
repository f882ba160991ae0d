"""Codes that users define by their stabilizers, with generated gadgets for all that they leave out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

from salem_core._algebra import PauliColumns, XorBasis, anticommute, dual, format_pauli, parse_pauli, solve_parities
from salem_core._circuits.codes.builders import measure_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.decoding import lightest_equivalent, with_decoder, with_readout, with_summary
from salem_core._circuits.codes.gadget import NOTHING, Gadget, Operation, Stage, each, inverse
from salem_core._circuits.codes.ladders import ladder_gates
from salem_core._circuits.codes.validation import check_circuit, check_decoder, check_gates, check_readout

MAX_DATA_QUBITS = 16
MAX_STABILIZERS = 10
# Past this many entries in the transition tensor, a cycle gets a summary.
_SUMMARY_BITS = 24


def code_from_stabilizers(
    stabilizers: Sequence[str],
    *,
    logical_x: Sequence[str] | None = None,
    logical_z: Sequence[str] | None = None,
    cycle: Gadget | None = None,
    decoder: Mapping[int, str] | None = None,
    preparation: Gadget | None = None,
    readout: Gadget | None = None,
    gates: Mapping[tuple[str, tuple[int, ...]], Gadget] | None = None,
    name: str = "custom",
) -> Code:
    """A validated code. Paulis have qubit 0 leftmost and a plus sign; ancillas follow the data qubits.

    Args:
        stabilizers: Up to 10 independent, commuting Paulis on up to 16 qubits.
        logical_x, logical_z: One Pauli for each logical qubit. A list that is left out is derived.
        cycle: By default, each stabilizer is measured once with one bare ancilla.
        decoder: The recovery for each syndrome of the cycle. By default the cycle's own table or, if it has
            none, one that is found from the cycle's single faults and the errors of least weight.
        preparation: Makes |0...0>. By default an unverified encoder.
        readout: Clifford gates that turn each logical Z into a product of Z. All data qubits are then
            measured, and decoded by least weight. By default none for a CSS code, or else the inverse encoder.
        gates: Gadgets for logical gates, as in ``Code.gates``. The others are made of CX ladders.
        name: What results and messages call the code.

    Returns:
        The code, for any ``code=``. Generated gadgets need not be fault tolerant: see ``fault_tolerance``.

    Raises:
        ValueError: If the operators do not form a code within those limits, or a gadget or the decoder does not do its
            job without faults.

    >>> code_from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], name="perfect")
    <Code perfect [[5,1]]>
    """
    checks = _parsed("stabilizers", stabilizers)
    n = len(stabilizers[0])
    if n > MAX_DATA_QUBITS or len(checks) > MAX_STABILIZERS:
        raise ValueError(f"{name} is past the limits of {MAX_DATA_QUBITS} qubits and {MAX_STABILIZERS} stabilizers")
    if not len(XorBasis(checks).vectors) == len(checks) < n or any(anticommute(*p) for p in combinations(checks, 2)):
        raise ValueError(f"the stabilizers of {name} must commute, be independent and number fewer than {n}")
    xs, zs = _logical_operators(checks, logical_x, logical_z, n)
    for what, gadget in [("cycle", cycle), ("preparation", preparation), ("readout", readout), *(gates or {}).items()]:
        if gadget is not None and not isinstance(gadget, Gadget):
            raise ValueError(f"{what} must be a Gadget: convert a circuit with gadget_from_qiskit or gadget_from_stim")

    code = Code(
        name=name, stabilizers=tuple(stabilizers), logical_x=xs, logical_z=zs, num_ancillas=0,
        cycle=NOTHING, preparation=NOTHING, readout=NOTHING, gates={},
    )  # fmt: skip
    is_css = all(set(p) <= set("IX") or set(p) <= set("IZ") for p in stabilizers)
    is_css &= set("".join(xs)) <= set("IX") and set("".join(zs)) <= set("IZ")
    unencoder = _unencoder([*checks, *map(parse_pauli, zs)], n)
    if cycle is None:
        stages = (measure_check(pauli, n, 1 << bit) for bit, pauli in enumerate(stabilizers))
        cycle = Gadget((Stage(tuple(op for stage in stages for op in stage.operations)),), len(checks))
    cycle = replace(cycle, recoveries=dict(cycle.recoveries if decoder is None else decoder))
    preparation = replace(preparation or Gadget((Stage(each("reset", range(n)) + inverse(unencoder)),), 0))
    own = {key: _unconditional(f"the {key[0]} gate", gadget) for key, gadget in (gates or {}).items()}
    circuits = [stage.operations for stage in cycle.stages + preparation.stages]
    circuits += [operations for (_, slots), operations in own.items() if max(slots) < code.k]
    size = max(n, *(qubit + 1 for operations in circuits for op in operations for qubit in op.qubits), 0)
    table = ladder_gates(xs, zs, size)
    if is_css and code.k == 1:
        table["cx", (0, 1)] = tuple(Operation("cx", (qubit, qubit + size)) for qubit in range(n))
    code = replace(code, num_ancillas=size - n, cycle=cycle, preparation=preparation, gates=table | own)

    check_circuit(code, "cycle", code.cycle)
    check_circuit(code, "preparation", code.preparation)
    check_gates(code)
    last = _readout_gates(readout) if readout else () if is_css else unencoder
    code = replace(code, readout=Gadget((Stage(last),), 0))
    check_readout(code)
    code = with_readout(code, code.readout)
    if decoder is None and not cycle.recoveries:
        code = with_decoder(code)
    check_decoder(code)
    is_large = cycle.syndrome_bits + 2 * n > _SUMMARY_BITS and code.k == 1
    return with_summary(code) if is_large and not cycle.is_adaptive and not cycle.summary else code


def _parsed(what: str, paulis: Sequence[str], n: int | None = None) -> list[int]:
    if isinstance(paulis, str) or not isinstance(paulis, Sequence) or not paulis:
        raise ValueError(f"{what} must be a list of Paulis, not {paulis!r}")
    parsed = [parse_pauli(pauli) for pauli in paulis]
    if {len(pauli) for pauli in paulis} != {n or len(paulis[0])}:
        raise ValueError(f"{what} must all act on {n or len(paulis[0])} qubits: {list(paulis)}")
    return parsed


def _logical_operators(
    checks: Sequence[int], logical_x: Sequence[str] | None, logical_z: Sequence[str] | None, n: int
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    xs = None if logical_x is None else _parsed("logical_x", logical_x, n)
    zs = None if logical_z is None else _parsed("logical_z", logical_z, n)
    for what, given in (("logical_x", xs), ("logical_z", zs)):
        if given and not len(checks) + len(given) == len(XorBasis([*checks, *given]).vectors) == n:
            raise ValueError(f"{what} must list {n - len(checks)} Pauli(s) that are independent of the stabilizers")
    if xs and not zs:
        zs = _partners(checks, xs, n)
    if not zs:
        # Every stabilizer code has logical Z operators that are products of Z. The lightest come first.
        basis = XorBasis(checks)
        options = (sum(2 << 2 * q for q in qubits) for w in range(n) for qubits in combinations(range(n), w + 1))
        zs = [z for z in options if not any(anticommute(z, check) for check in checks) and basis.add(z)]
    xs = xs or _partners(checks, zs, n)
    return tuple(format_pauli(x, n) for x in xs), tuple(format_pauli(z, n) for z in zs)


def _partners(checks: Sequence[int], logicals: Sequence[int], n: int) -> list[int]:
    found: list[int] = []
    for index in range(len(logicals)):
        masks = [dual(pauli) for pauli in (*logicals, *checks, *found)]
        found.append(lightest_equivalent(solve_parities(masks, 1 << index, 2 * n), checks))
    return found


def _unencoder(paulis: Sequence[int], n: int) -> tuple[Operation, ...]:
    """Gates that turn n independent, commuting Paulis into products of Z with a plus sign."""
    columns, free, gates = PauliColumns(paulis, n), list(range(n)), []

    def apply(name: str, *qubits: int) -> None:
        gates.append(Operation(name, qubits))
        columns.apply(name, qubits)

    for row in range(n):
        qubits = [qubit for qubit in free if (columns.x[qubit] | columns.z[qubit]) >> row & 1]
        for qubit in qubits:
            if columns.x[qubit] >> row & 1:
                apply("sx" if columns.z[qubit] >> row & 1 else "h", qubit)
        for qubit in qubits[1:]:
            apply("cx", qubit, qubits[0])
        if columns.signs >> row & 1:
            apply("x", qubits[0])
        free.remove(qubits[0])
    return tuple(gates)


def _unconditional(what: str, gadget: Gadget) -> tuple[Operation, ...]:
    if gadget.is_adaptive or gadget.recoveries:
        raise ValueError(f"{what} cannot have conditions or recoveries of its own")
    return tuple(operation for stage in gadget.stages for operation in stage.operations)


def _readout_gates(readout: Gadget) -> tuple[Operation, ...]:
    gates, measured = [], set[int]()
    for operation in _unconditional("the readout", readout):
        if measured & set(operation.qubits):
            raise ValueError(f"the readout has {operation.name} on {operation.qubits} after a measurement: remove it")
        if operation.name == "measure":
            measured.update(operation.qubits)
        else:
            gates.append(operation)
    return tuple(gates)
