"""Decoder tables and summaries, from what each fault of a gadget does."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from salem_core._algebra import Ints, apply_columns, format_pauli, gather_bits, span
from salem_core._circuits.codes.check import EVERY_FAULT, Check, bare_check, compile_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.gadget import Gadget, Operation, Stage
from salem_core._circuits.codes.noise import CircuitNoise

Sector = tuple[int, int]
"""The bits of the syndrome and of the coset that are decoded together."""

_WHOLE = ((-1, -1),)
_TYPICAL_NOISE = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)
_TYPICAL_INPUT_ERROR = 3e-4
_RISK_LEVELS = (0.01, 0.03, 0.1, 0.3)


def css_sectors(code: Code, x_record: int) -> tuple[Sector, Sector]:
    """X errors, which flip the record bits ``x_record``, and Z errors, which flip the others."""
    x_bits = sum(1 << bit for bit, operator in enumerate(code._coset_operators) if operator & 4**code.n // 3 * 2)
    return (x_record, x_bits), (~x_record, ~x_bits)


def single_errors(code: Code) -> list[int]:
    """The coset of X, Z and Y on each qubit."""
    return [code._coset(letter << 2 * qubit) for qubit in range(code.n) for letter in (1, 2, 3)]


def lightest_cosets(code: Code, visible: int) -> dict[int, int]:
    """For each pattern of the ``visible`` stabilizers, the coset of an error of least weight that has it."""
    # Y costs a little more, so that ties go to errors whose X and Z parts are each the lightest.
    steps = [(10 + (i % 3 == 2), coset) for i, coset in enumerate(single_errors(code))]
    found: dict[int, int] = {}
    queue = [(0, 0)]
    while queue:
        cost, coset = heapq.heappop(queue)
        if coset & visible not in found:
            found[coset & visible] = coset
            for extra, step in steps:
                if (coset ^ step) & visible not in found:
                    heapq.heappush(queue, (cost + extra, coset ^ step))
    return found


def weights(paulis: Ints) -> Ints:
    return np.bitwise_count((paulis | paulis >> 1) & 0x5555555555555555).astype(np.int64)


def lightest_equivalent(pauli: int, stabilizers: Sequence[int]) -> int:
    """The lightest product of a Pauli with stabilizers."""
    options = span(stabilizers) ^ pauli
    return int(options[np.argmin(100 * weights(options) + np.bitwise_count(options))])


def lightest_error(code: Code, coset: int) -> int:
    return lightest_equivalent(apply_columns(code._coset_errors, coset), code._coset_operators[: len(code.stabilizers)])


def with_decoder(code: Code, sectors: Sequence[Sector] = _WHOLE) -> Code:
    """Gives the cycle a table that clears any input error, and leaves of one fault what the next cycle corrects."""
    check = bare_check(code, replace(code.cycle, recoveries={}), EVERY_FAULT)
    table = {0: 0}
    for sector in sectors:
        part = {0: 0, **_sector_table(code, check, sector)}
        others = (syndrome for syndrome in range(len(check.recoveries)) if not syndrome & ~sector[0])
        if len(sectors) > 1:
            part = dict.fromkeys(others, 0) | part
        table = {s | t: first ^ second for s, first in table.items() for t, second in part.items()}
    text = {error: format_pauli(error, code.n) for error in set(table.values())}
    return replace(code, cycle=replace(code.cycle, recoveries={s: text[error] for s, error in table.items() if error}))


def _sector_table(code: Code, check: Check, sector: Sector) -> dict[int, int]:
    records, cosets = sector
    checks = (1 << len(code.stabilizers)) - 1
    error = cache(lambda coset: lightest_error(code, coset))
    weight = cache(lambda coset: int(weights(np.array(error(coset)))))
    left = defaultdict(set)
    for syndrome, coset in check.single_faults():
        left[syndrome & records].add(coset & cosets)

    # An input error is taken to be on one qubit if it can be, or else what one fault left.
    likeliest = {violated: coset & cosets for violated, coset in lightest_cosets(code, checks & cosets).items()}
    for coset in sorted(set().union(*left.values()), key=lambda coset: (weight(coset), coset), reverse=True):
        if weight(likeliest[coset & checks]) > 1:
            likeliest[coset & checks] = coset

    def harm(syndrome: int, recovery: int) -> tuple[int, ...]:
        residuals = [coset ^ recovery for coset in left[syndrome]]
        failures = sum(likeliest[residual & checks] != residual for residual in residuals)
        return failures, max(map(weight, residuals)), sum(map(weight, residuals)), recovery

    table = {syndrome: min(harm(syndrome, option) for option in {0, *left[syndrome]})[-1] for syndrome in left}
    for coset in likeliest.values():
        syndrome, output = check.run(coset)
        table[syndrome & records] = output & cosets
    return {syndrome: error(coset) for syndrome, coset in table.items() if syndrome}


def with_summary(code: Code, sectors: Sequence[Sector] = _WHOLE) -> Code:
    """Summarizes the syndromes of a non-adaptive cycle by each sector's risk of a logical error.

    The risk comes from two faults under a fixed, typical noise. It only sorts syndromes: the channels of
    the groups are computed from the real noise, so a poor fit costs shots and adds no bias.
    """
    operations = tuple(operation for stage in code.cycle.stages for operation in stage.operations)
    joined = replace(code.cycle, stages=(code.cycle.stages[0]._replace(operations=operations),))
    check = compile_check(code, joined, _TYPICAL_NOISE)
    segment, syndromes = check.stages[0][1], np.arange(len(check.recoveries))
    faults = [fault for location in segment.faults for fault in location]
    faults += [(segment.apply(coset), _TYPICAL_INPUT_ERROR) for coset in single_errors(code)]
    summary = np.zeros_like(syndromes)
    for records, cosets in sectors:
        mask = (records & len(syndromes) - 1) << segment.width | cosets % (1 << segment.width)
        effects, which = np.unique([effect & mask for effect, _ in faults], return_inverse=True)
        once = np.bincount(which, [probability for _, probability in faults]) * (effects > 0)
        found, output = np.divmod(np.append(effects, effects[:, None] ^ effects), 1 << segment.width)
        mass = np.append(once, once[:, None] * once / 2)
        output ^= np.array(check.recoveries)[found]
        fails = (output ^ np.array(check.correctable)[output % len(check.correctable)]) & cosets != 0
        total, failed = (np.bincount(found, each, len(syndromes)) for each in (mass, mass * fails))
        levels = 1 + np.digitize(np.divide(failed, total, out=np.ones_like(total), where=total > 0), _RISK_LEVELS)
        levels[0] = 0
        summary = summary * (len(_RISK_LEVELS) + 2) + levels[syndromes & records]
    return replace(code, cycle=replace(code.cycle, summary=tuple(summary.tolist())))


def with_readout(code: Code, gadget: Gadget) -> Code:
    """Reads out by the gates of ``gadget`` and Z on each data qubit, decoding the stabilizers that this shows."""
    gates = tuple(op for stage in gadget.stages for op in stage.operations if op.name != "measure")
    images = replace(code, readout=gadget)._at_readout(code.stabilizers)
    shown = [row for row in range(len(code.stabilizers)) if not any(x >> row & 1 for x in images.x)]
    measurements = tuple(Operation("measure", (q,), gather_bits(images.z[q], shown)) for q in range(code.n))
    recoveries = {
        gather_bits(violated, shown): format_pauli(lightest_error(code, coset), code.n)
        for violated, coset in lightest_cosets(code, sum(1 << row for row in shown)).items()
        if violated
    }
    return replace(code, readout=Gadget((Stage(gates + measurements),), len(shown), recoveries))
