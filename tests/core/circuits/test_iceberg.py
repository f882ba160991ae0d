"""The iceberg code's gadgets, against stim and against Qiskit's matrices."""

import math

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Pauli, Statevector, random_statevector

from salem_core import CircuitNoise, Gate, Plan, characterize, encode, iceberg
from salem_core._algebra.pauli import ARITIES, QUARTER_TURNS, ROTATIONS, PauliColumns, format_pauli
from salem_core._circuits.logical.gates import lowered
from salem_core._circuits.logical.layers import physical_layers
from tests.core.stim_reference import Run, encoded, placed, single_faults

NOISE = CircuitNoise(two_qubit=1e-3)


def circuit_of(width, steps):
    circuit = QuantumCircuit(width)
    for name, qubits, angle in steps:
        name, angle = QUARTER_TURNS.get(name, (name, angle))
        gate = get_standard_gate_name_mapping()[name]
        circuit.append(type(gate)(angle) if gate.params else gate, qubits)
    return circuit


def encoder(code):
    """The isometry from logical to physical states."""
    columns = [np.zeros(2**code.n)]
    columns[0][[0, -1]] = 0.5**0.5
    for pauli in code.logical_x:
        columns += [Pauli(pauli[::-1]).to_matrix() @ column for column in columns]
    return np.array(columns).T


def assert_implements(code, gates):
    steps = []
    for layer in physical_layers(gates, "Z" * code.k, code, False):
        angles = iter(layer.angles)
        steps += [(op.name, op.qubits, next(angles) if op.name in ROTATIONS else 0) for op in layer.operations]
    state, isometry = random_statevector(2**code.k, seed=1), encoder(code)
    expected = isometry @ state.evolve(circuit_of(code.k, [gate[:3] for gate in gates])).data
    found = Statevector(isometry @ state.data).evolve(circuit_of(code.n, steps)).data
    assert abs(np.vdot(expected, found)) == pytest.approx(1, abs=1e-12)
    return steps


@pytest.mark.parametrize("name", ARITIES)
def test_every_logical_gate_is_implemented_with_its_sign(name):
    for angle in [0.7, *(turns * math.pi / 2 for turns in range(4))] if name in ROTATIONS else [0]:
        steps = assert_implements(iceberg(4), [Gate(name, (3, 1)[: ARITIES[name]], angle)])
        assert sum(step[0] in ROTATIONS for step in steps) == (angle == 0.7)


def test_hadamards_on_all_qubits_are_transversal():
    steps = assert_implements(iceberg(4), [Gate("h", (qubit,)) for qubit in (2, 2, 0, 1, 3, 1)])
    assert sum(len(qubits) == 2 for _, qubits, _ in steps) == 3 * 3
    *_, readout = physical_layers([], "XXXXX", iceberg(6), False)
    assert sum(len(op.qubits) == 2 for op in readout.operations) == 3


@pytest.mark.parametrize("name", ["rxx", "ryy", "rzz", *QUARTER_TURNS])
def test_a_lowered_rotation_is_the_same_unitary(name):
    gate = Gate(name, (1, 0), 0.7)
    assert Operator(circuit_of(2, [step[:3] for step in lowered(gate)])).equiv(circuit_of(2, [gate[:3]]))


@pytest.mark.parametrize("name", QUARTER_TURNS)
def test_quarter_turns_conjugate_as_in_stim(name):
    tableau = stim.Tableau.from_named_gate(f"SQRT_{name[1:3].upper()}{'_DAG' * name.endswith('dg')}")
    columns = PauliColumns(range(16), 2)
    columns.apply(name, (0, 1))
    for pauli, image in enumerate(columns.rows(16)):
        found = stim.PauliString(format_pauli(image, 2)) * (-1) ** (columns.signs >> pauli & 1)
        assert tableau(stim.PauliString(format_pauli(pauli, 2))) == found


def stabilizers(letter, k):
    return ["I" * qubit + letter + "I" * (k - qubit - 1) for qubit in range(k)]


def verdict(simulator, code, syndrome, logicals):
    """A fault that violates a stabilizer is seen by the next check."""
    if syndrome or any(simulator.peek_observable_expectation(placed(each, code)) == -1 for each in code.stabilizers):
        return "detected"
    intact = all(simulator.peek_observable_expectation(placed(each, code)) == 1 for each in logicals)
    return "harmless" if intact else "logical error"


@pytest.mark.parametrize("k", [2, 4, 12])
@pytest.mark.parametrize(("gadget", "letter"), [("cycle", "X"), ("cycle", "Z"), ("preparation", "Z")])
def test_every_single_fault_is_detected_or_harmless(k, gadget, letter):
    code = iceberg(k)
    start = encoded(code, stabilizers(letter, k))

    def experiment(fault):
        simulator = start.copy(seed=0) if gadget == "cycle" else stim.TableauSimulator(seed=0)
        syndrome = Run(simulator, code, fault).gadget(getattr(code, gadget))
        return verdict(simulator, code, syndrome, code.logical_x if letter == "X" else code.logical_z)

    assert experiment(lambda _: None) == "harmless"
    assert set(single_faults(experiment)) == {"detected", "harmless"}


def test_the_readout_detects_every_flipped_outcome():
    code = iceberg(4)

    def experiment(fault):
        run = Run(encoded(code, stabilizers("Z", 4)), code, fault)
        return run.gadget(code.readout), len(set(run.outcomes.values())) > 1

    assert set(single_faults(experiment)) == {(0, False), (1, True)}


@pytest.mark.parametrize("error", ["X", "IY", "IIIIIZ"])
def test_the_recovery_returns_to_the_code_space(error):
    code = iceberg(4)
    simulator = encoded(code, stabilizers("Z", 4))
    simulator.do(stim.PauliString(error))
    assert Run(simulator, code).gadget(code.cycle)
    assert Run(simulator, code).gadget(code.cycle) == 0


@pytest.mark.parametrize(
    ("k", "spacing", "flips"), [(4, 1, [1] * 20), (4, 8, [8, 8, 4]), (4, 100, [20]), (24, 100, [11, 9])]
)
def test_checks_follow_the_spacing_while_the_label_fits_a_word(k, spacing, flips):
    schedule = encode([Gate("rzz", (0, 1), 0.3)] * 20, "ZZ", code=iceberg(k, spacing=spacing), noise=NOISE)._schedule
    assert [schedule.kinds[kind].flips for kind in schedule.kind] == [0, *flips, 0]


def test_the_name_chooses_the_block_from_the_width():
    assert encode([], "Z" * 5, code="iceberg", noise=NOISE).code is iceberg(6)


@pytest.mark.parametrize(("k", "spacing", "cause"), [(3, 1, "even"), (26, 1, "24"), (0, 1, "k"), (4, 0, "spacing")])
def test_bad_sizes_are_refused(k, spacing, cause):
    with pytest.raises(ValueError, match=cause):
        iceberg(k, spacing=spacing)


@pytest.mark.parametrize(("method", "classes"), [("inv-inv", None), ("fine", None), ("inv-rej", 3)])
def test_a_wide_block_says_that_it_runs_a_finer_method_as_inv_rej(method, classes):
    program = encode([Gate("rx", (0,), 0.3)], "ZZZZ", code="iceberg", noise=CircuitNoise(two_qubit=1e-3))
    with pytest.warns(UserWarning, match=f"too wide for {method}.*runs as inv-rej"):
        plan = Plan(characterize(program, method, classes=classes))
    assert plan.overhead == Plan(characterize(program, "inv-rej")).overhead
