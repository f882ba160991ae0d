"""How many faults each gadget of a code survives, by enumeration."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import combinations
from operator import xor

from salem_core._circuits.codes.check import EVERY_FAULT, Check, compile_check
from salem_core._circuits.codes.code import Code
from salem_core._circuits.codes.decoding import single_errors
from salem_core._circuits.codes.library import get_code
from salem_core._circuits.codes.segment import Segment, compile_segment
from salem_core._execution import check_count


def fault_tolerance(code: str | Code, *, max_order: int = 2) -> dict[str, int]:
    """Finds how many faults each gadget survives, by trying every combination.

    An error on one input qubit counts as a fault, and the output may keep any error that a fault-free cycle
    corrects. A fault that is only detected counts as a failure.

    Args:
        code: A ``Code``, or the name of a built-in one.
        max_order: The most faults to try at once. The time can grow exponentially with it.

    Returns:
        For ``"cycle"``, ``"preparation"``, ``"readout"`` and each gate, such as ``"cx 0 1"``, the largest number of
        faults, up to ``max_order``, that never cause a logical error.

    Raises:
        ValueError: If the name is unknown, or ``max_order`` is not a positive integer.

    >>> orders = fault_tolerance("steane")
    >>> orders["cycle"], orders["cx 0 1"], orders["rz 0"]
    (1, 1, 0)
    """
    code, max_order = get_code(code), check_count("max_order", max_order)
    errors, cycle = single_errors(code), compile_check(code, code.cycle, EVERY_FAULT)
    tests: dict[str, Callable[[int], bool]] = {
        name: partial(_check_fails, compile_check(code, getattr(code, name), EVERY_FAULT), errors)
        for name in ("cycle", "preparation", "readout")
    }
    for (name, slots), operations in code.gates.items():
        segment = compile_segment(code, operations, EVERY_FAULT, range(max(slots) // code.k + 1))
        tests[" ".join([name, *map(str, slots)])] = partial(_gate_fails, segment, cycle, errors)
    return {name: next((t for t in range(max_order) if fails(t + 1)), max_order) for name, fails in tests.items()}


def _sums(effects: Sequence[int], count: int) -> Iterator[int]:
    return (reduce(xor, chosen, 0) for chosen in combinations(effects, count))


def _is_logical(check: Check, coset: int) -> bool:
    return bool((coset ^ check.correctable[coset % len(check.correctable)]) >> check.stabilizer_bits & check.label_mask)


def _gate_fails(gates: Segment, cycle: Check, errors: Sequence[int], faults: int) -> bool:
    shifts = range(0, gates.width, cycle.coset_bits)
    effects = {*gates.effects, *(gates.apply(error << shift) for error in errors for shift in shifts)}
    return any(
        effect >> gates.width or any(_is_logical(cycle, (effect >> s) % (1 << cycle.coset_bits)) for s in shifts)
        for effect in _sums(sorted(effects), faults)
    )


def _check_fails(check: Check, errors: Sequence[int], faults: int) -> bool:
    effects = [sorted(set(segment.effects)) for _, segment in check.stages]

    def fails(index: int, record: int, coset: int, left: int) -> bool:
        if index == len(check.stages):
            return _is_logical(check, coset ^ check.recoveries[record % len(check.recoveries)])
        condition, segment = check.stages[index]
        if not condition.holds(record):
            return fails(index + 1, record, coset, left)
        ideal = segment.apply(coset)
        return any(
            fails(index + 1, record ^ (ideal ^ e) >> segment.width, (ideal ^ e) % (1 << segment.width), left - count)
            for count in range(left + 1)
            for e in _sums(effects[index], count)
        )

    return any(fails(0, 0, error, faults - n) for n in range(faults, -1, -1) for error in _sums(errors, n))
