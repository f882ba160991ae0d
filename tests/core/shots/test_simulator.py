import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector

from salem_core import METHODS, CircuitNoise, Gate, Plan, characterize, encode, get_code, memory_program, simulate
from salem_core._circuits.logical.measurement import measurement_options
from salem_core._shots.simulator.logical import LogicalCircuit
from salem_core._shots.simulator.statevector import sample_rotations, stabilizer_vector
from tests.core.exact import exact_bloch
from tests.core.stim_reference import Run, stim_name
from tests.helpers import MITIGATING, sigmas, steane_noise

QUBIT = st.integers(0, 2).map(lambda qubit: (qubit,))
ANGLE = st.one_of(st.floats(-4, 4), st.integers(-5, 5).map(lambda turns: turns * np.pi / 2))
CLIFFORD = st.one_of(
    st.builds(Gate, st.sampled_from(["id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg"]), QUBIT, cycle=st.just(True)),
    st.builds(
        Gate,
        st.sampled_from(["cx", "cz"]),
        st.permutations(range(3)).map(lambda order: tuple(order[:2])),
        cycle=st.just(True),
    ),
)
ROTATION = st.builds(Gate, st.sampled_from(["rx", "ry", "rz"]), QUBIT, ANGLE, st.just(True))


def statevector(gates, width):
    circuit = QuantumCircuit(width)
    for gate in gates:
        getattr(circuit, gate.name)(*[gate.angle] * (gate.name[0] == "r"), *gate.qubits)
    return Statevector(circuit)


def run(program, method, shots, **options):
    return simulate(program, Plan(characterize(program, method)), shots, seed=1, **options)


@given(st.lists(st.one_of(CLIFFORD, ROTATION), max_size=25), st.text("XYZ", min_size=3, max_size=3))
def test_without_noise_shots_follow_the_statevector(gates, basis):
    paulis = ["".join(basis[q] if mask >> q & 1 else "I" for q in range(3)) for mask in range(1, 8)]
    estimates = run(encode(gates, basis, noise=CircuitNoise()), "ec", 20_000, observables=paulis).estimates()
    for pauli, estimate in zip(paulis, estimates, strict=True):
        assert sigmas(estimate, statevector(gates, 3).expectation_value(Pauli(pauli[::-1])).real) < 5


def test_each_shot_gets_its_own_negated_angles():
    rng = np.random.default_rng(1)
    gates = [gate for q in range(12) for gate in (Gate("r" + "xyz"[q % 3], (q % 2,), q + 0.4), Gate("cx", (0, 1)))]
    circuit = LogicalCircuit.of(encode(gates, "ZZ", noise=CircuitNoise()))
    patterns = (rng.random((70, 12)) < 0.15).astype(np.uint8)
    which = rng.integers(70, size=280_000)
    bits = sample_rotations(circuit, stabilizer_vector(circuit), np.packbits(patterns, axis=1)[which], rng)[:, 0]
    for index, pattern in enumerate(patterns):
        negated = [g._replace(angle=g.angle * (1 - 2 * int(pattern[i // 2]))) for i, g in enumerate(gates)]
        frequencies = np.bincount(bits[which == index].astype(int), minlength=4) / (which == index).sum()
        assert frequencies == pytest.approx(statevector(negated, 2).probabilities(), abs=0.04)


@given(st.lists(st.text("IXYZ", min_size=4, max_size=4), min_size=1, max_size=12, unique=True))
def test_measurement_settings_turn_each_pauli_into_their_basis(paulis):
    for option in measurement_options(paulis):
        assert sorted(pauli for setting in option for pauli in setting.terms) == sorted(paulis)
        for gates, basis, terms in option:
            circuit = stim.Circuit("\n".join(f"{stim_name(g.name)} {' '.join(map(str, g.qubits))}" for g in gates))
            for pauli, (sign, image) in terms.items():
                assert stim.PauliString(pauli).after(circuit) == sign * stim.PauliString(image)
                assert all(letter in ("I", measured) for letter, measured in zip(image, basis, strict=True))


@pytest.mark.parametrize("method", METHODS)
def test_shots_match_the_exact_sum_over_faults_and_draws(method):
    gates = [Gate("h", (0,)), *[Gate("rz", (0,), 0.4), Gate("s", (0,)), Gate("ry", (0,), 0.3)] * 3]
    program = encode(gates, "X", noise=CircuitNoise(two_qubit=6e-3, one_qubit=1e-3, reset=3e-3, measure=5e-3))
    plan = Plan(characterize(program, method))
    (estimate,) = simulate(program, plan, 200_000, seed=1).estimates()
    bloch, overhead = exact_bloch(program, plan)
    assert sigmas(estimate, bloch[2]) < 4
    assert estimate.observed_overhead == pytest.approx(overhead * plan.overhead / plan.shot_overhead, rel=0.01)
    assert plan.shot_overhead == pytest.approx(overhead, rel=0.01)


def test_two_blocks_match_a_physical_simulation_on_stim():
    code, p, shots, rng = get_code("steane"), 0.012, 1500, np.random.default_rng(1)

    def fault(operation):
        if rng.random() >= p:
            return None
        size = len(operation.qubits)
        pauli = int(rng.integers(1, 2 if operation.name in ("reset", "measure") else 4**size))
        return ["IXYZ"[pauli % 4], "IXYZ"[pauli // 4]][:size]

    total = 0
    for shot in range(shots):
        noisy = Run(stim.TableauSimulator(seed=shot), code, fault)
        for block in (0, 1):
            noisy.gadget(code.preparation, block)
        for name, blocks in [("h", (0,)), ("cx", (0, 1))]:
            noisy.operations(code.gates[name, blocks])
            for block in blocks:
                noisy.gadget(code.cycle, block)
        parity = 0
        for block in (0, 1):
            noisy.operations(code.gates["h", (0,)], block)
            recovery = code.readout.recoveries.get(noisy.gadget(code.readout, block), "III")
            parity += sum(noisy.outcomes[9 * block + q] + (recovery[q] == "X") for q in range(3))
        total += (-1) ** parity
    noise = CircuitNoise(two_qubit=p, one_qubit=p, reset=p, measure=p)
    (estimate,) = run(encode([Gate("h", (0,)), Gate("cx", (0, 1))], "XX", noise=noise), "ec", 100_000).estimates()
    assert estimate.value == pytest.approx(total / shots, abs=3 / shots**0.5)
    assert estimate.value < 0.7


@pytest.mark.parametrize("method", MITIGATING)
def test_idle_and_uneven_noise_is_mitigated(method):
    noise = CircuitNoise(
        two_qubit=1e-3, idle=1e-4, measure=2e-3, overrides={("cx", (16, 17)): 0.03, ("measure", 2): 0.1}
    )
    program = encode(
        [Gate("h", (0,)), *[Gate("x", (0,))] * 6, Gate("cx", (0, 1))] + [Gate("cz", (1, 0))] * 2, "XX", noise=noise
    )
    assert program.volume == 2 + 2 * 7 + 3 + 2
    assert sigmas(run(program, "ec", 100_000).estimates()[0], 1) > 20
    assert sigmas(run(program, method, 100_000).estimates()[0], 1) < 3.5


def test_mid_shot_rejection_saves_the_predicted_time():
    program = encode([Gate("cx", (q, (q + 1) % 4)) for q in (0, 2, 1, 3)] * 15, "ZZZZ", noise=steane_noise(2e-3))
    plan = Plan(characterize(program, "inv-msrej"))
    tally = simulate(program, plan, 50_000, seed=1)
    assert 1 - tally.time_saved / tally.shots == pytest.approx(plan.overhead / plan.shot_overhead, rel=0.01)
    assert tally.accepted / tally.shots == pytest.approx(plan.acceptance, rel=0.02)
    assert plan.overhead < 0.85 * plan.shot_overhead


def test_a_shot_carries_its_state_across_the_kernels_windows():
    gates = [Gate("h", (0,)), Gate("rz", (0,), 0.5), *[Gate("x", (0,)), Gate("z", (1,))] * 2100, Gate("rz", (0,), 0.7)]
    program = encode(gates, "XZ", noise=steane_noise(4e-4))
    assert sigmas(run(program, "ec", 20_000).estimates()[0], np.cos(1.2)) > 10
    assert sigmas(run(program, "fine", 20_000).estimates()[0], np.cos(1.2)) < 3.5


def test_one_seed_gives_one_result_on_any_number_of_workers():
    program = memory_program(3000, noise=steane_noise(5e-4))
    one, three = (run(program, "inv-inv", 40_000, workers=workers).estimates() for workers in (1, 3))
    assert one == three


def test_a_barrier_makes_qubits_wait():
    first, second = [Gate("x", (0,))] * 3, [Gate("x", (1,))] * 3
    assert encode(first + second, "ZZ", noise=CircuitNoise()).depth == 5
    assert encode([*first, Gate("barrier", (0, 1)), *second], "ZZ", noise=CircuitNoise()).depth == 8


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (Gate("t", (0,)), "unknown gate"),
        (Gate("cx", (0, 0)), "distinct"),
        (Gate("h", (2,)), "below 2"),
        (Gate("rz", (0,), float("nan")), "finite"),
        (Gate("cx", (0, 1), cycle=False), "own cycle"),
    ],
)
def test_bad_gates_are_refused(gate, message):
    with pytest.raises(ValueError, match=message):
        encode([gate], "ZZ", noise=CircuitNoise())


def test_an_observable_outside_the_basis_is_refused():
    with pytest.raises(ValueError, match="not measured"):
        run(encode([], "ZX", noise=CircuitNoise()), "ec", 10, observables=["ZZ"])
