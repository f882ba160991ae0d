import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RUN_A_KERNEL = """
import numpy as np
import salem_core, salem_stim
from salem_stim._inputs.binary_formats import _decode_runs

rows = np.zeros((1, 1), np.uint8)
_decode_runs(np.array([2, 5], np.uint8), 0, 8, rows)
assert _decode_runs.signatures
print(salem_core.__file__, salem_stim.__file__, rows[0, 0], sep="\\n")
"""


@pytest.mark.parametrize("home_is_writable", [False, True])
@pytest.mark.slow
def test_a_read_only_install_runs_and_caches_where_it_can(home_is_writable, tmp_path):
    # Permissions do not stop root, but nobody can make a folder where there is a file.
    site, home = tmp_path / "site", tmp_path / "home"
    packages = [site / "salem_core", site / "salem_stim"]
    for package in packages:
        shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    if home_is_writable:
        home.mkdir()
    else:
        home.touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache"), "PYTHONPATH": str(site)}

    result = subprocess.run([sys.executable, "-c", RUN_A_KERNEL], cwd=site, env=env, capture_output=True, text=True)

    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines() == [*(str(package / "__init__.py") for package in packages), "4"]
    assert any(tmp_path.rglob("*_decode_runs*.nbi")) == home_is_writable


def test_no_kernel_insists_on_a_cache():
    paths = [path for path in ROOT.glob("salem_*/**/*.py") if "cache=True" in path.read_text()]
    assert paths == [ROOT / "salem_core" / "_execution" / "compile.py"]
