"""Whatever is done to a stored file, opening and using it gives a result or one of our own errors."""

import json
import shutil
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from salem_core import Characterization, Plan
from salem_core._execution import write_archive
from salem_qiskit import Record, postprocess
from salem_stim import Calibration
from tests.damage import damaged_archive, result_or_own_error
from tests.released import second

FILES = Path(__file__).parent / "released" / "files" / "0_2"


def use_checkpoint(path):
    second.resumable(second.recorded(FILES / "shots.npz"))["simulate"](path)


def use_jobs(path):
    with TemporaryDirectory() as folder:
        second.on_device(path, shutil.copytree(FILES / "service", Path(folder, "service")))[0].result()


USES = {
    "characterization_layered": lambda path: Plan(Characterization.load(path)),
    "calibration_weighted": lambda path: Calibration.load(path).scaling("fine"),
    "record": lambda path: postprocess(Record.load(path), second.stored_results(FILES / "record_results.npz")),
    "checkpoint_simulate": use_checkpoint,
    "jobs_collected": use_jobs,
}
LOADS = {
    "characterization_exact": Characterization.load,
    "characterization_layered": Characterization.load,
    "calibration_simulated": Calibration.load,
    "calibration_weighted": Calibration.load,
    "record": Record.load,
}


@cache
def as_written_today(name):
    arrays = dict(np.load(FILES / f"{name}.salem"))
    header = json.loads(arrays.pop("header").tobytes())
    with TemporaryDirectory() as folder:
        write_archive(path := Path(folder, name), header["format"], header["version"], header, arrays)
        return path.read_bytes()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file.salem"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "jobs_collected")) for name in USES]
)
@given(st.data())
def test_a_damaged_archive_is_used_or_refused(path, name, data):
    path.write_bytes(data.draw(damaged_archive(as_written_today(name))))
    with result_or_own_error():
        USES[name](path)


@pytest.mark.parametrize("name", LOADS)
@given(st.data())
def test_a_damaged_archive_without_a_checksum_is_opened_or_refused(path, name, data):
    path.write_bytes(data.draw(damaged_archive((FILES / f"{name}.salem").read_bytes())))
    with result_or_own_error():
        LOADS[name](path)


def test_an_edit_that_leaves_the_tables_plausible_is_seen(path):
    path.write_bytes(as_written_today("calibration_simulated"))
    assert Calibration.load(path).shots
    arrays = dict(np.load(path))
    with path.open("wb") as file:
        np.savez(file, **arrays | {"outcomes": 2 * arrays["outcomes"]})
    with pytest.raises(ValueError, match="changed after it was written"):
        Calibration.load(path)
