import os

import pytest

from actml._files import open_atomically, write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    path = tmp_path / "report.html"
    write_atomically(path, b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_link_and_the_permissions_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode & 0o777) == (
        True,
        b"new",
        0o600,
    )


def test_a_stream_takes_the_old_files_place_only_at_a_good_end(tmp_path):
    path = tmp_path / "scored.csv"
    path.write_bytes(b"old")

    def write(interrupt):
        with open_atomically(path) as stream:
            stream.write(b"new")
            stream.flush()
            assert path.read_bytes() == b"old"
            if interrupt:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(interrupt=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
    write(interrupt=False)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]
