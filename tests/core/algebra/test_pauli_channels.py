from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Kraus, Pauli, SuperOp

from salem_core import PauliChannel, SingularChannelError
from salem_core._algebra.adaptive import adaptive_inversion


def channels(qubits, largest=0.04):
    paulis = st.text("IXYZ", min_size=qubits, max_size=qubits).filter(lambda pauli: pauli.strip("I"))
    return st.dictionaries(paulis, st.floats(1e-4, largest), min_size=1, max_size=8).map(PauliChannel)


def superop(channel):
    return sum(value * SuperOp(Kraus(Pauli(pauli[::-1]).to_matrix())) for pauli, value in channel.coefficients.items())


@given(channels(2), channels(2), channels(1))
def test_composition_and_tensor_product_match_superoperators(first, second, small):
    assert superop(first.compose(second)) == superop(first).compose(superop(second))
    assert superop(first.tensor(small)) == superop(first).expand(superop(small))


@given(channels(2), st.sampled_from(["h", "s", "sdg", "sx", "sxdg", "y", "cx", "cz", "swap"]), st.permutations([0, 1]))
def test_conjugation_moves_a_channel_through_a_gate(channel, name, order):
    gate = get_standard_gate_name_mapping()[name]
    qubits = order[: gate.num_qubits]
    moved = superop(channel.conjugate(name, qubits)).compose(SuperOp(gate), qubits, front=True)
    assert moved == superop(channel).compose(SuperOp(gate), qubits)


@given(channels(2))
def test_fidelities_are_the_eigenvalues(channel):
    for pauli, fidelity in channel.fidelities().items():
        matrix = Pauli(pauli[::-1]).to_matrix().ravel(order="F")
        np.testing.assert_allclose(superop(channel).data @ matrix, fidelity * matrix, atol=1e-12)
        assert channel.fidelity(pauli) == pytest.approx(fidelity)


@given(st.one_of(channels(1), channels(3), channels(40)))
def test_inverse_undoes_the_channel(channel):
    undone = channel.compose(channel.inverse())
    assert undone["I" * channel.num_qubits] == pytest.approx(1)
    assert undone.norm == pytest.approx(1)


@pytest.mark.parametrize("rate", [0.01, 0.3, 0.9])
def test_norms_match_the_closed_forms(rate):
    assert PauliChannel({"X": rate}).inverse().norm == pytest.approx(1 / abs(1 - 2 * rate))
    depolarizing = PauliChannel(dict.fromkeys("XYZ", rate / 3))
    assert depolarizing.inverse().norm == pytest.approx((1 + 2 * rate / 3) / abs(1 - 4 * rate / 3))


@pytest.mark.parametrize("method", ["inverse", "series_inverse"])
def test_samples_average_to_the_inverse(method):
    channel = PauliChannel({"XI": 0.1, "ZY": 0.15, "IZ": 0.05})
    inverse, shots = getattr(channel, method)(), 100_000
    paulis, factors = inverse.sample(shots, seed=1)
    sums = Counter()
    for pauli, factor in zip(paulis, factors, strict=True):
        sums[pauli] += factor / shots
    for pauli, value in channel.inverse().coefficients.items():
        assert sums[pauli] == pytest.approx(value, abs=4 * inverse.norm / shots**0.5)


def test_a_wide_channel_needs_the_series():
    wide = PauliChannel({"I" * q + "X" + "I" * (29 - q): 0.002 for q in range(30)})
    with pytest.raises(ValueError, match="series_inverse"):
        wide.inverse()
    assert wide.series_inverse().norm == pytest.approx(1 / (1 - 0.12))
    with pytest.raises(ValueError, match="below 1/2"):
        PauliChannel({"X": 0.6}).series_inverse()


def test_a_singular_channel_has_no_inverse_and_no_weight():
    assert PauliChannel({"X": 0.5}).is_singular
    assert not PauliChannel({"X": 0.6}).is_singular
    with pytest.raises(SingularChannelError):
        PauliChannel({"X": 0.5}).inverse()
    rows = np.array([[[0.9, 0.1]], [[0.5, 0.5]]])
    assert adaptive_inversion(np.ones(2), rows, np.zeros(2, bool)).weights == pytest.approx([0.8**2, 0])


def test_drawing_the_flip_ahead_costs_nothing_with_one_class():
    rows = np.array([[[0.9, 0.03], [0.05, 0.02]]])
    inversion = adaptive_inversion(np.ones(1), rows, np.zeros(1, bool))
    assert inversion.weights[0] == pytest.approx(np.abs(inversion.quasi).sum() ** -2, rel=1e-5)


@pytest.mark.parametrize("bad", [{}, {"X": 0.1, "XX": 0.1}, {"Q": 0.1}, {"X": 1.5}, {"I": 0.5}, {"X": float("nan")}])
def test_malformed_channels_are_refused(bad):
    with pytest.raises(ValueError, match=r"Pauli|add up"):
        PauliChannel(bad)


@given(channels(2))
def test_repr_evaluates_back(channel):
    assert eval(repr(channel)) == channel
