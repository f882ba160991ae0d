"""The largest circuits and error models that are accepted, checked without unrolling them."""

import stim

MAX_OPERATIONS = 30_000_000
"""Instructions plus their targets, with every loop unrolled."""
MAX_NESTING = 64
MAX_COUNTS = {"detectors": 1_000_000, "observables": 10_000, "qubits": 1_000_000, "sweep_bits": 1_000_000}


def check_circuit_size(circuit: stim.Circuit) -> None:
    check_unrolled_size(circuit, "the circuit")
    for name, limit in MAX_COUNTS.items():
        if (count := getattr(circuit, f"num_{name}")) > limit:
            raise ValueError(
                f"the circuit has {count:,} {name.replace('_', ' ')} and the limit is {limit:,}: "
                "use a smaller circuit, or number them without gaps"
            )


def check_unrolled_size(program: stim.Circuit | stim.DetectorErrorModel, name: str) -> None:
    # Counted on the text, which is far quicker to walk than stim's objects, and whose counts cannot overflow.
    operations, largest, passes = 0, 1, [1]
    for line in str(program).split("\n"):
        words = line.strip()
        if words.endswith("{"):
            count = int(words.split()[-2])
            largest = max(largest, count)
            passes.append(passes[-1] * count)
            if len(passes) > MAX_NESTING + 1:
                raise ValueError(f"{name} nests REPEAT blocks more than {MAX_NESTING} deep: flatten some of them")
        operations += passes[-1] * (words.count(" ") + 1)
        if words == "}":
            passes.pop()
    if operations > MAX_OPERATIONS:
        cause = f" (its largest loop is REPEAT {largest})" if largest > 1 else ""
        raise ValueError(
            f"{name} unrolls to {operations:,} operations{cause} and the limit is {MAX_OPERATIONS:,}: use fewer rounds"
        )
