"""In a large code, the errors that cannot reach an observable are neither inverted nor paid for."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator, Pauli, Statevector

from salem_core import Characterization, CircuitNoise, Gate, PauliChannel, Plan, characterize, encode, memory_program
from salem_core._algebra import apply_columns
from salem_core._circuits import Classical, encode_instructions, reach_of
from salem_core._circuits.logical import reach as reach_module
from salem_qiskit import SalemEstimator
from salem_stim import surface_code

GATES = {name: Operator(get_standard_gate_name_mapping()[name]) for name in ("id", "x", "y", "z", "h", "s", "cx")}
PROJECTORS = Operator(np.diag([1, 0])), Operator(np.diag([0, 1]))
PRODUCTS = ["ZII", "IZI", "IIZ", "ZZI", "ZIZ", "IZZ", "ZZZ"]
T = np.pi / 4


def program_of(instructions, basis):
    return encode_instructions(instructions, basis, surface_code(3), CircuitNoise())


def random_program(rng, length, dynamic):
    instructions, bits = [], []
    for name in rng.choice(["h", "h", "s", "cx", "cx", "rz", *["measure", "reset", "x", "z"] * dynamic], length):
        qubits = tuple(rng.permutation(3)[: 1 + (name == "cx")].tolist())
        if name in ("measure", "reset"):
            instructions.append(Classical(str(name), qubits, (len(instructions) + 1,)))
            bits += [len(instructions)] * (name == "measure")
        elif name not in ("x", "z"):
            instructions.append(Gate(str(name), qubits, T * (name == "rz")))
        elif bits:
            instructions.append(Classical(str(name), qubits, (int(rng.choice(bits)),)))
    return program_of(instructions, "".join(rng.choice(list("XYZ"), 3)))


def exact_values(program, labels, terms):
    """By Qiskit, with this error in each layer. A measurement splits the state into branches, which keep their bits."""
    homes, branches = [0, 1, 2, *program._reused], [(Statevector.from_label("000"), {})]
    for layer, (gates, label) in enumerate(zip(program._layer_gates, labels, strict=True)):
        qubits = [homes[block] for block in program._schedule.blocks[layer] if block >= 0]
        steps = [(GATES.get(g.name) or RZGate(-g.angle if label & 4 else g.angle), g.qubits) for g in gates]
        steps += [(GATES[["id", "x", "z", "y"][label >> 2 * port & 3]], [q]) for port, q in enumerate(qubits)]
        for operator, targets in steps:
            branches = [(state.evolve(operator, list(targets)), bits) for state, bits in branches]
        for each in (each for after, each in program._classical if after == layer):
            branches = [found for branch in branches for found in _after(each, *branch) if found[0].data.any()]
    return [sum(state.expectation_value(Pauli(term[::-1])) for state, _ in branches) for term in terms]


def _after(instruction, state, bits):
    name, qubits, (bit,) = instruction[0], list(instruction.qubits), instruction.bits
    if not instruction.writes:
        yield state.evolve(GATES[name if bits[bit] else "id"], qubits), bits
    for outcome, projector in enumerate(PROJECTORS if instruction.writes else ()):
        fix = GATES["x" if outcome and name == "reset" else "id"]
        yield state.evolve(projector, qubits).evolve(fix, qubits), bits | {bit: outcome}


@pytest.mark.parametrize("dynamic", [False, True])
def test_what_stands_for_each_error_gives_the_same_values_among_any_others(dynamic, monkeypatch):
    monkeypatch.setattr(reach_module, "_SPARE_GENERATORS", 1)
    rng, changed, moved = np.random.default_rng(1), 0, 0
    for trial in range(50):
        program = random_program(rng, 14, dynamic)
        names = [program._schedule.kinds[kind].sampled.name for kind in program._schedule.kind]
        labels = [int(rng.integers({"cx": 16, "teleport": 8}.get(name, 4))) for name in names]
        # Most values of a random circuit are 0 under any errors, and would show nothing.
        largest = np.argsort(np.abs(exact_values(program, labels, PRODUCTS)))[::-1]
        terms = [PRODUCTS[index] for index in largest[: 1 + trial % 2]]
        projections, of_layer = reach_of(program, terms if trial % 5 else [each.replace("Z", "0") for each in terms])
        images = [
            apply_columns(projections[index], label) if projections[index] else label
            for index, label in zip(of_layer, labels, strict=True)
        ]
        values = exact_values(program, labels, terms)
        assert exact_values(program, images, terms) == pytest.approx(values, abs=1e-9)
        changed += images != labels
        moved += exact_values(program, [0] * len(labels), terms) != pytest.approx(values, abs=1e-9)
    assert changed == 50
    assert moved > 10


def errors_by_layer(gates, basis, terms):
    program = program_of(gates, basis)
    projections, of_layer = reach_of(program, terms)
    kinds = (program._schedule.kinds[kind].sampled for kind in program._schedule.kind)
    found = (kind._replace(projection=projections[index]) for kind, index in zip(kinds, of_layer, strict=True))
    return [(each.name, each.errors.tolist()) for each in found]


def test_one_pauli_after_clifford_gates_leaves_one_error_in_a_layer():
    gates = [Gate("h", (0,)), Gate("s", (0,)), Gate("cx", (0, 1)), Gate("h", (1,)), Gate("cx", (1, 0))]
    assert max(len(errors) for _, errors in errors_by_layer(gates, "YX", ["YX"])) == 1
    assert max(len(errors) for _, errors in errors_by_layer(gates, "YX", ["00"])) == 3


def test_a_negated_angle_counts_only_if_the_rotation_does():
    gates = [Gate("h", (0,)), Gate("rz", (0,), T)]
    assert dict(errors_by_layer(gates, "Z", ["Z"]))["teleport"] == [1]
    assert dict(errors_by_layer(gates, "X", ["X"]))["teleport"] == [2, 4, 6]


@pytest.mark.parametrize("flips", [{}, {"XI": 1e-5, "IX": 1e-5}], ids=["pure", "biased"])
@pytest.mark.slow
def test_phase_noise_costs_zz_nothing_and_is_still_removed_from_xx(flips):
    noise = CircuitNoise(measure=2e-3, overrides={"two_qubit": PauliChannel({"ZI": 1e-3, "IZ": 1e-3, **flips})})
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx([0] * 11, [1] * 11)
    estimator = SalemEstimator(code=surface_code(3, seconds=1e-3), noise=noise, method="fine", seed=1)
    pubs = [(circuit, "ZZ"), (circuit, "XX")]
    with pytest.warns(UserWarning, match="more seconds"):
        (zz, xx), forecasts = estimator.run(pubs, precision=0.002).result(), estimator.plan(pubs, precision=0.002)
    assert [each.overhead for each in forecasts] == [zz.metadata["overhead"], xx.metadata["overhead"]]
    # To undo a decay by f costs 1 / f^2 without the syndromes, and at least 1 / f with them.
    decay = xx.metadata["unmitigated_evs"]
    assert zz.metadata["overhead"] < 1.01 < 1 / decay < xx.metadata["overhead"] < 1 / decay**2
    assert max(zz.data.stds, zz.metadata["unmitigated_stds"]) < 0.1 * xx.data.stds
    assert all(abs(each.data.evs - 1) < 3 * each.data.stds for each in (zz, xx))
    assert 1 - xx.metadata["unmitigated_evs"] > 8 * xx.data.stds
    assert not any("more seconds" in text for text in zz.metadata["warnings"])


def test_a_file_keeps_what_is_left_out_and_a_memory_leaves_nothing_out(tmp_path):
    code = surface_code(3, magic_error=0.02)
    program = encode([Gate("rz", (0,), T), Gate("h", (0,)), Gate("rz", (0,), T)], "Z", code=code, noise=CircuitNoise())
    found = characterize(program, "extlem")
    found.save(tmp_path / "file")
    loaded = Characterization.load(tmp_path / "file")
    assert [each.projection for each in loaded._contexts] == [each.projection for each in found._contexts]
    # Only the first magic state's Z error is turned into an X.
    assert Plan(loaded).overhead == pytest.approx(0.96**-2)
    assert reach_of(memory_program(3, code=code, noise=CircuitNoise())) is None
