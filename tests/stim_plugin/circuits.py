"""Circuits and data that the stim tests share."""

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
