from dataclasses import replace

import numpy as np
import pytest
import stim

from salem_stim import calibrate
from salem_stim._cirq.api import from_cirq
from salem_stim._rewriting.rewritten import rewrite
from tests.helpers import sigmas
from tests.stim_plugin.test_rewriting_surgery import fidelities

PLAIN = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=4, after_clifford_depolarization=0.015
)
MARKED = stim.Circuit(str(PLAIN).replace("}", "TICK[salem_layer]\n}"))


@pytest.fixture(scope="module")
def calibration():
    return calibrate(MARKED, max_shots=100_000, seed=1, workers=1)


def sample(circuit, shots=30_000, **options):
    return circuit.compile_detector_sampler(seed=2).sample(shots, separate_observables=True, **options)


@pytest.mark.parametrize("at", ["end", "layers"])
@pytest.mark.parametrize("method", ["extlem", "inv-rej", "inv-inv", "fine"])
def test_the_mitigated_value_is_one(calibration, method, at):
    rewritten = rewrite(MARKED, calibration, method=method, at=at)
    (estimate,) = rewritten.estimates(*sample(stim.Circuit(str(rewritten.circuit))))
    assert sigmas(estimate, 1) < 4
    assert estimate.stderr < 0.006
    assert (rewritten.layers, rewritten.warnings) == (3 if at == "layers" else 0, ())


def test_error_correction_alone_leaves_the_circuit_and_the_bias(calibration):
    rewritten = rewrite(MARKED, calibration, method="ec")
    assert rewritten.circuit == MARKED
    assert sigmas(rewritten.estimates(*sample(MARKED))[0], 1) > 20


def test_the_value_is_wrong_if_the_draws_miss_the_logical_operator(calibration):
    rewritten = rewrite(MARKED, calibration, method="extlem", at="end")
    broken = stim.Circuit()
    for item in rewritten.circuit.flattened():
        targets = item.targets_copy()
        broken.append(item.name, targets[-1:] if item.name == "E" else targets, item.gate_args_copy())
    assert sigmas(rewritten.estimates(*sample(broken))[0], 1) > 10


@pytest.mark.parametrize("at", ["end", "layers"])
def test_each_observable_is_mitigated_even_if_it_is_usually_wrong(at):
    circuit = stim.Circuit("""
        REPEAT 2 {
            X_ERROR(0.1) 0
            TICK[salem_layer]
        }
        X_ERROR(0.2) 1
        M 0 1
        OBSERVABLE_INCLUDE(0) rec[-2]
        OBSERVABLE_INCLUDE(1) rec[-1]
        M(0.1) 2
        DETECTOR rec[-1]
    """)
    usually_wrong = calibrate(circuit, max_shots=40_000, seed=1, workers=1)
    swapped = [replace(c, outcomes=c.outcomes[..., ::-1]) for c in (usually_wrong._training, usually_wrong._counts)]
    for known, truth in [(usually_wrong, 1), (replace(usually_wrong, _training=swapped[0], _counts=swapped[1]), -1)]:
        rewritten = rewrite(circuit, known, method="extlem", at=at)
        estimates = rewritten.estimates(*sample(rewritten.circuit))
        assert [sigmas(estimate, truth) < 4 and estimate.stderr < 0.02 for estimate in estimates] == [True, True]


def test_batches_and_packing_do_not_change_the_estimate(calibration):
    rewritten = rewrite(MARKED, calibration, method="inv-inv")
    samples = sample(rewritten.circuit, 3000)
    events, flips = (np.packbits(bits, axis=1, bitorder="little") for bits in samples)
    total = sum(rewritten.tally(events[part], flips[part]) for part in (slice(0), slice(0, 7), slice(7, None)))
    (merged,), (whole,) = total.estimates(), rewritten.estimates(*samples)
    assert (merged.value, merged.stderr, merged.shots) == pytest.approx((whole.value, whole.stderr, 3000))
    with pytest.raises(ValueError, match="different calls"):
        total + rewrite(MARKED, calibration).tally(events, flips & 1)


def test_bad_input_is_refused(calibration):
    rewritten = rewrite(MARKED, calibration)
    events, flips = sample(rewritten.circuit, 10)
    for call, message in [
        (lambda: rewrite(PLAIN, calibration), "another circuit"),
        (lambda: rewrite(str(MARKED), calibration), "not str"),
        (lambda: rewrite(MARKED, None), "calibrate"),
        (lambda: rewritten.cirq_circuit, "Cirq circuit"),
        (lambda: rewritten.estimates(events, flips[:, :1]), "observable_flips must be"),
        (lambda: rewritten.estimates(events[1:], flips), "same shots"),
        (lambda: rewritten.estimates(events, np.full((10, 1), 255, dtype=np.uint8)), "beyond"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("at", ["end", "layers"])
@pytest.mark.parametrize("kind", ["line", "grid"])
def test_a_cirq_circuit_comes_back_on_its_own_qubits_and_keys(kind, at):
    cirq, stimcirq = pytest.importorskip("cirq"), pytest.importorskip("stimcirq")
    qubits = cirq.LineQubit.range(2, 8, 2) if kind == "line" else cirq.GridQubit.rect(1, 3)
    layer = cirq.FrozenCircuit.from_moments(
        cirq.bit_flip(0.08).on_each(qubits), cirq.I(qubits[0]).with_tags("salem_layer")
    )
    circuit = cirq.Circuit.from_moments(
        cirq.CircuitOperation(layer, repetitions=3),
        [cirq.measure(qubit, key=key) for qubit, key in zip(qubits, "abc", strict=True)],
        [stimcirq.DetAnnotation(parity_keys=keys) for keys in ("ab", "bc")],
        stimcirq.CumulativeObservableAnnotation(parity_keys="a", observable_index=0),
    )
    rewritten = rewrite(
        circuit, calibrate(from_cirq(circuit), max_shots=40_000, seed=1, workers=1), method="extlem", at=at
    )
    result = rewritten.cirq_circuit
    assert len(result.all_qubits() - set(qubits)) == 1
    assert result[0].operations[0].repetitions == 3
    for converted in (
        from_cirq(result),
        stimcirq.cirq_circuit_to_stim_circuit(cirq.unroll_circuit_op(result, tags_to_check=None)),
    ):
        assert fidelities(converted) == pytest.approx(fidelities(rewritten.circuit))

    # Cirq's own simulator runs it.
    keys = ["a", "b", "c", "salem_sign_0"]
    noisy = cirq.unroll_circuit_op(result, tags_to_check=None)
    gates = [op for op in noisy.all_operations() if op.qubits]
    run = cirq.DensityMatrixSimulator(seed=1).run(cirq.Circuit(gates), repetitions=20_000)
    record = np.hstack([run.measurements[key] for key in keys]).astype(bool)
    samples = rewritten.circuit.compile_m2d_converter().convert(measurements=record, separate_observables=True)
    (estimate,) = rewritten.estimates(*samples)
    assert sigmas(estimate, 1) < 4
    assert estimate.stderr < 0.02


def test_a_split_cirq_loop_keeps_the_keys_of_its_iterations():
    cirq, stimcirq = pytest.importorskip("cirq"), pytest.importorskip("stimcirq")
    qubit = cirq.LineQubit(0)
    body = cirq.FrozenCircuit.from_moments(
        cirq.bit_flip(0.05).on(qubit),
        cirq.measure(qubit, key="m"),
        cirq.reset(qubit),
        stimcirq.CumulativeObservableAnnotation(parity_keys="m", observable_index=0),
    )
    circuit = cirq.Circuit(cirq.CircuitOperation(body, repetitions=4, use_repetition_ids=True))
    rewritten = rewrite(circuit, calibrate(from_cirq(circuit), max_shots=5000, seed=1, workers=1), method="extlem")
    keys = cirq.measurement_key_names(rewritten.cirq_circuit)
    assert keys == {"0:m", "1:m", "2:m", "3:m", "salem_sign_0"}
    assert fidelities(from_cirq(rewritten.cirq_circuit)) == pytest.approx(fidelities(rewritten.circuit))


def test_a_small_calibration_widens_the_error_bar(calibration):
    small = calibrate(MARKED, max_shots=1000, seed=1, workers=1)
    rough, good = (rewrite(MARKED, each, method="extlem") for each in (small, calibration))
    assert rough.estimates(*sample(rough.circuit))[0].stderr > 3 * good.estimates(*sample(good.circuit))[0].stderr
