"""A Cirq operation is converted by what it does, however it is spelled."""

from functools import reduce

import numpy as np
import pytest
import stim

from salem_stim import calibrate, estimate, from_cirq

cirq, stimcirq = pytest.importorskip("cirq"), pytest.importorskip("stimcirq")

a, b, c = cirq.LineQubit.range(3)
RANDOM_CLIFFORD = cirq.unitary(cirq.Circuit(cirq.H(a), cirq.CX(a, c), cirq.S(c), cirq.ISWAP(b, c)))


@pytest.mark.parametrize(
    ("operation", "text"),
    [
        (cirq.ms(np.pi / 4)(c, a), "SQRT_XX 2 0"),
        (cirq.ms(-np.pi / 4)(a, b).with_tags("slow"), "SQRT_XX_DAG[slow] 0 1"),
        (cirq.MatrixGate(cirq.unitary(cirq.H))(b), "H 1"),
        (cirq.global_phase_operation(1j), ""),
        ((cirq.X**-1).with_probability(0.1)(b), "X_ERROR(0.1) 1"),
        ((cirq.Y**3).with_probability(0.1)(b), "Y_ERROR(0.1) 1"),
        (cirq.rz(np.pi).with_probability(1e-12)(b), "Z_ERROR(1e-12) 1"),
        (cirq.XX.with_probability(0.1)(c, a), "E(0.1) X2 X0"),
    ],
)
def test_an_operation_gets_stims_own_name(operation, text):
    assert from_cirq(cirq.Circuit(operation)) == stim.Circuit(f"{text}\nTICK")


def test_a_clifford_matrix_keeps_its_unitary():
    circuit = cirq.Circuit(cirq.MatrixGate(RANDOM_CLIFFORD)(c, a, b))
    unitary = from_cirq(circuit).to_tableau().to_unitary_matrix(endian="big")
    assert cirq.allclose_up_to_global_phase(unitary, cirq.unitary(circuit), atol=1e-6)


@pytest.mark.parametrize("rates", [{"XI": 0.2, "ZY": 0.3}, {"XIZ": 0.2, "IYX": 0.3, "ZZY": 0.1}])
def test_a_mixture_of_paulis_flips_what_it_flips_in_cirq(rates):
    size, shots = len(next(iter(rates))), 20_000
    paulis = {word: cirq.unitary(cirq.DensePauliString(word)) for word in [*rates, "I" * size]}
    mixture = [(rates.get(word, 1 - sum(rates.values())), matrix) for word, matrix in paulis.items()]
    noisy = cirq.Circuit(cirq.MixedUnitaryChannel(mixture)(*reversed([a, b, c][:size])))
    exact = cirq.DensityMatrixSimulator().simulate(noisy).final_density_matrix.diagonal().real
    bits = from_cirq(noisy + cirq.measure(*[a, b, c][:size])).compile_sampler(seed=1).sample(shots)
    outcomes = reduce(lambda high, low: 2 * high + low, bits.T.astype(int))
    assert np.bincount(outcomes, minlength=2**size) / shots == pytest.approx(exact, abs=4 * 0.5 / shots**0.5)


@pytest.mark.parametrize(
    "operation", [cirq.ms(np.pi / 4 + 1e-6)(a, b), cirq.H.with_probability(1e-6)(a), cirq.amplitude_damp(1e-9)(a)]
)
def test_what_is_only_nearly_so_is_refused(operation):
    with pytest.raises(ValueError, match="no stim equivalent"):
        from_cirq(cirq.Circuit(operation))


def test_a_cirq_circuit_goes_wherever_its_conversion_goes():
    circuit = cirq.Circuit.from_moments(
        cirq.bit_flip(0.1).on_each(a, b),
        [cirq.measure(a, key="a"), cirq.measure(b, key="b")],
        stimcirq.DetAnnotation(parity_keys=["a", "b"]),
        stimcirq.CumulativeObservableAnnotation(parity_keys=["b"], observable_index=0),
    )
    options = {"calibration": calibrate(circuit, seed=1, workers=1), "seed": 1, "workers": 1}
    assert estimate(circuit, 1000, **options) == estimate(from_cirq(circuit), 1000, **options)
