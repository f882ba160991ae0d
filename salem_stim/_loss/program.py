"""A circuit with ``I_ERROR[loss]``, as operations for the simulator.

A lost qubit misses its gates and measurements, and reads 2, until it is reset. Its partner in a gate misses that gate
too, but still suffers the noise that follows. A gate that a lost reading controls takes it for 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import stim

from salem_core._algebra import Bytes, Floats, Ints
from salem_stim._inputs import LOST
from salem_stim._loss import tableau as op
from salem_stim._loss.lives import PADS, CircuitStep, steps_of

_PAULIS = {"I": 0, "X": 1, "Z": 2, "Y": 3}
_GATES = {"H": op.H, "S": op.S, "CX": op.CX, "M": op.MEASURE, "R": op.RESET}
_RESET_OF = {"MR": "R", "MRX": "RX", "MRY": "RY"}
_NEGATED = {"SPP": "SPP_DAG", "SPP_DAG": "SPP"}
_PAIRS = [first + second for first in "IXYZ" for second in "IXYZ"]
_OUTCOMES = {
    **{f"{pauli}_ERROR": [f"{pauli}I"] for pauli in "XYZ"},
    **dict.fromkeys(("DEPOLARIZE1", "PAULI_CHANNEL_1"), _PAIRS[4::4]),
    **dict.fromkeys(("DEPOLARIZE2", "PAULI_CHANNEL_2"), _PAIRS[1:]),
    **dict.fromkeys(("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"), _PAIRS[::4]),
}
"""Of each channel, in the order of its arguments. A single argument is shared among them."""


class _Operation(NamedTuple):
    code: int
    a: int = 0
    b: int = 0
    c: int = 0
    chance: float = 0.0


Tables = dict[tuple[float, ...], int]


@dataclass(frozen=True, eq=False)
class LossProgram:
    operations: Ints
    chances: Floats
    tables: Floats
    qubits: int
    measurements: int

    @classmethod
    def of(cls, circuit: stim.Circuit) -> Self:
        tables: Tables = {}
        rows = np.array([each for step in steps_of(circuit) for each in _lowered(step, tables)], dtype=float)
        cumulative = np.cumsum(np.reshape(list(tables), (-1, len(_PAIRS))), axis=1)
        size = circuit.num_qubits, circuit.num_measurements
        return cls(rows[:, :4].astype(np.int64, order="C"), rows[:, 4].copy(), cumulative / cumulative[:, -1:], *size)

    def readings(self, shots: int, rng: np.random.Generator) -> Bytes:
        """[shot, measurement], each 0, 1 or ``LOST``."""
        readings = np.empty((shots, self.measurements), dtype=np.uint8)
        op.run_shots(self.operations, self.chances, self.tables, self.qubits, rng, readings)
        return readings


def _lowered(step: CircuitStep, tables: Tables) -> list[_Operation]:
    if step.is_loss:
        return _if(op.IF_CHANCE, [_Operation(op.LOSE, step.qubits[0])], chance=step.arguments[0])
    if step.name in _OUTCOMES:
        return _noise(step, tables)
    if step.name in ("E", "ELSE_CORRELATED_ERROR"):
        paulis = [_Operation(op.PAULI, each.value, _PAULIS[each.pauli_type]) for each in step.targets]
        return _if(op.IF_FIRST_CHANCE if step.name == "E" else op.ELSE_IF_CHANCE, paulis, chance=step.arguments[0])
    if step.name == "MPAD":
        return [_Operation(op.RECORD, step.targets[0].value), *_misreading(step)]
    if step.measures:
        return _measurement(step)
    if step.gate.is_reset:
        return _decomposed(step.name, step)
    return _if_present(step.qubits, _gate(step)) if step.gate.is_unitary and step.qubits else []


def _gate(step: CircuitStep) -> list[_Operation]:
    if step.name in _PAULIS:
        return [_Operation(op.PAULI, step.qubits[0], _PAULIS[step.name])] * (step.name != "I")
    controls = [each for each in step.targets if each.qubit_value is None]
    if not controls:
        return _decomposed(_NEGATED[step.name] if _is_negated(step) else step.name, step)
    # In CX, CY, CZ, XCZ and YCZ, the control is at a Z. As in stim's samplers, sweep bits are 0.
    pauli = [_Operation(op.PAULI, step.qubits[0], _PAULIS[step.name.replace("C", "")[0]])]
    return _if(op.IF_READING, pauli, controls[0].value) if controls[0].is_measurement_record_target else []


def _measurement(step: CircuitStep) -> list[_Operation]:
    reset = _RESET_OF.get(step.name)
    measuring = [*_decomposed(step.name.replace("MR", "M"), step), *_misreading(step)]
    measuring += [_Operation(op.MISREAD)] * _is_negated(step)
    return [
        _Operation(op.RECORD, LOST),
        *_if_present(step.qubits, measuring),
        *(_decomposed(reset, step) if reset else []),
    ]


def _misreading(step: CircuitStep) -> list[_Operation]:
    return _if(op.IF_CHANCE, [_Operation(op.MISREAD)], chance=step.arguments[0]) if step.arguments else []


def _noise(step: CircuitStep, tables: Tables) -> list[_Operation]:
    outcomes, weights = _OUTCOMES[step.name], np.zeros(len(_PAIRS))
    weights[[_PAULIS[pair[0]] + 4 * _PAULIS[pair[1]] for pair in outcomes]] = step.arguments
    is_heralded, total = step.name in PADS, sum(step.arguments)
    record = [_Operation(op.RECORD, 0)] * is_heralded
    if not total:
        return record
    table = tables.setdefault(tuple(weights.tolist()), len(tables))
    error = [_Operation(op.NOISE, step.qubits[0], step.qubits[-1], table), *[_Operation(op.MISREAD)] * is_heralded]
    return record + _if(op.IF_CHANCE, error, chance=total)


def _if(code: int, body: list[_Operation], a: int = 0, chance: float = 0.0) -> list[_Operation]:
    return [_Operation(code, a, c=len(body), chance=chance), *body]


def _if_present(qubits: Sequence[int], body: list[_Operation]) -> list[_Operation]:
    for qubit in qubits if body else ():
        body = _if(op.IF_PRESENT, body, qubit)
    return body


def _decomposed(name: str, step: CircuitStep) -> list[_Operation]:
    """Without the signs of its targets, on which stim's decomposition can fail."""
    return list(_decomposition(f"{name} {step.target_text.replace('!', '')}"))


def _is_negated(step: CircuitStep) -> bool:
    return step.target_text.count("!") % 2 == 1


@lru_cache(maxsize=1 << 14)
def _decomposition(text: str) -> tuple[_Operation, ...]:
    return tuple(each for step in steps_of(stim.Circuit(text).decomposed()) for each in _elementary(step))


def _elementary(step: CircuitStep) -> Iterator[_Operation]:
    if step.name == "MPAD":
        raise ValueError("a measurement of the identity cannot be simulated with loss: write it as MPAD")
    yield _Operation(_GATES[step.name], *step.qubits)
    if step.targets[0].is_inverted_result_target:
        yield _Operation(op.MISREAD)
