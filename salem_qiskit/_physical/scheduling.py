"""Showing every wait of a marked circuit as a delay, so that it is characterized like any other operation.

A device's qubits wait whether the circuit shows it or not. With all their time filled, the device has no choice of
schedule left, and a simulator that only knows delays has the same noise.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, CircuitInstruction, Clbit, Delay, IfElseOp, Qubit, SwitchCaseOp
from qiskit.circuit.library import XGate
from qiskit.transpiler import Target

from salem_qiskit._devices import is_dead, plain_name, properties_of, seconds
from salem_qiskit._physical.choices import choice_of
from salem_qiskit._physical.markers import Marker

FEED_FORWARD_SECONDS = 600e-9
"""From the end of a measurement to the start of a conditional that reads it. No target states it."""

# A shorter wait, counted in pulses, does less harm than the two pulses that would decouple it.
_SHORTEST_DECOUPLED = 8
_TICK_WITHOUT_DT = 1e-10


class Timing(NamedTuple):
    """How a circuit is scheduled.

    Attributes:
        decouple: Whether a long wait gets two X pulses.
    """

    target: Target
    decouple: bool


def can_schedule(target: Target) -> bool:
    properties = (each for name in target.operation_names for each in target[name].values())
    return "delay" in target and any(each and each.duration for each in properties)


def scheduled(circuit: QuantumCircuit, timing: Timing, slots: Sequence[int]) -> tuple[QuantumCircuit, set[int]]:
    """Starts each instruction as late as possible, and fills the gaps.

    Args:
        slots: The qubits of a block that get two ``sx`` pulses before each marker, to apply a drawn Pauli.

    Returns:
        The circuit, and the places of the delays that keep room for those pulses.
    """
    scheduler = _Scheduler(circuit, range(circuit.num_qubits), timing, slots)
    return scheduler.written(), scheduler.rooms


def seconds_of(circuit: QuantumCircuit, target: Target) -> float:
    """How long one execution takes. A conditional counts as its longest branch, and an unstated duration as 0."""
    scheduler = _Scheduler(circuit, range(circuit.num_qubits), Timing(target, decouple=False), ())
    return scheduler.duration * (target.dt or _TICK_WITHOUT_DT)


class _Scheduler:
    """For a whole circuit or for the body of a conditional. Times are whole ticks of the device's clock."""

    def __init__(self, circuit: QuantumCircuit, wires: Sequence[int], timing: Timing, slots: Sequence[int]) -> None:
        self.rooms: set[int] = set()
        self._circuit, self._timing, self._slots = circuit, timing, slots
        self._wire = dict(zip(circuit.qubits, wires, strict=True))
        target = self._target = timing.target
        self._tick = target.dt or _TICK_WITHOUT_DT
        self._grid = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
        self._active = {q for each in circuit.data if each.name not in ("barrier", "delay") for q in each.qubits}
        self._timed = [self._with_duration(instruction) for instruction in circuit.data]
        self._starts, self.duration = self._latest_starts()

    def written(self, until: int | None = None) -> QuantumCircuit:
        """``until`` is for a body: all its qubits are then in use, and wait up to that time."""
        out, clocks = self._circuit.copy_empty_like(), defaultdict[Qubit, int](int)
        padded = self._active if until is None else set(self._wire)
        # A qubit in |0> has nothing to lose, and pulses would only excite it.
        grounded = set(padded) if until is None else set()
        for (instruction, duration), start in zip(self._timed, self._starts, strict=True):
            rooms, name = self._rooms(instruction), plain_name(instruction.name)
            for qubit in (qubit for qubit in instruction.qubits if qubit in padded):
                # A marker takes no time itself: its duration is that of the pulses before it.
                end = start + duration - rooms.get(qubit, 0) if name == "barrier" else start
                self._wait(out, qubit, end - clocks[qubit], needs_care=qubit not in grounded and name != "reset")
                if rooms.get(qubit):
                    self.rooms.add(len(out))
                    self._wait(out, qubit, rooms[qubit], needs_care=False)
                clocks[qubit] = start + duration
                if name == "reset":
                    grounded.add(qubit)
                elif qubit in rooms or name not in ("barrier", "delay"):
                    grounded.discard(qubit)
            out._append(instruction)
        for qubit in self._wire if until is not None else ():
            self._wait(out, qubit, (until or 0) - clocks[qubit], needs_care=False)
        return out

    def _latest_starts(self) -> tuple[list[int], int]:
        """Goes through the circuit backwards, with times counted from its end."""
        busy: dict[Qubit | Clbit, int] = defaultdict(int)
        latency, before_end = self._on_grid(round(FEED_FORWARD_SECONDS / self._tick)), []
        for instruction, duration in reversed(self._timed):
            written = () if instruction.is_control_flow() and not _measures(instruction) else instruction.clbits
            start = max((busy[wire] for wire in (*instruction.qubits, *written)), default=0) + self._on_grid(duration)
            busy |= dict.fromkeys(instruction.qubits, start)
            for bit in _bits_read(instruction):
                busy[bit] = max(busy[bit], start + latency)
            before_end.append(start)
        total = max(before_end, default=0)
        return [total - start for start in reversed(before_end)], total

    def _with_duration(self, instruction: CircuitInstruction) -> tuple[CircuitInstruction, int]:
        if instruction.name in ("if_else", "switch_case"):
            return self._balanced(instruction)
        if instruction.name == "barrier":
            return instruction, self._on_grid(max(self._rooms(instruction).values(), default=0))
        if instruction.name == "delay":
            length = seconds((instruction.params[0], instruction.operation.unit), self._target.dt)
            return instruction, round(length / self._tick)
        return instruction, self._ticks(instruction.name, instruction.qubits)

    def _balanced(self, instruction: CircuitInstruction) -> tuple[CircuitInstruction, int]:
        """The conditional with all its branches equally long, the one that does nothing included."""
        operation, wires = instruction.operation, [self._wire[qubit] for qubit in instruction.qubits]
        labels = choice_of(operation)[0].labels
        bodies = [*operation.blocks, *([] if None in labels else [operation.blocks[0].copy_empty_like()])]
        schedulers = [_Scheduler(body, wires, self._timing, ()) for body in bodies]
        duration = max(each.duration for each in schedulers)
        if not duration:
            return instruction, 0
        bodies = [each.written(until=duration) for each in schedulers]
        if isinstance(operation, IfElseOp):
            return instruction.replace(operation=IfElseOp(operation.condition, *bodies)), duration
        cases = [*(values for values, _ in operation.cases_specifier()), (CASE_DEFAULT,)]
        return instruction.replace(operation=SwitchCaseOp(operation.target, zip(cases, bodies, strict=False))), duration

    def _rooms(self, instruction: CircuitInstruction) -> dict[Qubit, int]:
        """If it is a marker, how long the pulses before it take on each qubit that has them."""
        marker = Marker.of(instruction)
        if marker is None or marker.gadget == "readout":
            return {}
        positions = (block * marker.size + slot for block in range(marker.blocks) for slot in self._slots)
        qubits = [instruction.qubits[position] for position in positions if position < len(instruction.qubits)]
        return {qubit: 2 * self._ticks("sx", [qubit]) for qubit in qubits}

    def _wait(self, out: QuantumCircuit, qubit: Qubit, ticks: int, needs_care: bool) -> None:
        for part in self._decoupled(qubit, ticks) if needs_care and self._timing.decouple else [ticks]:
            if isinstance(part, XGate):
                out._append(CircuitInstruction(part, (qubit,)))
            elif part > 0:
                delay = Delay(part, "dt") if self._target.dt else Delay(part * self._tick, "s")
                out._append(CircuitInstruction(delay, (qubit,)))

    def _decoupled(self, qubit: Qubit, ticks: int) -> Iterator[int | XGate]:
        """A quarter of the wait, X, half of it, X, and the rest. The qubit spends equally long either way up."""
        pulse = self._ticks("x", [qubit])
        if not pulse or ticks < _SHORTEST_DECOUPLED * pulse or is_dead(self._target, "x", (self._wire[qubit],)):
            yield ticks
            return
        quarter = (ticks - 2 * self._on_grid(pulse)) // 4 // self._grid * self._grid
        half = self._on_grid(pulse) - pulse + 2 * quarter
        yield from (quarter, XGate(), half, XGate(), ticks - quarter - half - 2 * pulse)

    def _ticks(self, name: str, qubits: Sequence[Qubit]) -> int:
        duration = properties_of(self._target, name, tuple(self._wire[qubit] for qubit in qubits)).duration
        return round((duration or 0) / self._tick)

    def _on_grid(self, ticks: int) -> int:
        """Rounded up, so that every instruction starts where the device allows it."""
        return -(-ticks // self._grid) * self._grid


def _bits_read(instruction: CircuitInstruction) -> list[Clbit]:
    return choice_of(instruction.operation)[1] if instruction.name in ("if_else", "switch_case") else []


def _measures(instruction: CircuitInstruction) -> bool:
    bodies = (each for block in instruction.operation.blocks for each in block.data)
    return any(_measures(each) if each.is_control_flow() else each.clbits for each in bodies)
