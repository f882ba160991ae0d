"""Writing a non-adaptive Clifford program as a noisy stim circuit."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from operator import xor

import stim

from salem_core import CircuitNoise, Gadget, Gate, Program
from salem_core._algebra import ROTATIONS, check_measured
from salem_core._circuits import (
    Code,
    Operation,
    bare_check,
    compile_segment,
    gate_slots,
    physical_operations,
    with_idling,
)
from salem_stim._codes.gadgets import STIM_NAMES, channel_text
from salem_stim._codes.whole import whole_circuit

MAX_EXPORTED_LAYERS = 20_000

_IDEAL = CircuitNoise()
_Parity = frozenset[int]
"""The XOR of the measurements with these numbers."""


def to_stim(program: Program, *, observables: Sequence[str] | None = None) -> stim.Circuit:
    """The physical circuit with its noise, a detector for each syndrome bit, and the logical observables.

    Stim cannot apply a decoder table, so there are no recoveries: errors stay until the end, and each detector
    compares a check with what earlier checks predict for it. Decode the detectors as those of any stim circuit.

    Args:
        program: From ``encode`` or ``memory_program``, with Clifford gates on a code that is not adaptive. The
            layers of a ``StimCode`` are joined with no noiseless round, and its observables must be fixed without
            noise.
        observables: Paulis that have on each qubit either I or the program's ``basis``, which is the default.

    Returns:
        The circuit, in which observable i is ``observables[i]``.

    Raises:
        TypeError: If ``program`` is of another type, such as a Qiskit circuit.
        ValueError: If the code is adaptive, a rotation is not Clifford, there are over 20,000 layers, or an observable
            is not measured in the program's basis.

    >>> from salem_core import get_code, memory_program
    >>> program = memory_program(3, code=get_code("steane", adaptive=False), noise=CircuitNoise(two_qubit=1e-3))
    >>> to_stim(program).num_observables
    1
    """
    if not isinstance(program, Program):
        raise TypeError(
            f"to_stim takes a Program, not a {type(program).__name__}: give the logical gates to "
            "salem_core.encode, as in to_stim(encode([Gate('h', (0,))], 'X', code='surface-3', noise=noise)). "
            "from_cirq converts a physical Cirq circuit"
        )
    code, schedule = program.code, program._schedule
    if isinstance(code, Code) and code.is_adaptive:
        raise ValueError(f"stim cannot run the adaptive gadgets of {code.name}: use get_code(..., adaptive=False)")
    if program.volume > MAX_EXPORTED_LAYERS:
        raise ValueError(
            f"the program has {program.volume} layers, past the export limit of {MAX_EXPORTED_LAYERS}: "
            "export a shorter one"
        )
    for gate in (gate for gates in program._layer_gates for gate in gates if gate.name in ROTATIONS):
        raise ValueError(f"stim cannot run {gate.name}({gate.angle}) on {gate.qubits}: use multiples of pi / 2")
    observables = [program.basis] if observables is None else observables
    for pauli in observables:
        check_measured(pauli, program.basis)
    if not isinstance(code, Code):
        return whole_circuit(program, observables)
    writer = _Writer(code)
    # A program's first layer is a preparation, unless it is a memory, whose two ends are ideal.
    is_memory = schedule.kinds[schedule.kind[0]].checks[0].label_mask == 4**code.k - 1
    if is_memory:
        writer.layer((), code.preparation, (0,), _IDEAL)
        writer.gates(program._before, (0,), _IDEAL)
    for index, gates in enumerate(program._layer_gates):
        gadget = code.cycle
        if not is_memory and schedule.previous[index, 0] < 0:
            gadget = code.preparation
        elif not is_memory and schedule.following[index, 0] < 0:
            gadget = code.readout
        writer.layer(gates, gadget, tuple(int(b) for b in schedule.blocks[index] if b >= 0), program._noise)
    if is_memory:
        writer.layer(program._after, code.readout, (0,), _IDEAL)
    for index, pauli in enumerate(observables):
        parity = _xor(writer.outcomes[qubit] for qubit, letter in enumerate(pauli) if letter != "I")
        writer.annotate(f"OBSERVABLE_INCLUDE({index})", parity)
    return stim.Circuit("\n".join(writer.lines))


class _Writer:
    def __init__(self, code: Code) -> None:
        self.lines: list[str] = []
        self.outcomes: dict[int, _Parity] = {}
        self._code, self._count = code, 0
        # For each block, the value that each stabilizer is known to have.
        self._known: dict[int, list[_Parity]] = {}
        self._text, self._checks = cache(self._noisy_text), cache(self._record_checks)
        self._columns = cache(lambda operations, size: compile_segment(code, operations, _IDEAL, range(size)).columns)

    def layer(self, gates: Sequence[Gate], gadget: Gadget, blocks: tuple[int, ...], noise: CircuitNoise) -> None:
        self.gates(gates, blocks, noise)
        for block in blocks:
            self._gadget(gadget, block, noise)
        self.lines.append("TICK")

    def gates(self, gates: Sequence[Gate], blocks: tuple[int, ...], noise: CircuitNoise) -> None:
        if not gates:
            return
        code = self._code
        operations = physical_operations(gate_slots(gates, blocks, code), code)
        self.lines.append(self._text(operations, blocks, noise))
        columns, width = self._columns(operations, len(blocks)), code.n + code.k
        old = {port * width + i: v for port, block in enumerate(blocks) for i, v in enumerate(self._known[block])}
        for port, block in enumerate(blocks):
            bits = range(port * width, port * width + len(code.stabilizers))
            self._known[block] = [_xor(v for source, v in old.items() if columns[source] >> bit & 1) for bit in bits]

    def annotate(self, name: str, parity: _Parity) -> None:
        self.lines.append(" ".join([name, *(f"rec[{number - self._count}]" for number in sorted(parity))]))

    def _gadget(self, gadget: Gadget, block: int, noise: CircuitNoise) -> None:
        code, first = self._code, self._count
        known = self._known.setdefault(block, [frozenset()] * len(code.stabilizers))
        for operations, _ in gadget.stages:
            self.lines.append(self._text(operations, (block,), noise))
            self._count += sum(operation.name == "measure" for operation in operations)
        for positions, stabilizers in self._checks(gadget):
            change = _xor([frozenset(first + position for position in positions), *(known[i] for i in stabilizers)])
            self.annotate("DETECTOR", change)
            if stabilizers:
                known[stabilizers[0]] ^= change
        if gadget is code.readout:
            for qubit, parity in enumerate(code.readout_parities):
                self.outcomes[block * code.k + qubit] = frozenset(first + position for position in parity)

    def _record_checks(self, gadget: Gadget) -> list[tuple[list[int], list[int]]]:
        """For each bit of the record, in the order of time, its measurements and the stabilizers that it shows."""
        records = [op.record for stage in gadget.stages for op in stage.operations if op.name == "measure"]
        segments = [segment for _, segment in bare_check(self._code, gadget, _IDEAL).stages]
        shown = [reduce(xor, (s.columns[i] >> s.width for s in segments)) for i in range(len(self._code.stabilizers))]
        return sorted(
            ([i for i, r in enumerate(records) if r >> bit & 1], [i for i, r in enumerate(shown) if r >> bit & 1])
            for bit in range(max(records, default=0).bit_length())
        )

    def _noisy_text(self, operations: tuple[Operation, ...], blocks: tuple[int, ...], noise: CircuitNoise) -> str:
        size, lines = self._code.block_size, []
        for name, qubits, _ in with_idling(self._code, operations, len(blocks)):
            physical = [blocks[qubit // size] * size + qubit % size for qubit in qubits]
            parts = [STIM_NAMES.get(name), channel_text(noise._faults(name, physical), len(qubits))]
            targets = " ".join(map(str, physical))
            lines += [f"{part} {targets}" for part in parts[:: -1 if name == "measure" else 1] if part]
        return "\n".join(lines)


def _xor(parities: Iterable[_Parity]) -> _Parity:
    return reduce(xor, parities, frozenset())
