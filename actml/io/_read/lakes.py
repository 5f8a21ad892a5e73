"""Tables that keep superseded Parquet files beside the current ones, and a log of which is which.

The actions of Delta Lake's log are those of its "Transaction Log Protocol".
"""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote

from pyarrow import parquet

_UNREAD = {"an Iceberg": "metadata/*.metadata.json", "a Hudi": ".hoodie/*"}


def current_files(folder: Path, files: list[Path]) -> list[Path]:
    """Leave out a Delta table's superseded files, and refuse the tables whose logs are not read.

    The folder may be a table, one of its partitions, or the parent of several tables.
    """
    places = {Path(os.path.abspath(file)): file for file in files}
    own = Path(os.path.abspath(folder))
    for root in sorted({parent for place in places for parent in place.parents}):
        for kind, log in _UNREAD.items():
            if os.path.isdir(root / Path(log).parts[0]) and any(root.glob(log)):
                _refuse(root, f"{kind} table, whose log of current files is not read")
        if os.path.isdir(root / "_delta_log"):
            current = _replay(root)
            if any(own in place.parents and place not in places for place in current):
                _refuse(root, "a Delta table that lacks files which its log names")
            places = {p: f for p, f in places.items() if p in current or root not in p.parents}
    return list(places.values())


def _replay(root: Path) -> set[Path]:
    """Return the files that a Delta table's log has added and not removed."""
    files: dict[tuple[str, str], bool] = {}
    try:
        for action in _actions(root / "_delta_log"):
            for kind in ("add", "remove"):
                if file := action.get(kind):
                    # A file is known by its path together with its list of deleted rows.
                    deleted = (file.get("deletionVector") or {}).get("pathOrInlineDv", "")
                    files[unquote(file["path"]), deleted] = kind == "add"
            settings = dict((action.get("metaData") or {}).get("configuration") or {})
            if settings.get("delta.columnMapping.mode", "none") != "none":
                raise ValueError("its columns are stored under other names")
        if any(deleted and is_current for (_, deleted), is_current in files.items()):
            raise ValueError("it has deletion vectors")
    except (ValueError, LookupError, AttributeError, OSError) as error:
        _refuse(root, f"a Delta table that cannot be read ({error})")
    return {root / path for (path, _), is_current in files.items() if is_current}


def _actions(log: Path) -> Iterator[dict[str, Any]]:
    """Yield the actions of the last checkpoint, and of each commit since."""
    digits = "[0-9]" * 20
    start = 0
    if checkpoints := sorted(log.glob(f"{digits}.checkpoint.parquet")):
        start = int(checkpoints[-1].name[:20]) + 1
        with parquet.ParquetFile(checkpoints[-1]) as checkpoint:
            if (
                "sidecar" in checkpoint.schema_arrow.names
                and checkpoint.read(["sidecar"])[0].drop_null()
            ):
                raise ValueError("its checkpoint is in several files")
            yield from checkpoint.read(["add.path", "add.deletionVector", "metaData"]).to_pylist()
    commits = [path for path in sorted(log.glob(f"{digits}.json")) if int(path.stem) >= start]
    for version, commit in enumerate(commits, start):
        if int(commit.stem) != version:
            raise ValueError(f"its log lacks version {version}")
        yield from map(json.loads, filter(bytes.strip, commit.read_bytes().splitlines()))


def _refuse(root: Path, what: str) -> NoReturn:
    raise ValueError(
        f"{root} is {what}, and its files may hold superseded rows; export the table's current "
        "rows as plain Parquet or CSV"
    )
