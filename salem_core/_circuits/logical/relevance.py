"""Leaving out the logical errors that a code does not protect against, where they cannot reach a measurement."""

from salem_core._circuits.codes.code import Code
from salem_core._circuits.logical.schedule import LayerKind, Schedule, layer_kind


def without_harmless_errors(schedule: Schedule, code: Code) -> Schedule:
    """A bit-flip code suffers phase errors at first order. Inverting those that do nothing would swamp the cost."""
    count, block_bits = len(code.stabilizers), 2 * code.k
    cosets = (code._coset(1 << bit) for bit in range(2 * code.n))
    exposed = sum({coset >> count for coset in cosets if coset.bit_count() == 1})
    if not exposed:
        return schedule
    check = schedule.kinds[0].checks[0]
    everything = (1 << check.logical_bits) - 1
    protected = everything & ~sum(exposed << shift for shift in range(0, check.logical_bits, block_bits))
    needed: dict[int, int] = {}
    masked: dict[tuple[int, ...], tuple[LayerKind, list[int]]] = {}
    layers = []
    for index, blocks in zip(schedule.kind.tolist()[::-1], schedule.blocks.tolist()[::-1], strict=True):
        key = index, *(needed.get(block, everything) | protected for block in blocks if block >= 0)
        if key not in masked:
            masked[key] = _masked(schedule.kinds[index], key[1:])
        layers.append(masked[key][0])
        needed |= zip(blocks, masked[key][1], strict=False)
    kinds: dict[LayerKind, int] = {}
    kind = schedule.kind.copy()
    kind[:] = [kinds.setdefault(each, len(kinds)) for each in reversed(layers)]
    return Schedule(list(kinds), kind, schedule.blocks, schedule.moment)


def _masked(kind: LayerKind, masks: tuple[int, ...]) -> tuple[LayerKind, list[int]]:
    """The kind with only these output bits, and for each port the input bits that reach them or a rotation."""
    checks = tuple(
        check._replace(label_mask=check.label_mask & mask) for check, mask in zip(kind.checks, masks, strict=True)
    )
    width, first = checks[0].coset_bits, checks[0].stabilizer_bits
    seen = sum(check.label_mask << first + port * width for port, check in enumerate(checks)) | -1 << width * len(
        checks
    )
    inputs = [kind.gates.columns[port * width + first : (port + 1) * width] for port in range(len(checks))]
    needed = [sum(bool(column & seen) << bit for bit, column in enumerate(columns)) for columns in inputs]
    return layer_kind(kind.gates, kind.flips, checks), needed
