"""Write files whole or not at all, and otherwise as `open` would."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]


def expand_home(path: FilePath) -> Path:
    """Expand the ~ of ~/book.xlsx, but not that of a file named ~book.xlsx."""
    given = Path(path)
    is_name = len(given.parts) == 1 and given.name != "~"
    return given if is_name else Path(os.path.expanduser(given))


def write_atomically(path: FilePath, content: bytes) -> None:
    """Write a file, or on a failure leave any old one as it was."""
    with open_atomically(path) as stream:
        stream.write(content)


@contextmanager
def open_atomically(path: FilePath) -> Iterator[BinaryIO]:
    """Write a draft, which becomes the file only if the block ends without an error.

    The draft takes the file's place in one step. Where that would change more than the content, as
    for a pipe or a colleague's file, the finished draft is copied into the file instead.
    """
    target = expand_home(path)
    with _draft_for(path) as draft:
        if draft is None:
            with tempfile.TemporaryFile() as spool:
                yield spool
                if target.is_file():
                    _make_room(spool, target)
                spool.seek(0)
                with target.open("wb") as stream:
                    shutil.copyfileobj(spool, stream)
            return
        with draft:
            yield draft
            draft.flush()
            os.fsync(draft.fileno())
        os.replace(draft.name, os.path.realpath(target))  # a link stays a link


def check_writable(path: FilePath) -> None:
    """Raise now the error that writing would, and change nothing."""
    with _draft_for(path):
        pass


@contextmanager
def _draft_for(path: FilePath) -> Iterator[BinaryIO | None]:
    """Open a file that can take the target's place, if any can. Errors name the user's path."""
    given = expand_home(path)
    if not given.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: create the folder {given.parent} first")
    target = Path(os.path.realpath(given))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with ExitStack() as stack:

            def start() -> BinaryIO:
                stack.callback(_discard, draft)
                return stack.enter_context(draft.open("xb"))

            stream = None
            if not given.exists():
                stream = start()
            elif given.is_file():
                os.close(os.open(target, os.O_WRONLY))  # refused if read-only, or open in Excel
                if target.stat().st_nlink == 1:
                    with suppress(PermissionError):
                        stream = start()
                if stream and not _copy_access(target, draft):  # before any private content
                    stream = None
            yield stream
    except OSError as error:
        is_ours = error.filename is None or Path(str(error.filename)) in (given, target, draft)
        if error.errno is None or not is_ours:
            raise
        cause = f"{error.strerror}{_remedy(error, target)}"
        raise OSError(error.errno, cause, os.fspath(path)) from None


def _copy_access(target: Path, draft: Path) -> bool:
    """Give the draft the target's owner, group, mode and access lists, if that is allowed."""
    old, new = target.stat(), draft.stat()
    try:
        if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):  # on Windows all are 0
            os.chown(draft, old.st_uid, old.st_gid)
        shutil.copystat(target, draft)
        os.utime(draft)
    except OSError:
        return False
    return True


def _make_room(spool: BinaryIO, target: Path) -> None:
    """Grow a file to its new size, so that a full disk shows while the old content is whole."""
    size = spool.seek(target.stat().st_size)
    try:
        with target.open("ab") as stream:
            shutil.copyfileobj(spool, stream)
    except OSError:
        os.truncate(target, size)
        raise


def _discard(draft: Path) -> None:
    with suppress(OSError):  # it has become the file, or was never made
        draft.unlink()


def _remedy(error: OSError, target: Path) -> str:
    if error.errno != errno.EACCES:
        return ""
    if not os.path.exists(target):
        return " (choose a folder that you may write in)"
    if not os.access(target, os.W_OK):
        return " (the file is read-only; make it writable, or choose another name)"
    return " (close the file in Excel or any other program that has it open)"
