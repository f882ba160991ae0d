"""The sparse engine, against the dense one and against exact expectation values."""

import json

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector

from salem_cli._main import main
from salem_core import (
    Characterization,
    CircuitNoise,
    Gate,
    Plan,
    characterize,
    encode,
    iceberg,
    memory_program,
    simulate,
)
from salem_core._algebra.arrays import walsh
from salem_core._algebra.measure import Measure, convolve
from salem_core._algebra.series import series_inversion
from salem_core._characterization.sparse.characterize import characterize_sparsely
from salem_core._characterization.sparse.paths import sample_paths
from salem_core._circuits.codes.check import Check
from salem_core._circuits.codes.gadget import Condition, OneOf
from salem_core._circuits.codes.segment import Segment
from salem_core._circuits.logical.schedule import LayerKind
from tests.core.circuits.test_iceberg import circuit_of

NOISE = CircuitNoise(two_qubit=4e-3, one_qubit=3e-4, reset=2e-3, measure=2e-3)


def dense(measure, size):
    return np.bincount(measure.words, measure.values, size)


def qaoa(k):
    """Two rounds on a ring, with the mean of the edges' ZZ and its exact value."""
    edges = [(i, (i + 1) % k) for i in range(k)]
    gates = [Gate("h", (i,)) for i in range(k)]
    for gamma, beta in [(0.6, -1.1), (0.9, -0.6)]:
        gates += [Gate("rzz", edge, gamma) for edge in edges] + [Gate("rx", (i,), beta) for i in range(k)]
    energy = {"".join("Z" if q in edge else "I" for q in range(k)): 1 / k for edge in edges}
    return gates, energy, exact_value(gates, energy)


def exact_value(gates, terms):
    operator = SparsePauliOp([pauli[::-1] for pauli in terms], list(terms.values()))
    return Statevector(circuit_of(operator.num_qubits, [gate[:3] for gate in gates])).expectation_value(operator).real


def run(program, method, shots, terms):
    plan = Plan(characterize(program, method))
    (estimate,) = simulate(program, plan, shots, observables=[terms], seed=1).estimates()
    assert estimate.observed_overhead == pytest.approx(plan.overhead, rel=4 * (plan.overhead / shots) ** 0.5)
    return estimate


def test_a_sampled_convolution_is_unbiased_and_within_its_variance():
    rng = np.random.default_rng(0)
    first, second = (Measure(np.arange(256), rng.normal(size=256) * rng.random(256) ** 8) for _ in range(2))
    exact = walsh(first.values) * walsh(second.values)
    replicas = [convolve(first, second, samples) for samples in range(300, 500)]
    scores = np.array([(walsh(dense(each, 256)) - exact) / each.variance**0.5 for each in replicas])
    assert 0.5 < scores.std() < 1.02
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / len(replicas) ** 0.5


def test_draws_of_the_series_invert_the_channel():
    errors = Measure(np.array([1, 2, 7]), np.array([0.1, -0.03, 0.08]))
    inversion = series_inversion(errors, 2)
    (codes,), (labels,), *_ = inversion.draw_ahead(400_000, np.random.default_rng(0))
    signs = 1.0 - 2.0 * codes
    fidelities = walsh(dense(errors, 8)) + 1 - errors.values.sum()
    assert walsh(np.bincount(labels, signs, 8)) * inversion.norm / len(labels) == pytest.approx(
        1 / fidelities, abs=0.01
    )
    assert inversion.weights == pytest.approx([inversion.norm**-2, 0])
    assert not series_inversion(errors.scaled(3), 1).weights.any()


@pytest.mark.parametrize("code", ["steane", iceberg(2)], ids=["steane", "iceberg"])
@pytest.mark.parametrize("method", ["extlem", "inv-rej"])
def test_one_layer_has_the_channel_of_the_dense_engine(code, method):
    gates = [Gate("rx", (0,), 0.3, cycle=False), Gate("rz", (0,), 0.4)]
    program, threshold = encode(gates, "Z", code=code, noise=NOISE), None if method == "extlem" else 0.0
    exact = characterize(program, method, threshold=1e-9, history=1)
    sparse = characterize_sparsely(program._schedule, method, threshold, 1, 1)
    for layer in range(program.volume):
        expected, found = (each._contexts[each._context_of_layer[layer]].layer for each in (exact, sparse))
        if layer == 1 and method == "inv-rej":
            continue  # There the dense engine conditions a rotation on the next layer's acceptance.
        channel = expected.channels[0].ravel()
        difference = dense(found.errors, len(channel)) - channel + (np.arange(len(channel)) == 0)
        assert np.abs(walsh(difference) - difference.sum()).max() <= 4 * found.sampling_error() + 1e-12
        assert found.sampling_error() < 1e-3


@pytest.mark.parametrize("code", ["steane", iceberg(2)], ids=["steane", "iceberg"])
def test_the_recursion_loses_as_much_fidelity_as_the_dense_one(code):
    """The engines book an error in different layers, but the product of all channels is no convention."""
    program = memory_program(6, code=code, noise=NOISE)
    size = 4**program.code.k
    exact, sparse = characterize(program, "extlem"), characterize_sparsely(program._schedule, "extlem", None, 3, 1)
    expected = np.prod([walsh(exact._contexts[i].layer.channels[0, 0]) for i in exact._context_of_layer], axis=0)
    errors = [sparse._contexts[i].layer.errors for i in sparse._context_of_layer]
    found = np.prod([1 + walsh(dense(each, size)) - each.values.sum() for each in errors], axis=0)
    assert found == pytest.approx(expected, abs=3 * sparse.sampling_error)
    assert 3 * sparse.sampling_error < 0.05 * (1 - expected.min())


def test_stages_may_change_the_width_and_carry_an_offset():
    # One stabilizer and one logical qubit. The first stage copies the stabilizer to a fourth bit, the second
    # measures that bit with a fault, and the third, if it read 1, applies a recovery with a logical X.
    stages = (
        (Condition(), Segment((0b1001, 2, 4), (), 4)),
        (Condition(), Segment((1, 2, 4, 8), (((8, 0.25),),), 3)),
        (OneOf(1, frozenset([1])), Segment((1, 2, 4), (), 3, offset=0b011)),
    )
    kind = LayerKind(Segment((1, 2, 4), (((0b1001, 0.5),),), 3), 1, (Check(stages, (0, 0), (0, 1), 3),))
    outcomes, paths = sample_paths(kind, Measure(np.array([0]), np.array([1.0])), 100)
    found = dict(zip(zip(*outcomes, strict=True), paths.values, strict=True))
    assert found == {(0, 0, 0): 0.375, (1, 1, 1): 0.125, (1, 0, 5): 0.375, (0, 1, 4): 0.125}


@pytest.mark.parametrize(
    ("k", "spacing", "shots"), [(4, 1, 300_000), (4, 5, 300_000), (4, 99, 300_000), (12, 24, 60_000)]
)
def test_qaoa_is_biased_until_it_is_mitigated(k, spacing, shots):
    gates, energy, exact = qaoa(k)
    program = encode(gates, "Z" * k, code=iceberg(k, spacing=spacing), noise=NOISE)
    for method in ("ec", "ec-ps", "extlem", "inv-rej"):
        estimate = run(program, method, shots // 4 if method == "ec" else shots, energy)
        deviation = abs(estimate.value - exact) / estimate.stderr
        assert deviation > 6 if method.startswith("ec") else deviation < 3.5, method


@pytest.mark.parametrize("code", ["iceberg", "steane"])
def test_a_circuit_of_every_gate_is_mitigated(code):
    gates = [Gate("ry", (q,), 0.5 + q / 5) for q in range(3)]
    gates += [Gate("ryy", (0, 2), 0.4), Gate("cx", (0, 1)), Gate("rxx", (1, 2), -0.3), Gate("rzz", (0, 1), np.pi / 2)]
    gates += [Gate("cz", (1, 2)), Gate("s", (0,)), Gate("h", (1,)), Gate("y", (2,))]
    terms = {"XII": 1.0, "IXI": -1.0, "IIX": 1.0, "XIX": 1.0}
    program = encode(gates, "XXX", code=code, noise=CircuitNoise(two_qubit=1e-3, measure=1e-3, idle=2e-5))
    estimate = run(program, "extlem", 200_000, terms)
    assert abs(estimate.value - exact_value(gates, terms)) < 3.5 * estimate.stderr < 0.05


def test_a_saved_characterization_gives_the_same_shots_and_error_bar(tmp_path):
    program = memory_program(40, code=iceberg(6), noise=NOISE)
    original = characterize(program, "inv-rej")
    original.save(tmp_path / "wide.npz")
    first, second = (
        simulate(program, Plan(each), 50_000, seed=1)
        for each in (original, Characterization.load(tmp_path / "wide.npz"))
    )
    assert first.estimates() == second.estimates()
    assert (first + second).channel_error == original.sampling_error > 0
    (estimate,) = first.estimates()
    assert abs(estimate.value - 1) < 3.5 * estimate.stderr


def test_a_layer_without_a_series_inverse_is_refused():
    program = memory_program(3, code=iceberg(12), noise=CircuitNoise(two_qubit=0.1))
    with pytest.raises(ValueError, match="noise is so strong"):
        simulate(program, Plan(characterize(program, "extlem")), 100)


def test_the_memory_command_takes_the_iceberg_code(capsys):
    command = "memory --code iceberg --p 0.004 --volume 20 --shots 100000 --method ec,inv-rej --seed 1 --json"
    main(command.split())
    plain, mitigated = json.loads(capsys.readouterr().out)["results"]
    assert abs(mitigated["value"] - 1) < 3.5 * mitigated["stderr"] < (1 - plain["value"]) / 5
