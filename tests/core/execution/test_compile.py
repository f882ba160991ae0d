import os
import subprocess
import sys

import pytest

HEADER = "from salem_core._execution import kernel\n"
FILES = {
    "sizes": "SIZE = 1\nUNUSED = 0",
    "pairs": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')",
    "inner": HEADER + "from sizes import SIZE\n@kernel()\ndef inner():\n    return 10 * SIZE",
    "outer": HEADER + "from inner import inner\n@kernel()\ndef outer(pair):\n    return inner() + pair.a",
}
PROBE = "from outer import outer; from pairs import Pair; print(outer(Pair(a=1, b=2)), len(outer.stats.cache_hits))"
# The rest of the package takes seconds to import.
ONLY_EXECUTION = """
import importlib.util, sys
sys.modules["salem_core"] = importlib.util.module_from_spec(importlib.util.find_spec("salem_core"))
"""


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's value in a new process, and whether its code came from the disk."""

    def edited_and_run(before="", **edits):
        for name, text in edits.items():
            (tmp_path / f"{name}.py").write_text(text)
        command = [sys.executable, "-B", "-c", f"{ONLY_EXECUTION}\n{before}\n{PROBE}"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        value, hits = subprocess.check_output(command, cwd=tmp_path, env=environment).split()
        return int(value), bool(int(hits))

    assert edited_and_run(**FILES) == (11, False)
    return edited_and_run


def test_a_kernel_is_compiled_again_exactly_when_something_that_it_uses_has_changed(run):
    assert run(sizes="SIZE = 1\nUNUSED = 5") == (11, True)
    assert run(sizes="SIZE = 2") == (21, False)
    assert run(inner=FILES["inner"].replace("10", "100")) == (201, False)
    assert run(pairs=FILES["pairs"].replace("a b", "b a")) == (201, False)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1
    path.write_bytes(content)


def replace_by_a_folder(path):
    path.unlink()
    path.mkdir()


@pytest.mark.slow
def test_damaged_files_of_a_kernel_are_made_again(run, tmp_path):
    stray = next(tmp_path.rglob("*.nbi")).with_suffix(".nbi.tmp.0123")
    stray.touch()
    os.utime(stray, (0, 0))
    for pattern, damage in [
        ("*.nbi", lambda path: path.write_bytes(path.read_bytes()[:40])),
        ("*.nbc", lambda path: path.write_bytes(b"garbage")),
        ("*.nbc", flip_a_bit),
        ("*.nb[ic]", replace_by_a_folder),
    ]:
        for path in list(tmp_path.rglob(pattern)):
            damage(path)
        assert [run(), run()] == [(11, False), (11, True)]
    assert not stray.exists()


@pytest.mark.slow
def test_kernels_run_uncached_if_the_private_interface_of_numba_has_changed(run):
    for removed in ("IndexDataCacheFile.load", "Cache._index_key"):
        assert run(f"from numba.core import caching; del caching.{removed}") == (11, False)
