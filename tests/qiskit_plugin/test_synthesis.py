import pytest
from qiskit import __version__, synthesis

from salem_qiskit._logical.synthesis import rotation_sequence

CASES = [(0.1 + step / 11, error) for step in range(8) for error in (1e-3, 1e-6, 1e-9)]


@pytest.mark.skipif(tuple(map(int, __version__.split(".")[:2])) < (2, 5), reason="it cannot empty its caches")
def test_a_rotation_gets_one_sequence_whatever_was_synthesized_before():
    fresh = rotation_sequence.__wrapped__
    first = [fresh(*case) for case in CASES]
    for angle, error in CASES:
        synthesis.gridsynth_rz(angle + 1, error)
    assert [fresh(*case) for case in reversed(CASES)] == first[::-1]
    assert all(found <= error for (_, found), (_, error) in zip(first, CASES, strict=True))
