"""One Cirq operation as stim instructions.

stimcirq translates the gates. Whatever depends on measurement keys is resolved here, because stimcirq drops or
misreads some of it without a word.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import cirq
import numpy as np
import stim
import stimcirq
import sympy

from salem_stim._cirq.equivalents import MAX_MATRIX_QUBITS, by_effect

MEASUREMENTS = (cirq.MeasurementGate, cirq.PauliMeasurementGate, stimcirq.MeasureAndOrResetGate)

_AXES = {
    cirq.XPowGate: "X", cirq.YPowGate: "Y", cirq.ZPowGate: "Z",
    cirq.XXPowGate: "XX", cirq.YYPowGate: "YY", cirq.ZZPowGate: "ZZ",
}  # fmt: skip
_T_ANGLE, _CLIFFORD_TOLERANCE = 0.25, 1e-9


class Measured(NamedTuple):
    """The latest use of a key: its first bit in the record, its number of bits, and how many uses came before."""

    position: int
    width: int
    earlier: int


@dataclass
class CirqTranslator:
    """Translates operations in the order in which they run, and follows the measurement record.

    With ``rotates``, T gates and rotations become the tagged gates that stand for them. Otherwise they are refused.
    """

    indices: dict[cirq.Qid, int]
    numbered: bool
    rotates: bool = False
    keys: dict[str, Measured] = field(default_factory=dict)
    measurements: int = 0
    _checked: list[cirq.Gate] = field(default_factory=list)

    def translate(self, tagged: cirq.Operation) -> stim.Circuit:
        operation, tag = tagged.untagged, tag_of(tagged)
        if isinstance(operation, stimcirq.DetAnnotation | stimcirq.CumulativeObservableAnnotation):
            return self._annotation(operation, tag)
        if isinstance(operation, cirq.ClassicallyControlledOperation):
            return self._feedback(operation, tag)
        if isinstance(operation.gate, MEASUREMENTS):
            return self._measurement(operation, tag)
        if isinstance(operation, cirq.CircuitOperation):
            raise ValueError("a CircuitOperation inside a gate's decomposition is not supported: decompose the gate")
        if hasattr(operation, "_stim_conversion_") or hasattr(operation.gate, "_stim_conversion_"):
            circuit = self._by_stimcirq(operation, tag)
            self.measurements += circuit.num_measurements
            return circuit
        if cirq.is_measurement(operation) or cirq.control_keys(operation):
            if (parts := cirq.decompose_once(operation, None)) is None:
                raise ValueError(f"{_brief(operation)} has no stim equivalent: use cirq.measure and Pauli feedback")
            return sum((self.translate(part) for part in parts), stim.Circuit())
        if self.rotates and (rotation := _as_rotation(operation.gate, [self.indices[q] for q in operation.qubits])):
            return rotation
        return self._by_stimcirq(operation, tag)

    def _by_stimcirq(self, operation: cirq.Operation, tag: str) -> stim.Circuit:
        gate = operation.gate
        if isinstance(gate, cirq.ControlledGate) and set(gate.control_values.expand()) != {(1,) * gate.num_controls()}:
            raise ValueError(f"stimcirq ignores the control_values of {_brief(gate)}: put X gates around the control")
        circuit = _on_targets(operation, [self.indices[qubit] for qubit in operation.qubits], tag)
        if not hasattr(gate, "_stim_conversion_") and cirq.has_unitary(operation) and gate not in self._checked:
            _check_unitary(operation)
            if gate is not None:
                self._checked.append(gate)
        return circuit

    def _measurement(self, operation: cirq.Operation, tag: str) -> stim.Circuit:
        gate = operation.gate
        assert isinstance(gate, MEASUREMENTS)
        if isinstance(gate, cirq.MeasurementGate):
            circuit = stim.Circuit()
            rates = _readout_errors(gate)
            for qubit, inverted, rate in zip(operation.qubits, gate.full_invert_mask(), rates, strict=True):
                index = self.indices[qubit]
                circuit.append("M", [stim.target_inv(index) if inverted else index], [rate] if rate else [], tag=tag)
        else:
            circuit = self._by_stimcirq(operation, tag)
        if width := circuit.num_measurements:
            key = str(gate.key)
            self.keys[key] = Measured(self.measurements, width, self.keys[key].earlier + 1 if key in self.keys else 0)
            self.measurements += width
        return circuit

    def _annotation(self, operation: cirq.Operation, tag: str) -> stim.Circuit:
        assert isinstance(operation, stimcirq.DetAnnotation | stimcirq.CumulativeObservableAnnotation)
        lookbacks = [*operation.relative_keys, *(self._lookback(str(key)) for key in operation.parity_keys)]
        if not all(-self.measurements <= lookback < 0 for lookback in lookbacks):
            raise ValueError(f"relative_keys of {_brief(operation)} must be negative and reach an earlier measurement")
        targets = [stim.target_rec(lookback) for lookback in sorted(lookbacks, reverse=True)]
        circuit = stim.Circuit()
        if isinstance(operation, stimcirq.DetAnnotation):
            circuit.append("DETECTOR", targets, operation.coordinate_metadata, tag=tag)
            return circuit
        if operation.pauli_keys and not self.numbered:
            raise ValueError(
                f"pauli_keys {sorted(operation.pauli_keys)} name qubits by number, and these qubits get renumbered: "
                "use only LineQubits with x >= 0"
            )
        targets += [stim.target_pauli(int(key[1:]), key[0]) for key in sorted(operation.pauli_keys)]
        circuit.append("OBSERVABLE_INCLUDE", targets, operation.observable_index, tag=tag)
        return circuit

    def _feedback(self, operation: cirq.ClassicallyControlledOperation, tag: str) -> stim.Circuit:
        inner = operation.without_classical_controls()
        condition, *others = operation.classical_controls
        pauli = next((name for name in "XYZ" if inner.gate == getattr(cirq, name)), None)
        if others or pauli is None:
            raise ValueError(f"stim's feedback is one Pauli on one condition, not {_brief(operation)}: rewrite it so")
        if isinstance(condition, cirq.KeyCondition):
            lookbacks = [self._lookback(str(condition.key), condition.index)]
        elif (
            isinstance(condition, cirq.SympyCondition)
            and isinstance(condition.expr, sympy.Xor)
            and all(isinstance(term, sympy.Symbol) for term in condition.expr.args)
        ):
            lookbacks = [self._lookback(str(term)) for term in condition.expr.args]
        else:
            raise ValueError(f"the condition {_brief(condition)} is not a parity: use a key, or a sympy.Xor of keys")
        circuit = stim.Circuit()
        for lookback in lookbacks:
            circuit.append(f"C{pauli}", [stim.target_rec(lookback), self.indices[inner.qubits[0]]], tag=tag)
        return circuit

    def _lookback(self, key: str, index: int = -1) -> int:
        if key not in self.keys:
            raise ValueError(f"the key {key!r} is used where no measurement of it is in scope: measure it earlier")
        position, width, earlier = self.keys[key]
        if width != 1:
            raise ValueError(f"the key {key!r} holds {width} bits, and is used as one: give each qubit its own key")
        if index not in (-1, earlier):
            raise ValueError(
                f"KeyCondition({key!r}, index={index}) is not the latest measurement of a repeated key: "
                "give that measurement its own key"
            )
        return position - self.measurements


def tag_of(operation: cirq.Operation) -> str:
    """stim holds one tag; as in stimcirq, it is the operation's only string tag."""
    tags = [tag for tag in operation.tags if isinstance(tag, str)]
    return tags[0] if len(tags) == 1 else ""


def _as_rotation(gate: cirq.Gate | None, targets: list[int]) -> stim.Circuit | None:
    """None unless it is a rotation that is not Clifford. Up to a phase, P**t turns about P by t half turns."""
    axis = next((axis for kind, axis in _AXES.items() if isinstance(gate, kind)), None)
    if axis is None or not isinstance(gate, cirq.EigenGate) or cirq.is_parameterized(gate):
        return None
    angle = float(gate.exponent)
    if abs(angle - round(2 * angle) / 2) < _CLIFFORD_TOLERANCE:
        return None
    if axis == "Z" and abs(angle) == _T_ANGLE:
        return stim.Circuit(f"{'S' if angle > 0 else 'S_DAG'}[T] {targets[0]}")
    if len(axis) == 1:
        return stim.Circuit(f"I[R_{axis}(theta={angle!r}*pi)] {targets[0]}")
    return stim.Circuit(f"SPP[R_PAULI(theta={angle!r}*pi)] {axis[0]}{targets[0]}*{axis[1]}{targets[1]}")


def _readout_errors(gate: cirq.MeasurementGate) -> list[float]:
    rates = [0.0] * gate.num_qubits()
    for positions, matrix in gate.confusion_map.items():
        rate = float(matrix[0][1])
        if len(positions) != 1 or not np.allclose(matrix, [[1 - rate, rate], [rate, 1 - rate]], rtol=1e-9, atol=0):
            raise ValueError(
                f"the confusion_map of key {gate.key!r} is asymmetric or spans qubits, which stim cannot express: "
                "use [[1-p, p], [p, 1-p]] on single qubits"
            )
        rates[positions[0]] = rate
    return rates


def _check_unitary(operation: cirq.Operation) -> None:
    size = len(operation.qubits)
    if 0 < size <= MAX_MATRIX_QUBITS:
        converted = _on_targets(operation, list(range(size)), "") + stim.Circuit(f"I {size - 1}")
        unitary = converted.to_tableau().to_unitary_matrix(endian="big")
        if not cirq.allclose_up_to_global_phase(unitary, cirq.unitary(operation), atol=1e-6):
            raise ValueError(f"stimcirq turns {_brief(operation)} into another unitary: write it with H, S and CNOT")


def _on_targets(operation: cirq.Operation, targets: list[int], tag: str) -> stim.Circuit:
    qubits = [cirq.LineQubit(target) for target in targets]
    try:
        return stimcirq.cirq_circuit_to_stim_circuit(
            cirq.Circuit.from_moments(cirq.Moment(operation.with_qubits(*qubits))),
            qubit_to_index_dict=dict(zip(qubits, targets, strict=True)),
            tag_func=lambda _: tag,
        )[:-1]
    except (TypeError, ValueError, IndexError, NotImplementedError, RecursionError) as error:
        if not cirq.is_measurement(operation) and (equivalent := by_effect(operation, targets, tag)) is not None:
            return equivalent
        raise ValueError(
            f"{_brief(operation)} has no stim equivalent: use Clifford gates and Pauli noise, with parameters resolved"
        ) from error


def _brief(value: object) -> str:
    return " ".join(repr(value).split())[:160]
