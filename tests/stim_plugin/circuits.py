"""Circuits and data that the stim tests share."""

from itertools import product
from pathlib import Path

import pytest
import stim

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public circuits and data are not in ../shared/data")


def memory(kind="surface_code:rotated_memory_z", distance=3, p=1e-2, rounds=None):
    return stim.Circuit.generated(
        kind,
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
    )


def toric_code(size=3, p=0.06):
    """Bit flips on the edges of a torus, with both logical loops."""
    edges = 2 * size * size

    def edge(x, y, vertical):
        return f"rec[{2 * (x % size * size + y % size) + vertical - edges}]"

    lines = [f"X_ERROR({p}) {' '.join(map(str, range(edges)))}", f"M {' '.join(map(str, range(edges)))}"]
    for x in range(size):
        lines += [
            f"DETECTOR {edge(x, y, 0)} {edge(x, y + 1, 0)} {edge(x, y, 1)} {edge(x + 1, y, 1)}" for y in range(size)
        ]
    lines.append(f"OBSERVABLE_INCLUDE(0) {' '.join(edge(x, 0, 0) for x in range(size))}")
    lines.append(f"OBSERVABLE_INCLUDE(1) {' '.join(edge(0, y, 1) for y in range(size))}")
    return stim.Circuit("\n".join(lines))


def many_repetition_codes(count, p=0.1):
    block = "R 0 1 2\nX_ERROR({}) 0 1 2\nM 0 1 2\nDETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\n"
    block += "OBSERVABLE_INCLUDE({}) rec[-1]"
    return stim.Circuit("\n".join(block.format(p, index) for index in range(count)))


def injected(prepare, bases, distance=3, rounds=2, p=0.01):
    """Stim text. ``prepare`` acts without noise on qubits 0, 1, ..., and each then grows into a surface code.

    Observable k is the logical outcome of block k in ``bases[k]``.
    """
    places = [(row, column) for row in range(distance) for column in range(distance)]
    checks = []
    for row, column in product(range(-1, distance), repeat=2):
        letter = "XZ"[(row + column) % 2]
        support = [(r, c) for r in (row, row + 1) for c in (column, column + 1) if (r, c) in places]
        on_side = len(support) == 2 and (column if letter == "Z" else row) in (-1, distance - 1)
        checks += [(letter, support)] if len(support) == 4 or on_side else []
    start = {place: "X" if place[0] > place[1] else "Z" for place in places[1:]}

    lines = [prepare]
    for block, basis in enumerate(bases):
        qubit = {place: block + len(bases) * index for index, place in enumerate(places)}
        everything = " ".join(map(str, qubit.values()))
        lines += [f"R{letter} {qubit[place]}" for place, letter in start.items()]
        for index in range(rounds):
            lines.append(f"DEPOLARIZE1({p}) {everything}")
            for letter, support in checks:
                lines.append(f"MPP({p}) " + "*".join(f"{letter}{qubit[place]}" for place in support))
                if index or all(start.get(place) == letter for place in support):
                    lines.append("DETECTOR rec[-1]" + f" rec[{-1 - len(checks)}]" * bool(index))
        lines.append(f"M{basis}({p}) {everything}")
        record = {place: f"rec[{index - len(places)}]" for index, place in enumerate(places)}
        for index, (letter, support) in enumerate(checks):
            if letter == basis:
                lines.append(f"DETECTOR rec[{index - len(checks) - len(places)}] " + " ".join(map(record.get, support)))
        logical = [place for place in places if place[basis == "X"] == 0]
        lines.append(f"OBSERVABLE_INCLUDE({block}) " + " ".join(map(record.get, logical)))
    return "\n".join(lines)
