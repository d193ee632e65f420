import errno
import os

import pytest

import pp_dopf as dopf
from pp_dopf.runtime.files import write_atomically


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_files_are_replaced_in_utf8_and_nothing_else_is_left(tmp_path):
    (tmp_path / "a").write_text("old")
    write_atomically({tmp_path / "a": "Süd\n", tmp_path / "b": ""})
    assert contents(tmp_path) == {"a": b"S\xc3\xbcd\n", "b": b""}


@pytest.mark.parametrize("second", ["folder", "a/inside a file"])
def test_one_bad_path_leaves_every_earlier_file_whole(tmp_path, second):
    (tmp_path / "a").write_text("old")
    (tmp_path / "folder").mkdir()
    with pytest.raises(dopf.DopfError, match=r"Cannot write .*Choose a path"):
        write_atomically({tmp_path / "a": "new", tmp_path / second: "new"})
    assert contents(tmp_path) == {"a": b"old"}


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dopf.DopfError, match="No space left"):
        write_atomically({tmp_path / "a": "new"})
    assert contents(tmp_path) == {"a": b"old"}
