"""Checking, signs included, that a code's gadgets do what they should when nothing goes wrong."""

from collections.abc import Iterable, Sequence

from salem_core._algebra import CLIFFORD_GATES, PauliColumns, XorBasis, check_gate, format_pauli, parse_pauli
from salem_core._circuits.codes.check import bare_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, inverse
from salem_core._circuits.codes.ladders import multiply
from salem_core._circuits.codes.noise import CircuitNoise

MAX_SYNDROME_BITS = 20

_QUARTER_TURNS = {"rx": ("sx",), "ry": ("z", "h"), "rz": ("s",)}
_Signed = tuple[str, int]
"""(P, k) is i^k P."""


def check_circuit(code: Code, what: str, gadget: Gadget) -> None:
    """Refuses a cycle or preparation that is malformed, disturbs the state or has a non-zero outcome."""
    what = f"the {what} of {code.name}"
    if not gadget.stages or not 0 <= gadget.syndrome_bits <= MAX_SYNDROME_BITS:
        raise ValueError(f"{what} needs a stage and at most {MAX_SYNDROME_BITS} syndrome bits")
    everything = [operation for stage in gadget.stages for operation in stage.operations]
    _check_operations(what, everything, code.block_size, ("reset", "measure"))
    records = [operation.record for operation in everything if operation.name == "measure"]
    if len(set(records)) < len(records) or any(record.bit_count() != 1 for record in records):
        raise ValueError(f"each measurement in {what} must write one bit that no other writes")
    for syndrome, recovery in gadget.recoveries.items():
        if syndrome not in range(1, 1 << gadget.syndrome_bits) and (syndrome, recovery) != (0, "I" * code.n):
            raise ValueError(f"{what} has a recovery for {syndrome!r}, which is not a non-zero syndrome")
        if not isinstance(recovery, str) or len(recovery) != code.n or set(recovery) - set("IXYZ"):
            raise ValueError(f"a recovery of {what} must be a Pauli on {code.n} qubits, not {recovery!r}")

    checks = _placed(code, code.stabilizers, 1)
    if gadget is code.preparation:
        usual = [op for operations, condition in gadget.stages if condition.holds(0) for op in operations]
        outputs = checks + _placed(code, code.logical_z, 1)
        for extra in [(), *(operations for operations, condition in gadget.stages if not condition.holds(0))]:
            _check_flows(what, [*usual, *extra], [(pauli, _identity(checks)) for pauli in outputs], [])
    else:
        kept = checks + _placed(code, code.logical_x + code.logical_z, 1)
        for operations, _ in gadget.stages:
            _check_flows(what, operations, [(pauli, (pauli, 0)) for pauli in kept], checks)


def check_decoder(code: Code) -> None:
    cycle, size = bare_check(code, code.cycle, CircuitNoise()), 1 << len(code.stabilizers)
    for violated in range(size):
        syndrome, output = cycle.run(violated)
        if output % size:
            names = ", ".join(pauli for bit, pauli in enumerate(code.stabilizers) if violated >> bit & 1)
            raise ValueError(
                f"the cycle of {code.name} does not return to the code space from an error that violates {names}: "
                f"measure every stabilizer, and check the recovery for syndrome {syndrome}"
            )


def check_readout(code: Code) -> None:
    what, (stage,) = f"the readout of {code.name}", code.readout.stages
    _check_operations(what, stage.operations, code.n, ("measure",))
    logical, checks = code._at_readout(code.logical_z), code._at_readout(code.stabilizers)
    if any(logical.x) or logical.signs:
        raise ValueError(f"the gates of {what} must turn each logical Z into a product of Z with a plus sign")
    for row, pauli in enumerate(code.stabilizers):
        if checks.signs >> row & 1 and not any(x >> row & 1 for x in checks.x):
            raise ValueError(f"the gates of {what} turn {pauli} into minus a product of Z: add an x gate")


def check_gates(code: Code) -> None:
    for (name, slots), operations in code.gates.items():
        check_gate(name, slots, 2 * code.k)
        what, blocks = f"the {name} gate on {slots} of {code.name}", max(slots) // code.k + 1
        turns = tuple(_QUARTER_TURNS) if name in _QUARTER_TURNS else ()
        _check_operations(what, operations, blocks * code.block_size, ("reset", *turns))
        if turns and sum(operation.name in turns for operation in operations) != 1:
            raise ValueError(f"{what} needs exactly one physical rotation")
        checks = _placed(code, code.stabilizers, blocks)
        pairs = _placed(code, [p for pair in zip(code.logical_x, code.logical_z, strict=True) for p in pair], blocks)
        # A rotation is right at every angle if it is right at zero and at a quarter turn.
        for quarter in (True, False)[: 1 + bool(turns)]:
            ideal = PauliColumns([1 << bit for bit in range(len(pairs))], len(pairs) // 2)
            for gate in inverse(_turned([Operation(name, slots)], quarter)):
                ideal.apply(gate.name, gate.qubits)
            flows = [(pauli, _identity(checks)) for pauli in checks]
            for row, image in enumerate(ideal.rows(len(pairs))):
                pauli, phase = _product(pairs, image)
                ys = (image & image >> 1 & 4 ** len(pairs) // 3).bit_count()
                flows.append((pairs[row], (pauli, phase + ys + 2 * (ideal.signs >> row & 1))))
            _check_flows(what, _turned(operations, quarter), flows, checks)


def _turned(operations: Iterable[Operation], quarter: bool) -> list[Operation]:
    return [
        op._replace(name=name)
        for op in operations
        for name in (_QUARTER_TURNS[op.name] * quarter if op.name in _QUARTER_TURNS else (op.name,))
    ]


def _check_operations(what: str, operations: Iterable[Operation], size: int, others: Sequence[str]) -> None:
    for name, qubits, _ in operations:
        if name not in CLIFFORD_GATES and name not in others:
            raise ValueError(f"{what} cannot contain {name!r}: use {', '.join([*CLIFFORD_GATES, *others])}")
        arity = CLIFFORD_GATES.get(name, 1)
        if not len(qubits) == len(set(qubits)) == arity or not all(0 <= qubit < size for qubit in qubits):
            raise ValueError(f"in {what}, {name} takes {arity} distinct qubit(s) below {size}, not {qubits}")


def _placed(code: Code, paulis: Sequence[str], blocks: int) -> list[str]:
    size = code.block_size
    return [("I" * size * block + pauli).ljust(size * blocks, "I") for block in range(blocks) for pauli in paulis]


def _identity(like: Sequence[str]) -> _Signed:
    return "I" * len(like[0]), 0


def _product(paulis: Sequence[str], chosen: int) -> _Signed:
    out, phase = _identity(paulis)
    for bit, pauli in enumerate(paulis):
        if chosen >> bit & 1:
            out, turns = multiply(out, pauli)
            phase += turns
    return out, phase


def _check_flows(
    what: str, operations: Sequence[Operation], flows: Sequence[tuple[str, _Signed]], known: Sequence[str]
) -> None:
    """Each output operator must equal its input operator, and each outcome be 0, where ``known`` are all +1."""
    size = len(flows[0][0])
    watched = PauliColumns([parse_pauli(output) for output, _ in flows], size)
    claims = [(f"gives the wrong value to {output.rstrip('I')}", wanted) for output, wanted in flows]
    lost = 0
    for name, qubits, record in inverse(operations):
        if name in ("measure", "reset"):
            lost |= watched.x[qubits[0]]
            if name == "reset":
                watched.z[qubits[0]] = 0
            else:
                watched.z[qubits[0]] |= 1 << len(claims)
                claims.append((f"does not always measure 0 in bit {record.bit_length() - 1}", ("I" * size, 0)))
        else:
            watched.apply(name, qubits)
    basis = XorBasis(map(parse_pauli, known))
    for row, (image, (failure, (wanted, phase))) in enumerate(zip(watched.rows(len(claims)), claims, strict=True)):
        rest, turns = multiply(wanted, format_pauli(image, size))
        turns += 2 * (watched.signs >> row & 1) - phase
        if lost >> row & 1 or basis.add(parse_pauli(rest)):
            raise ValueError(f"without faults, {what} {failure}: check its gates, and reset each ancilla before use")
        if (turns - _product([*known, rest], basis.expand(parse_pauli(rest)))[1]) % 4:
            raise ValueError(f"without faults, {what} {failure}: the sign is wrong")
