import errno
import multiprocessing
import os

import numpy as np
import pytest

from salem_core._execution import atomic_write, keep_in_cache

pytestmark = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="the writers are forked")


def die_while_writing(path):
    def write():
        with atomic_write(path) as file:
            file.write(b"half")
            file.flush()
            os._exit(1)

    writer = multiprocessing.get_context("fork").Process(target=write)
    writer.start()
    writer.join()
    assert list(path.parent.glob(".*.tmp"))


def test_the_temporary_file_of_a_dead_writer_goes_and_that_of_a_live_one_stays(tmp_path):
    path, users_own = tmp_path / "result[1]", tmp_path / ".result[1].notes.tmp"
    die_while_writing(path)
    users_own.write_text("mine")
    with atomic_write(path) as slow:
        slow.write(b"slow")
        slow.flush()
        with atomic_write(path) as quick:
            quick.write(b"quick")
    assert path.read_bytes() == b"slow"
    assert set(tmp_path.iterdir()) == {path, users_own}


def test_a_cache_clears_the_strays_of_its_other_files_too(tmp_path):
    die_while_writing(tmp_path / "other")
    keep_in_cache(tmp_path / "new", "test", 1, {}, {})
    assert [each.name for each in tmp_path.iterdir()] == ["new"]


def test_a_full_disk_is_named_and_leaves_the_old_content(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "result"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"the disk is full: '.*result'"), atomic_write(path) as file:
        file.write(b"new")
    with pytest.warns(UserWarning, match="the disk is full.*free some space"):
        keep_in_cache(path, "test", 1, {}, {"zeros": np.zeros(3)})
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
