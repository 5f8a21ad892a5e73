"""Write files whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]


def write_atomically(path: FilePath, content: bytes) -> None:
    """Write a file, or on a failure leave any old one as it was."""
    with open_atomically(path) as stream:
        stream.write(content)


@contextmanager
def open_atomically(path: FilePath) -> Iterator[BinaryIO]:
    """Write beside the target, and take its place only if the block ends without an error."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        with tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            with target.open("wb") as pipe:
                shutil.copyfileobj(spool, pipe)
        return
    check_folder(target)
    target = target.resolve()  # a link stays a link
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            if target.exists():  # before any content, which may be private
                draft.chmod(target.stat().st_mode)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def check_folder(path: Path) -> None:
    """Refuse a path that cannot be written for want of its folder."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: create the folder {path.parent} first")
