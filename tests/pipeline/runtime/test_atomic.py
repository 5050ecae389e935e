import errno
import os

import pytest

from pipeline.runtime.atomic import write_atomically


def test_a_failed_write_leaves_the_old_contents_and_no_temporary_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "file"
    write_atomically(path, b"first")
    write_atomically(path, b"second")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"third")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"second"
