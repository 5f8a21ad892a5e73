"""A Parquet file, or a folder of them with or without partitions such as year=2024.

A Delta Lake table keeps superseded files beside the current ones, and a log of which is which. The
log's actions are those of its "Transaction Log Protocol".
"""

import copy
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, Self
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import parquet

from actml._design.messages import listing
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source

BATCH_ROWS = 2**16
_FRAME_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"

_UNREAD = {"an Iceberg": "metadata/*.metadata.json", "a Hudi": ".hoodie/*"}


class ParquetFiles(Source):
    """Columns keep their types. A partition's values are text, read as a CSV's cells are."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        unused = ("encoding", "delimiter", "sheet", "header_row", "footer_rows")
        options.refuse_unused("Parquet", *unused)
        self._files = current_files(path, _list_files(path)) if path.is_dir() else [path]
        if not self._files:
            raise ValueError(f"the folder {path} holds no Parquet files; name a file")
        self._stored = self._shared_schema()
        keys = [key for key in self._partition(self._files[0]) if key not in self._stored.names]
        self.header = [*self._stored.names, *keys]

    def declares_type(self, position: int) -> bool:
        """Tell whether a column is stored in the files, and not in their folders' names."""
        return position < len(self._stored)

    def split(self) -> list[tuple[Self, int]]:
        """Return a source for each file with rows, and the number of rows before it."""
        found, start = [], 0
        for file in self._files:
            with _opened(file) as reader:
                n_rows = reader.metadata.num_rows
            if n_rows:
                own = copy.copy(self)  # with whole paths, since a worker has a folder of its own
                own.path, own._files = self.path.absolute(), [file.absolute()]
                found.append((own, start))
            start += n_rows
        return found

    def folder_values(self, position: int) -> pa.ChunkedArray:
        """Return a partition's value for each file."""
        values = [self._partition(file)[self.header[position]] for file in self._files]
        return pa.chunked_array([values], pa.string())

    def _batches(self, positions: Sequence[int]) -> Iterator[pa.Table]:
        stored = list(dict.fromkeys(self.header[j] for j in positions if self.declares_type(j)))
        for file in self._files:
            partition = {k: pa.scalar(v, pa.string()) for k, v in self._partition(file).items()}
            with _opened(file) as reader:
                for batch in reader.iter_batches(BATCH_ROWS, columns=stored):
                    cells = {key: pa.repeat(value, len(batch)) for key, value in partition.items()}
                    cells |= {x: batch[x].cast(self._stored.field(x).type) for x in stored}
                    yield pa.table({str(j): cells[self.header[j]] for j in positions})

    def _partition(self, file: Path) -> dict[str, str | None]:
        pairs = [
            part.split("=", 1) for part in file.relative_to(self.path).parts[:-1] if "=" in part
        ]
        return {unquote(k): None if v == _NO_PARTITION else unquote(v) for k, v in pairs}

    def _shared_schema(self) -> pa.Schema:
        """Refuse a file that lacks a column, which would otherwise read as missing values."""
        schemas, expected = [], None
        for file in self._files:
            with _opened(file) as reader:
                fields = [f for f in reader.schema_arrow if not _FRAME_INDEX.fullmatch(f.name)]
            schemas.append(pa.schema(fields))
            if len(set(schemas[-1].names)) < len(fields):
                raise ValueError(f"{file} has two columns of one name; rename one")
            names = {(field.name, False) for field in fields}
            names |= {(key, True) for key in self._partition(file)}
            expected = expected or names
            if odd := sorted({name for name, _ in names ^ expected}):
                raise ValueError(
                    f"{file} and {self._files[0]} differ in the columns {listing(odd)}; keep one "
                    "table in a folder"
                )
        try:
            return pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise ValueError(
                f"the files in {self.path} differ in type ({error}); write them all alike"
            ) from error


def _list_files(folder: Path) -> list[Path]:
    """List the data in order, part.2 before part.10, without _SUCCESS and hidden files."""
    files = []
    for entry in sorted(folder.iterdir(), key=lambda p: re.sub(r"\d+", _padded, p.name)):
        if not entry.name.startswith((".", "_")) or (entry.is_dir() and "=" in entry.name):
            files += _list_files(entry) if entry.is_dir() else [entry]
    return files


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)


@contextmanager
def _opened(file: Path) -> Iterator[parquet.ParquetFile]:
    try:
        # In nanoseconds, Spark's timestamps after the year 2262 would wrap round.
        with parquet.ParquetFile(
            file, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        ) as reader:
            yield reader
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError):
            raise
        cause = "".join(filter(str.isprintable, str(error)))[:160]
        raise ValueError(
            f"cannot read {file} as Parquet ({cause}); export it again, or if it is another kind "
            "of file, move it out of the folder"
        ) from error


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
