"""Characterizing a schedule on the sparse engine, with as many samples as its channels need."""

from functools import partial

import numpy as np

from salem_core._algebra import Ints
from salem_core._channels import Characterization, Context, SparseChannels
from salem_core._characterization.exact.cones import map_cones
from salem_core._characterization.exact.transition import fits_dense
from salem_core._characterization.sparse.recursion import FEWEST_SAMPLES, SparseGrouping, characterize_sparse_cone
from salem_core._circuits import MAX_DENSE_ROTATIONS, Check, Schedule
from salem_core._doubts import Doubt, remark
from salem_core._execution import Workers
from salem_core._mitigation import get_method

# A class of probability P and error rate e is worth P (1 - 2e)^2. While e is small, that grows with
# every syndrome whose error rate is below this.
BREAK_EVEN_RATE = 0.25

_MAX_DENSE_PAULI_BITS = 4
_MAX_DENSE_JOINT_BITS = 24
# Several logical qubits in one block: past this, each kind of layer would take seconds and hundreds of megabytes.
_MAX_DENSE_WIDE_BLOCK_BITS = 24
_TARGET_ERROR = 5e-4
_MOST_SAMPLES = 1 << 17
_MOST_SAMPLES_IN_ALL = 1 << 19


def needs_sparse(schedule: Schedule) -> bool:
    """Whether some layer is too wide for the dense tables."""
    kinds = schedule.kinds
    fits = all(
        kind.flips <= MAX_DENSE_ROTATIONS
        and len(kind.gates.columns) + kind.flips <= _MAX_DENSE_JOINT_BITS
        and all(map(fits_dense, kind.checks))
        for kind in kinds
    )
    if all(len(kind.checks) == 1 for kind in kinds):
        return not fits or any(_is_wide(kind.checks[0]) for kind in kinds)
    if not fits:
        raise ValueError("a gate joins two blocks that are too large for the exact tables: put its qubits in one block")
    return False


def _is_wide(check: Check) -> bool:
    syndromes = len(set(check.summary)) or len(check.recoveries)
    entries = syndromes * len(check.correctable) << check.coset_bits
    return check.logical_bits > _MAX_DENSE_PAULI_BITS or (
        check.logical_bits > 2 and entries > 1 << _MAX_DENSE_WIDE_BLOCK_BITS
    )


def substitution_notices(schedule: Schedule, name: str, classes: int | None) -> list[Doubt]:
    """Says what is done in place of a method that the sparse engine, with its one accepted class, cannot follow."""
    method = get_method(name)
    inverts_several = method.partition != "one" and not method.rejects
    if not (inverts_several or (classes or 2) > 2) or not needs_sparse(schedule):
        return []
    asked = f"{name} with {classes} classes" if classes else name
    done = "inv-rej" if inverts_several else name
    return [
        remark(
            "substitution",
            f"the blocks of this circuit are too wide for {asked}, so it runs as {done} with two classes",
        )
    ]


def characterize_sparsely(
    schedule: Schedule, name: str, threshold: float | None, history: int, workers: Workers = None
) -> Characterization:
    method = get_method(name)
    if method.partition != "one" and threshold is None:
        threshold = BREAK_EVEN_RATE
    grouping = SparseGrouping(threshold, history > 1)
    rate = _logical_error_rate(schedule, history, workers)
    again = partial(characterize_sparsely, name=name, threshold=threshold, history=history)

    def with_samples(samples: int) -> Characterization:
        tables = *_contexts(schedule, grouping, history, workers, samples), schedule.moment
        return Characterization(name, threshold, history, rate, schedule.fingerprint, *tables, _under_noise=again)

    found = with_samples(FEWEST_SAMPLES)
    if not (method.inverts and all(context.layer.inversion.weights[0] for context in found._contexts)):
        return found
    wanted = FEWEST_SAMPLES * (found.sampling_error / _TARGET_ERROR) ** 2
    samples = int(min(wanted, _MOST_SAMPLES, _MOST_SAMPLES_IN_ALL / len(found._contexts)))
    # Powers of two let similar circuits share their cached layers.
    return with_samples(1 << (samples - 1).bit_length()) if samples > FEWEST_SAMPLES else found


def _contexts(
    schedule: Schedule, grouping: SparseGrouping, history: int, workers: Workers, samples: int
) -> tuple[tuple[Context[SparseChannels], ...], Ints]:
    return map_cones(
        lambda cone: characterize_sparse_cone(grouping, cone, samples), schedule, grouping, history, workers
    )


def _logical_error_rate(schedule: Schedule, history: int, workers: Workers) -> float:
    contexts, of_layer = _contexts(schedule, SparseGrouping(None, history > 1), history, workers, FEWEST_SAMPLES)
    rates = [each.layer.errors.values.sum() for each in contexts]
    return max(0.0, float(np.array(rates)[of_layer].mean()))
