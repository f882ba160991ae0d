"""Merging equal draws into bindings of equal shots, and packing pubs into jobs."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit

from salem_qiskit._devices.limits import CircuitLoad, fits, pack_into_jobs
from salem_qiskit._results.record import _kept_shots


@given(st.lists(st.integers(1, 40), min_size=1, max_size=8), st.integers(1, 16))
def test_each_draw_keeps_just_the_shots_that_it_needs_from_its_own_bindings(needed, shots):
    owner_of_binding = [draw for draw, count in enumerate(needed) for _ in range(0, count, shots)]
    kept = _kept_shots(np.array(needed), shots)
    assert len(set(kept)) == len(kept)
    assert [owner_of_binding[position // shots] for position in kept] == np.repeat(range(len(needed)), needed).tolist()


def test_the_kept_shots_are_a_random_choice_even_if_a_sampler_sorts_its_outcomes():
    assert abs((_kept_shots(np.ones(4000, dtype=int), 8) % 8).mean() - 3.5) < 0.15


@given(st.lists(st.tuples(*[st.floats(0, 1)] * 3), max_size=12))
def test_every_pub_is_in_one_job_and_no_two_jobs_could_be_one(loads):
    loads = np.array(loads)
    jobs = pack_into_jobs(list(loads))
    assert sorted(pub for job in jobs for pub in job) == list(range(len(loads)))
    assert all(fits(loads[job].sum(axis=0)) for job in jobs)
    assert not any(fits(loads[first + second].sum(axis=0)) for i, first in enumerate(jobs) for second in jobs[:i])


def test_instructions_count_by_binding_and_broadcasts_by_pub():
    circuit = QuantumCircuit(2, 1)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    # Qubit 0 has the most: 50 to start, 5 and 10, and 1 to spare.
    expected = [1000 * 30 / 10e6, 1000 * 66 / 26.8e6, 1 / 2400]
    np.testing.assert_allclose(CircuitLoad(circuit).of_pub(1000, 30), expected)
