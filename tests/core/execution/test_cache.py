import numpy as np
import pytest

from salem_core import Plan, characterize, memory_program, reset_cache
from salem_core._execution import cache as _cache
from salem_core._execution.cache import memoize
from tests.helpers import steane_noise


@pytest.fixture(autouse=True)
def own_cache(monkeypatch):
    """The other tests get their tables back."""
    monkeypatch.setattr(_cache, "_cache", _cache._cache)


def test_all_functions_share_one_budget_that_can_be_set_and_cleared():
    calls = []
    first, second = (memoize(lambda a: a.nbytes)(lambda: calls.append(1) or np.zeros(200_000)) for _ in range(2))

    def computed():
        calls.clear()
        first(), second(), first()
        return len(calls)

    reset_cache(4)
    assert (computed(), computed()) == (2, 0)
    reset_cache()
    assert (computed(), computed()) == (2, 0)
    reset_cache(2)
    assert computed() == 3
    with pytest.raises(ValueError, match="megabytes"):
        reset_cache(-1)


def test_a_result_does_not_depend_on_the_cache():
    program = memory_program(20, code="repetition-3", noise=steane_noise(0.01))
    usual = Plan(characterize(program)).overhead
    reset_cache(0)
    assert Plan(characterize(program)).overhead == usual > 1
