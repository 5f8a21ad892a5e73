import errno
import os
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

import pytest

from actml._files import check_writable, open_atomically, write_atomically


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


ORDINARY, COLLEAGUE, TEAM = 65534, 65533, 65532
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0
needs_root = pytest.mark.skipif(not IS_ROOT, reason="only root can give files to other users")


@contextmanager
def as_an_ordinary_user():
    """Root may write anything, so it takes another user's identity for a while."""
    if not IS_ROOT:
        yield
        return
    groups = os.getgroups()
    os.setgroups([TEAM])
    os.setresuid(ORDINARY, ORDINARY, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setgroups(groups)


@pytest.fixture
def folder():
    """A folder that any user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as name, chdir(name):
        os.chmod(name, 0o777)
        yield Path(name)


@pytest.mark.parametrize("write", [check_writable, lambda path: write_atomically(path, b"new")])
def test_what_open_refuses_is_refused_by_the_users_own_path(folder, write):
    with as_an_ordinary_user():
        Path("filed.json").write_bytes(b"old")
        Path("filed.json").chmod(0o444)
        Path("locked").mkdir(0o555)
        for path, remedy in [("filed.json", "read-only"), ("locked/new.json", "choose a folder")]:
            with pytest.raises(PermissionError, match=remedy) as refusal:
                write(path)
            assert refusal.value.filename == path
    assert sorted(os.listdir()) == ["filed.json", "locked"]
    assert Path("filed.json").read_bytes() == b"old"


def test_a_full_disk_names_the_file_and_another_files_error_keeps_its_name(folder, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(FileNotFoundError, match=r"absent\.csv"), open_atomically("scored.csv"):
        Path("absent.csv").read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space left on device: 'model\.json'"):
        write_atomically("model.json", b"new")
    assert os.listdir() == []


@needs_root
@pytest.mark.parametrize("owner", [ORDINARY, COLLEAGUE])
def test_a_shared_file_keeps_its_owner_and_group(folder, owner):
    path = folder / "tariff.xlsx"
    path.write_bytes(b"the old tariff")
    os.chown(path, owner, TEAM)
    path.chmod(0o660)
    with as_an_ordinary_user():
        write_atomically(path, b"new")
    found = path.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (owner, TEAM, 0o660)
    assert [file.read_bytes() for file in folder.iterdir()] == [b"new"]


def test_a_second_name_and_a_file_in_a_locked_folder_get_the_new_content(folder):
    with as_an_ordinary_user():
        Path("locked").mkdir()
        for name in ("first", "locked/own"):
            Path(name).write_bytes(b"the old one")
        os.link("first", "second")
        Path("locked").chmod(0o555)
        for name in ("first", "locked/own"):
            write_atomically(name, b"new")
    assert Path("second").read_bytes() == Path("locked/own").read_bytes() == b"new"


def test_a_file_that_is_written_in_place_survives_a_full_disk(folder, monkeypatch):
    def fill_up(source, stream):
        stream.write(source.read(2))
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("first").write_bytes(b"old")
    os.link("first", "second")
    monkeypatch.setattr("shutil.copyfileobj", fill_up)
    with pytest.raises(OSError, match="'first'"):
        write_atomically("first", b"a longer content")
    assert Path("first").read_bytes() == b"old"


def test_only_a_leading_folder_is_taken_for_a_home(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    write_atomically("~/a", b"")
    write_atomically("~root", b"")
    assert sorted(os.listdir()) == ["a", "~root"]
