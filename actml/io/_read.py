"""Read a table of policies from CSV, gzipped CSV or Parquet."""

import io
import warnings
from collections.abc import Collection
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from actml._design.messages import count_of, faulty_rows, suggestion
from actml.exceptions import DataWarning

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
# Words for a missing number, which are no evidence that a column is text.
_BLANK = r"#?n/?a|nan|null|none|missing|unknown|[-.?]+"
_CODE = r"0\d+"
# What a person would read as an amount: 1,234.50 or 12,5 or (300) or $40 or 5%.
_AMOUNT = "[-+−($€£¥\\s]*\\d[\\d.,'’\\s\u00a0\u202f]*[-)%$€£¥\\s]*"  # noqa: RUF001


def read_policies(
    path: Path, *, numbers: Collection[str], codes: Collection[str], others: Collection[str]
) -> pd.DataFrame:
    """Read the named columns, with rows labelled by their place in the file from 1.

    In a CSV, `numbers` must be numbers, `codes` stay text, and each of `others` is whichever its
    cells are. Only an empty cell is missing, so region 'NA' is a region.
    """
    wanted = list(dict.fromkeys([*numbers, *codes, *others]))
    if not path.is_file():
        raise ValueError(f"there is no file {path}; check the name and the folder")
    with path.open("rb") as stream:
        signature = stream.read(4)
    is_text = signature != b"PAR1"
    try:
        if not is_text:
            _check_header(path, parquet.read_schema(path).names, wanted)
            frame = parquet.read_table(path, columns=wanted).to_pandas(ignore_metadata=True)
        else:
            frame = _read_text(path, "gzip" if signature[:2] == b"\x1f\x8b" else None, wanted)
    except (pa.ArrowException, UnicodeDecodeError, OSError) as error:
        cause = "".join(filter(str.isprintable, str(error)))[:160]
        raise ValueError(
            f"cannot read {path} ({cause}); save it as Parquet, or as UTF-8 CSV with commas "
            "between fields and the header on the first line"
        ) from error
    if frame.empty:
        raise ValueError(f"{path} has a header but no rows; check how it was exported")

    frame.index = pd.RangeIndex(1, len(frame) + 1, name="data row")
    for name in wanted:
        if pd.api.types.infer_dtype(frame[name]) != "string":
            continue
        if name in codes and name not in numbers and is_text:
            frame[name] = frame[name].str.replace(r"^(\d+)\.0+$", r"\1", regex=True)  # 3.0 is 3
        elif name in numbers or (is_text and name not in codes):
            frame[name] = _convert(frame[name], must_be_number=name in numbers)
    return frame


def _read_text(path: Path, compression: str | None, wanted: list[str]) -> pd.DataFrame:
    parsing = csv.ParseOptions(newlines_in_values=True)
    with pa.input_stream(path, compression) as stream:
        names = csv.open_csv(stream, parse_options=parsing).schema.names
    _check_header(path, names, wanted)
    as_text = csv.ConvertOptions(
        include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
    )
    with pa.input_stream(path, compression) as stream:
        table = csv.read_csv(stream, parse_options=parsing, convert_options=as_text)
    with pa.input_stream(path, compression) as stream:
        lines = sum(bool(line.strip()) for line in io.BufferedReader(stream))
    if (swallowed := lines - 1 - len(table)) > 0:
        warnings.warn(
            f"{count_of(swallowed, 'line')} of {path.name} lie inside quoted cells, and were not "
            "read as rows; if they are rows, look for a stray quotation mark",
            DataWarning,
            stacklevel=3,
        )
    frame = table.to_pandas().apply(lambda column: column.str.strip())
    return frame.mask(frame == "")


def _check_header(path: Path, names: list[str], wanted: list[str]) -> None:
    for name in wanted:
        if names.count(name) > 1:
            raise ValueError(f"{path} has more than one column named {name!r}; rename one")
        if name not in names:
            hint = suggestion(name, names)
            if len(names) == 1:
                hint = "its first line reads as one column, so save it with commas between fields"
            raise ValueError(f"column {name!r} is not in {path}; {hint}")


def _convert(column: pd.Series, must_be_number: bool) -> pd.Series:
    """Turn text into numbers, leave it as a factor, or refuse a mixture of the two."""
    codes, distinct = pd.factorize(column)
    cells = pd.Series(distinct, dtype=object)
    is_number = cells.str.fullmatch(_NUMBER).to_numpy(bool)
    if is_number.all():
        if not must_be_number and cells.str.fullmatch(_CODE).any():
            return column
        return pd.Series(cells.astype(float).reindex(codes).to_numpy(), index=column.index)

    looks_numeric = is_number | cells.str.fullmatch(_AMOUNT).to_numpy(bool)
    telling = codes[codes >= 0][
        ~cells.str.fullmatch(_BLANK, case=False).to_numpy(bool)[codes[codes >= 0]]
    ]
    if not must_be_number and looks_numeric[telling].sum() <= len(telling) / 2:
        return column
    stray = (codes >= 0) & ~is_number[codes]
    other_remedy = "" if must_be_number else ", or name the column in --categorical"
    raise ValueError(
        f"column {column.name!r} has text such as {column[stray].iloc[0]!r} in "
        f"{faulty_rows(stray, column.index)}; write plain numbers such as 1234.5{other_remedy}"
    )
