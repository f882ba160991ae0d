"""In a large code, each value's error bar has what the layers' samples can do to that value."""

import os
import pickle
import warnings
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from salem_core import Extrapolation, Gate, GlobalInversion, Plan, Power, characterize, encode, reset_cache, simulate
from salem_core._characterization.layers import batches
from salem_core._mitigation import Shifts
from salem_core._shots.simulator import prepared
from salem_qiskit import SalemEstimator
from salem_stim import surface_code
from tests.stim_plugin.codes import uniform_noise


class Case(NamedTuple):
    """Without observables it is the distribution. Where noise is left in, the pulls are about the seeds' mean."""

    circuit: QuantumCircuit
    observables: list | None
    exact: list | None
    method: str = "fine"
    protocol: object = None
    precision: float = 0.01


def bell(layers=9):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx([0] * layers, [1] * layers)
    return circuit


def turned(qubits, t_gates, waits, back=False):
    """T gates on |+>, each followed by pairs of H gates."""
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for _ in range(t_gates):
        circuit.t(range(qubits))
        circuit.h([*range(qubits)] * 2 * waits)
    if back:
        circuit.h(range(qubits))
    return circuit


def teleported():
    """A magic state goes from qubit 0 to qubit 1, by a measurement and a conditional Z."""
    circuit = QuantumCircuit(2, 1)
    circuit.compose(turned(1, 1, 4), [0], inplace=True)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.z(1)
    return circuit


def distribution(circuit, **options):
    return Case(circuit, None, Statevector(circuit).probabilities(), **options)


CASES = {
    "a large value": Case(bell(), ["ZZ"], [1]),
    "small probabilities": distribution(turned(3, 1, 2, back=True), precision=0.002),
    "probabilities of 0 and 1/2": distribution(bell()),
    "unreachable probabilities": distribution(turned(3, 1, 2)),
    "unreachable observables": Case(turned(2, 1, 4), ["ZI", "ZZ"], [0, 0]),
    "a zero that errors move": Case(turned(1, 2, 4), ["X"], [0], precision=0.003),
    "sums": Case(turned(1, 1, 6), [SparsePauliOp(["X", "Y"], [1, c]) for c in (1, -1)], [2**0.5, 0]),
    "feed-forward": Case(teleported(), ["XI"], [0.5**0.5]),
    "rejection": Case(bell(), ["ZZ"], [1], "inv-rej"),
    "ec": Case(bell(), ["ZZ"], None, "ec"),
    "half the noise": Case(bell(), ["ZZ"], None, "extlem", Power(0.5)),
    "extrapolation": Case(bell(), ["ZZ"], [1], "extlem", Extrapolation()),
    "global inversion": Case(bell(), ["ZZ"], [1], "fine", GlobalInversion()),
}


@contextmanager
def smallest_pools(folder):
    """Every layer gets the fewest paths that any code does, and its decoder is built once for all seeds."""
    models = {}

    def model_of(source):
        return models.get(source.description) or models.setdefault(source.description, source.build())

    reset_cache()
    with (
        patch.dict(os.environ, SALEM_CACHE_DIR=str(folder)),
        patch.multiple(batches, _FIRST_SECONDS=0, _model_of=model_of),
    ):
        yield
    reset_cache()


def measure(case, distance, p, seed):
    """The values and their error bars, from the smallest pools, which belong to this seed alone."""
    code = surface_code(distance, seconds=1e-3, seed=seed)
    estimator = SalemEstimator(
        code=code,
        noise=uniform_noise(p),
        seed=seed,
        workers=1,
        unmitigated=False,
        method=case.method,
        protocol=case.protocol,
    )
    with warnings.catch_warnings(action="ignore"):
        if case.observables is None:
            found = estimator.probabilities(case.circuit, precision=case.precision)
            keys = [f"{outcome:0{case.circuit.num_qubits}b}" for outcome in range(len(case.exact))]
            return [[each[key] for key in keys] for each in (found.values, found.stderrs)]
        data = estimator.run([(case.circuit, case.observables)], precision=case.precision).result()[0].data
    return data.evs, data.stds


def spreads(case, distance, p, seeds=30):
    """[error bar, value]: the pulls' root mean square as stated, without the pools, and with their worst case."""
    values, stated = np.stack([measure(case, distance, p, seed) for seed in range(seeds)], axis=1)
    misses = values - case.exact if case.exact is not None else (values - values.mean(axis=0)) / (1 - 1 / seeds) ** 0.5
    stderrs = [stated]
    for shifts in (lambda _, __, tally, *___: Shifts(tally._size, {}), lambda *_: None):
        with patch.object(prepared, "probed_shifts", shifts):
            stderrs.append(np.mean([measure(case, distance, p, seed)[1] for seed in range(2)], axis=0))
    return np.array([np.sqrt(np.mean((misses / each) ** 2, axis=0)) for each in stderrs])


@pytest.fixture
def small_pools(tmp_path):
    with smallest_pools(tmp_path):
        yield


@pytest.mark.usefixtures("small_pools")
@pytest.mark.slow
def test_the_pulls_of_values_that_errors_can_and_cannot_move_have_a_spread_of_one():
    """benchmarks/bench_large_codes.py does this at distance 5, for all the cases."""
    large, extrapolated = (
        spreads(CASES[name]._replace(precision=0.02), 3, 2e-3) for name in ("a large value", "extrapolation")
    )
    # With few shots, their own error would hide whether that of the pools is added.
    unreachable = spreads(Case(bell(), ["ZI", "IZ"], [0, 0]), 3, 2e-3)
    assert all((np.abs(stated - 1) < 0.3).all() for stated, _, _ in (large, unreachable, extrapolated))
    assert min(large[1].min(), extrapolated[1].min()) > 1.5
    assert unreachable[2].max() < 0.5


@pytest.mark.usefixtures("small_pools")
def test_a_tally_keeps_the_error_of_each_value_when_it_is_merged_or_resumed(tmp_path):
    gates = [Gate("h", (0,)), *[Gate("cx", (0, 1))] * 21]
    program = encode(gates, "ZZ", code=surface_code(3, seconds=1e-3), noise=uniform_noise(1e-3))
    plan = Plan(characterize(program, "extlem"))

    def tally(shots, seed, **options):
        return simulate(program, plan, shots, observables=["ZZ", "ZI"], seed=seed, workers=1, **options)

    whole, resumed = (tally(400_000, 1, checkpoint=tmp_path / "run") for _ in range(2))
    merged = pickle.loads(pickle.dumps(sum(tally(20_000, seed) for seed in range(20))))
    assert whole.estimates() == resumed.estimates()
    moved, unmoved = (each.stderr for each in whole.estimates())
    assert [each.stderr for each in merged.estimates()] == pytest.approx([moved, unmoved], rel=0.05)
    assert unmoved == pytest.approx((plan.overhead / whole.shots) ** 0.5, rel=0.05)
    assert 3 * unmoved < moved < whole.channel_error
