"""The steps of ``actml reserve``."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from pyarrow import ArrowException, csv, input_stream, parquet

from actml._design.table import Table
from actml.cli._terminal import Run
from actml.estimators.reserving._reserve_shift import ReserveShiftRegressor
from actml.estimators.reserving._shift_terms import DRIFTS
from actml.exceptions import DataWarning
from actml.io._read import read_policies
from actml.report._reserve_compute import reserve_report
from actml.report._reserve_verdict import as_sentence
from actml.report._wording import amount
from actml.triangles import cumulate, from_wide
from actml.triangles._cells import read_cells

_HEADINGS = {
    "latest": "Latest",
    "before": "Plain",
    "after": "Restated",
    "berquist_sherman": "Berquist-Sherman",
}


@dataclass
class TriangleFile:
    """A file's layout, and the part that each of its columns plays."""

    path: Path
    target: str | None
    origin: str | None
    age: str | None
    exposure: str | None
    paid: str | None
    open_claims: str | None
    wide: bool
    incremental: bool

    def read(self) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
        """Return one row a cell, the origin, age and target columns, and any warnings."""
        names = {
            "origin": "origin" if self.wide else self.origin or "origin",
            "age": self.age or "age",
            "target": self.target or "value",
        }
        origin, age, target = names.values()
        cells = self._read_wide() if self.wide else self._read_long(origin, age, target)

        notices, places = [], read_cells(Table(cells), origin, age)
        blank = cells[target].isna().to_numpy()
        if blank.all():
            raise ValueError(f"column {target!r} is empty; name the losses in --target")
        if (hole := blank & (places.diagonal <= places.diagonal[~blank].max())).any():
            notices.append(f"Blank, and so left out as unobserved: {places.name(hole)}.")
        cells = cells[~blank].copy()
        if self.incremental:
            with warnings.catch_warnings(record=True) as raised:
                warnings.simplefilter("always", DataWarning)
                for name in dict.fromkeys(filter(None, (target, self.paid))):
                    cells[name] = cumulate(cells, cells[name], origin=origin, age=age)
            notices += dict.fromkeys(as_sentence(str(warning.message)) for warning in raised)
        return cells, names, notices

    def _read_long(self, origin: str, age: str, target: str) -> pd.DataFrame:
        numbers = [name for name in (target, self.exposure, self.paid, self.open_claims) if name]
        header = _read_header(self.path)
        if age not in header and sum(name.strip().isdigit() for name in header) > 1:
            raise ValueError(f"{self.path} seems to have a column for each age; add --wide")
        return read_policies(self.path, numbers=numbers, codes=[origin, age], others=[])

    def _read_wide(self) -> pd.DataFrame:
        if any([self.target, self.age, self.paid, self.open_claims]):
            raise ValueError(
                "--target, --age, --paid and --open-claims need a file with one row a cell; "
                "leave them out, or leave out --wide"
            )
        header = _read_header(self.path)
        origin = self.origin or next(iter(header), "origin")
        ages = [name for name in header if name not in (origin, self.exposure)]
        numbers = [*ages, *filter(None, [self.exposure])]
        rows = read_policies(self.path, numbers=numbers, codes=[origin], others=[])
        cells = from_wide(rows[[origin, *ages]], origin=origin)
        if self.exposure is not None:
            exposure = Table(rows).numbers(self.exposure, "exposure")
            cells[self.exposure] = cells["origin"].map(
                dict(zip(rows[origin], exposure, strict=True))
            )
        return cells


def choose_model(shift: str, n_recent: str, branch_age: str) -> ReserveShiftRegressor:
    """Read --shift, --n-recent and --branch-age."""
    if shift in DRIFTS and n_recent != "auto":
        raise ValueError(f"--shift {shift} has no date, so leave out --n-recent")
    return ReserveShiftRegressor(
        shift=shift,
        n_recent=_parse_count("--n-recent", n_recent),
        branch_age=_parse_count("--branch-age", branch_age),
    )


def run_reserving(
    run: Run,
    source: TriangleFile,
    model: ReserveShiftRegressor,
    average: str,
    severity_trend: float | None,
) -> None:
    """Read, fit and report."""
    run.step(f"Reading {source.path.name}")
    cells, names, notices = source.read()
    losses = cells[names["target"]]

    run.step(f"Testing {len(cells):,} cells")
    model.set_params(origin=names["origin"], age=names["age"], exposure=source.exposure)
    column = f" from column {source.target}" if source.target else ""
    exposure = f"with {source.exposure} as exposure" if source.exposure else "without exposure"
    report = reserve_report(
        model.fit(cells, losses),
        cells,
        losses,
        average=average,
        paid=source.paid,
        open_claims=source.open_claims,
        severity_trend=severity_trend,
        title=f"Reserve report: {source.path.name}",
        description=f"Cumulative losses{column}, {exposure}.",
    )
    report.warnings += notices
    totals = report.ultimates.sum().rename(_HEADINGS)
    run.deliver(report, [["", *totals.index], ["Total", *map(amount, totals)]])


def _parse_count(flag: str, text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise ValueError(f"{flag} must be a whole number such as 2, or auto, not {text!r}")
    return text if text == "auto" else int(text)


def _read_header(path: Path) -> list[str]:
    """Return a file's column names; or none, and leave it to the reader to say what is wrong."""
    try:
        with path.open("rb") as stream:
            signature = stream.read(4)
        if signature == b"PAR1":
            return parquet.read_schema(path).names
        with input_stream(path, "gzip" if signature[:2] == b"\x1f\x8b" else None) as text:
            return csv.open_csv(text).schema.names
    except (ArrowException, UnicodeDecodeError, OSError):
        return []
