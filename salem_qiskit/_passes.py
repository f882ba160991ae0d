"""Transpiler passes: encoding a logical circuit, and inserting the mitigation into a physical one."""

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.primitives.containers.observables_array import ObservablesArray, ObservablesArrayLike
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TransformationPass

from salem_core import Code, MitigationProtocol, get_code
from salem_core._algebra import parse_pauli
from salem_core._circuits import is_non_clifford, without_resets
from salem_core._doubts import Doubt, issue
from salem_core._execution import Seed, check_count, seed_sequence
from salem_qiskit._devices import check_control, control_of, device_noise
from salem_qiskit._logical import logical_gates, needs_paulis, term_sum
from salem_qiskit._physical import (
    Marker,
    Options,
    Purpose,
    Request,
    Template,
    encode_circuit,
    read_circuit,
    tracks_recoveries,
)
from salem_qiskit._results import Experiment, PlannedPub, Record, Setting
from salem_qiskit._running import prepared_pubs

_TEMPLATE = "salem_template"


class EncodePass(TransformationPass):
    """Turns a logical circuit into a physical one, with a cycle and a marker after each gate.

    Every logical qubit is measured at the end, so final measurements may be left out.

    Args:
        code: A ``Code``, or the name of a built-in one.
        basis: The Pauli in which each logical qubit is measured, qubit 0 rightmost. The default is Z.
        control: ``"full"``, ``"flat"`` or ``"none"``: the control flow that the circuit may use.
        method: The method that it is meant for, which decides whether a flat circuit applies its recoveries.
        resets: If false, no qubit is reset, and software follows the ancillas' outcomes.

    Raises:
        ValueError: If the code, the control or the method is unknown.

    >>> physical = EncodePass("repetition-3")(QuantumCircuit(1))
    >>> physical.num_qubits  # Three data qubits and two ancillas.
    5
    """

    def __init__(
        self,
        code: str | Code = "steane",
        *,
        basis: str | None = None,
        control: str = "full",
        method: str = "inv-rej",
        resets: bool = True,
    ) -> None:
        super().__init__()
        self._options, self._basis, self._resets = Options(code, method, control=control), basis, resets

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """The transpiler's hook.

        Args:
            dag: The logical circuit.

        Returns:
            The physical circuit, on new qubits and registers.

        Raises:
            ValueError: If ``basis`` does not fit the circuit, or an instruction cannot be encoded.
        """
        logical, notes = dag_to_circuit(dag), list[Doubt]()
        basis = "Z" * logical.num_qubits if self._basis is None else self._basis[::-1]
        parse_pauli(basis)
        if len(basis) != logical.num_qubits:
            raise ValueError(
                f"basis must have a letter for each of the {logical.num_qubits} qubits, not {self._basis!r}"
            )
        # Qiskit takes a measurement for final even if a later gate is conditioned on it, so that is ruled out first.
        gates = logical_gates(logical, notes)
        if not logical.has_control_flow_op():
            gates = logical_gates(logical.remove_final_measurements(inplace=False), notes)
        issue(notes, stacklevel=2)
        rotates = any(is_non_clifford(gate, len(basis)) for gate in gates)
        physical = encode_circuit(
            gates, basis, self._options.code_for(len(basis)), nested=self._options.control == "full",
            tracked=tracks_recoveries(self._options, rotates), idling=False, resets=self._resets,
        )  # fmt: skip
        physical.name, physical.metadata = dag.name, dag.metadata
        self.property_set["original_qubit_indices"] = {qubit: index for index, qubit in enumerate(physical.qubits)}
        self.property_set["num_input_qubits"] = physical.num_qubits
        return circuit_to_dag(physical)


class SalemPass(TransformationPass):
    """Characterizes a marked physical circuit, and inserts the drawn logical Pauli after each layer.

    Run it last, after layout, routing and optimization, and hand its output to ``prepare``. Given a target or a backend
    that states durations, it also schedules the circuit, so that every wait counts.

    Args:
        noise: A ``CircuitNoise``, an Aer ``NoiseModel``, a ``Target`` or a backend.
        code: The code that the circuit is in.
        method: One of ``salem_core.METHODS``.
        control: By default that of the target or backend, and otherwise ``"full"``.
        twirl: Also runs each layer between a random logical Pauli and its image.
        threshold, classes, protocol, dynamical_decoupling: As in ``SalemEstimator``.

    Raises:
        ValueError: If an option is unknown, or does not apply to the method.

    >>> from salem_core import CircuitNoise
    >>> physical = EncodePass("repetition-3")(QuantumCircuit(1))
    >>> mitigated = SalemPass(CircuitNoise(two_qubit=1e-2), "repetition-3")(physical)
    >>> physical.num_parameters, mitigated.num_parameters > 0  # The draws are bound as parameters.
    (0, True)
    """

    def __init__(
        self,
        noise: Any,
        code: str | Code = "steane",
        method: str = "inv-rej",
        *,
        threshold: float | None = None,
        control: str | None = None,
        twirl: bool = False,
        classes: int | None = None,
        protocol: MitigationProtocol | None = None,
        dynamical_decoupling: bool = False,
    ) -> None:
        super().__init__()
        self._noise = device_noise(noise)
        device = noise.target if isinstance(noise, BackendV2) else noise
        self._target = device if isinstance(device, Target) else None
        control = control or (control_of(self._target) if self._target else "full")
        self._options = Options(code, method, threshold, control, twirl, classes, protocol, dynamical_decoupling)

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """The transpiler's hook.

        Args:
            dag: A physical circuit from ``EncodePass``, or your own with ``mark_layer``.

        Returns:
            The circuit with a place for each draw. Its metadata holds what ``prepare`` needs.

        Raises:
            ValueError: If the circuit has been through this pass already, cannot be read as layers of the code, or
                needs more control flow than is allowed.
        """
        circuit = dag_to_circuit(dag)
        if _TEMPLATE in circuit.metadata:
            raise ValueError("the circuit has been through SalemPass already")
        marker = next(filter(None, map(Marker.of, circuit.data)), Marker(0, 4))
        # Only iceberg looks at the width, and its blocks have two data qubits more than they encode, and two ancillas.
        width = max(marker.size - (4 if marker.unreset else 2), 1)
        # The gadgets are those that were encoded, whatever control this pass may use.
        code = get_code(self._options.code, num_qubits=width, adaptive=not marker.flat)
        code = without_resets(code) if marker.unreset else code
        template = Template(read_circuit(circuit, code, self._noise, self._target, self._options), self._options)
        check_control(template.circuit, self._options.control)
        out = circuit_to_dag(template.circuit)
        out.metadata = {**circuit.metadata, _TEMPLATE: template}
        return out


def prepare(
    circuit: QuantumCircuit,
    observables: ObservablesArrayLike,
    shots: int,
    *,
    parameter_values: Mapping[Parameter, float] | Sequence[float] = (),
    shots_per_draw: int = 1,
    seed: Seed = None,
) -> tuple[list[SamplerPub], Record]:
    """Draws for a circuit that has been through ``SalemPass``: pubs for any ``SamplerV2``, and their record.

    Args:
        circuit: The output of ``SalemPass`` in this process, unchanged.
        observables: Sums of products of Z on the logical qubits. Z stands for the Pauli that the circuit measures.
        shots: How many to take, rounded up to whole draws.
        parameter_values: For the parameters that the circuit had before the pass.
        shots_per_draw: More shots for each draw mean fewer bindings, and a wider error bar.
        seed: Fixes the draws.

    Returns:
        The pubs, to be run as they are, and the record that ``postprocess`` needs with their results.

    Raises:
        ValueError: If the circuit is not that output, an observable does not fit it, the protocol has several runs, or
            the overhead is too large for any number of shots.

    >>> from salem_core import CircuitNoise
    >>> physical = EncodePass("repetition-3")(QuantumCircuit(1))
    >>> mitigated = SalemPass(CircuitNoise(two_qubit=1e-2), "repetition-3")(physical)
    >>> pubs, record = prepare(mitigated, "Z", shots=100, seed=1)
    >>> len(pubs), record
    (1, <Record of 1 sampler pubs>)
    """
    template = circuit.metadata.get(_TEMPLATE)
    if not isinstance(template, Template):
        raise ValueError("the circuit has not been through SalemPass in this process")
    if circuit.count_ops() != template.circuit.count_ops() or circuit.parameters != template.circuit.parameters:
        raise ValueError("the circuit was changed after SalemPass, so it is not the one that was characterized")
    array = ObservablesArray.coerce(observables)
    sums = [term_sum(observable, needs_paulis(template.plan.protocol)) for observable in array.ravel().tolist()]
    for pauli in (pauli for terms in sums for pauli in terms):
        if (
            set(pauli) - set("IZ01")
            or not template.num_qubits - template.block_qubits < len(pauli) <= template.num_qubits
        ):
            raise ValueError(f"an observable must be of I and Z on {template.num_qubits} qubit(s), not {pauli[::-1]}")
    if not isinstance(parameter_values, Mapping):
        parameter_values = dict(zip(template.source_parameters, parameter_values, strict=False))
    plan, everything = template.plan, list(range(len(sums)))
    plan._cost.check_feasible()
    experiment = Experiment([0.0] * len(sums), [Setting(0, plan.overhead, plan.shot_overhead, everything, sums)])
    metadata = {key: value for key, value in circuit.metadata.items() if key != _TEMPLATE}
    name = template.reading.code.name
    pub = PlannedPub(array.shape, None, metadata, [experiment], [everything], template.doubts, code=name)
    record = Record([pub], plan.protocol)
    shots, shots_per_draw = check_count("shots", shots), check_count("shots_per_draw", shots_per_draw)
    purpose, instances = (
        Purpose(0, None, mitigated=True, unmitigated=template.plain_share > 0),
        -(-shots // shots_per_draw),
    )
    request = Request(purpose, template, parameter_values, instances, shots_per_draw, seed_sequence(seed))
    return prepared_pubs([request], record), record
