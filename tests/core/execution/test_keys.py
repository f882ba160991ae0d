import copy
import os
import pickle
import subprocess
import sys
import threading
from collections import OrderedDict, namedtuple
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from salem_core import CircuitNoise, PauliChannel, get_code
from salem_core._execution import NoKeyError, key_of

USERS_CODE = """
import dataclasses, enum, functools
import numpy as np

LIMIT = 0.5
Mode = enum.Enum("Mode", "fast slow")

@functools.cache
def helper(x):
    return np.abs(x) + 1

@dataclasses.dataclass
class Rule:
    names: set
    mode: Mode = Mode.fast

    def apply(self, x, scale=2):
        return helper(x) * scale > LIMIT and x not in {"a", "b", "c"}

rule = Rule({"x", "y", "z"})
"""


def key_of_users(text):
    space = {"__name__": __name__}
    exec(text, space)
    return key_of(space["rule"])


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


@dataclass
class Lazy:
    value: int

    @cached_property
    def twice(self):
        return 2 * self.value


def adder(amount):
    return lambda x: x + amount


def test_unlike_values_have_unlike_keys():
    long = np.zeros(5000)
    values = [
        *(None, "None", True, 1, 1.0, 1 + 0j, "1", b"1", 0.1, np.nextafter(0.1, 1), np.float32(0.1), 10**5000),
        *((), [], {}, set(), "", ((),), (1, 2), [1, 2], (2, 1), {1, 2}, {1: 2}, {2: 1}, [(1, 2)], ((1,), 2), range(2)),
        *(("a", "b"), ("ab", ""), ("a,b",), namedtuple("P", "a b")(1, 2), namedtuple("P", "b a")(1, 2)),
        *(long, np.where(np.arange(5000) == 2500, 1.0, long), long.reshape(50, 100), long.astype(np.int64)),
        *(np.array([1, "a"], dtype=object), np.array([2, "a"], dtype=object), OrderedDict(a=1), OrderedDict(a=2)),
        *(np.random.SeedSequence(1), np.random.SeedSequence(1, spawn_key=(0,)), np.random.SeedSequence(2**100)),
        *(np.random.default_rng(1), np.random.default_rng(2), Slotted(1), Slotted(2), Lazy(1), Lazy(2), Lazy),
        *(adder(1), adder(2), lambda x: x + 1, lambda x: x - 1, partial(max, 1), partial(min, 1), np.sin, np.cos),
    ]
    assert len(set(map(key_of, values))) == len(values)


def test_order_sharing_layout_and_use_do_not_count():
    shared, grid, used = [1], np.arange(6).reshape(2, 3), Lazy(1)
    assert used.twice == 2
    assert key_of({0: 1, 8: 2}, {0, 8}, [shared, shared], grid, np.float64(0.1), used) == key_of(
        {8: 2, 0: 1}, {8, 0}, [[1], [1]], np.asfortranarray(grid), 0.1, Lazy(1)
    )


def test_a_value_may_hold_itself():
    first, second = [1], [2]
    first.append(first)
    second.append(second)
    assert key_of(first) == key_of(copy.deepcopy(first)) != key_of(second)


NESTED = st.recursive(
    st.none() | st.integers(0, 2) | st.text("a,", max_size=2),
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(st.just("a"), inner),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(NESTED, min_size=10, max_size=20))
def test_nested_values_share_a_key_exactly_if_they_are_equal(values):
    keys = list(map(key_of, values))
    assert list(map(keys.index, keys)) == list(map(values.index, values))


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.5", "0.6"), ("+ 1", "+ 2"), ("np.abs", "np.sin"), ("=2", "=3"), ('"z"', '"w"'), (".fast", ".slow")],
)
def test_a_users_object_counts_by_its_code_and_all_that_this_reads(old, new):
    assert key_of_users(USERS_CODE) == key_of_users("\n\n" + USERS_CODE) != key_of_users(USERS_CODE.replace(old, new))


@pytest.mark.slow
def test_a_key_is_the_same_in_every_process():
    script = (
        f"{USERS_CODE}\nfrom salem_core import _execution as e, get_code\nprint(e.key_of(rule, get_code('steane')))"
    )
    keys = {
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(keys) == 1


def test_what_cannot_be_read_is_refused():
    with pytest.raises(NoKeyError, match="content of a lock"):
        key_of([Slotted(threading.Lock())])


def test_a_noise_cannot_be_edited_through_its_overrides():
    given = {"cx": 1e-3, "h": PauliChannel({"X": 0.1})}
    noise = CircuitNoise(overrides=given)
    given["cx"] = noise.overrides["h"].coefficients["X"] = 0.2
    assert noise == CircuitNoise(overrides={"cx": 1e-3, "h": PauliChannel({"X": 0.1})})
    for each in noise, copy.deepcopy(noise), pickle.loads(pickle.dumps(noise)):
        assert each == noise
        with pytest.raises(TypeError, match="make a new object"):
            each.overrides["cx"] = 3e-3
    assert replace(noise, overrides=noise.overrides | {"cx": 3e-3}).overrides["cx"] == 3e-3


def test_a_code_cannot_be_edited():
    code = get_code("steane")
    for edit in code.gates.clear, partial(code.cycle.recoveries.pop, 1), partial(code.readout.recoveries.update, {}):
        with pytest.raises(TypeError, match="cannot be edited"):
            edit()
