"""The steps of ``actml reserve``."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from actml._design.table import Table
from actml.cli._terminal import Run, data_warnings
from actml.estimators.reserving._reserve_shift.model import ReserveShiftRegressor
from actml.estimators.reserving._reserve_shift.regression import DRIFTS
from actml.io._read.options import ReadOptions
from actml.io._read.table import open_source, read_columns
from actml.report._reserve.report import reserve_report
from actml.report._wording import amount
from actml.triangles import cumulate, from_wide
from actml.triangles._cells import read_cells
from actml.triangles._time import read_headings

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
    options: ReadOptions
    target: str | None
    origin: str | None
    age: str | None
    exposure: str | None
    paid: str | None
    open_claims: str | None
    wide: bool
    incremental: bool

    def read(self) -> tuple[pd.DataFrame, tuple[str, str, str], list[str]]:
        """Return one row a cell, the origin, age and target columns, and any warnings."""
        origin = "origin" if self.wide else self.origin or "origin"
        age, target = self.age or "age", self.target or "value"
        with data_warnings() as notices:
            cells = self._read_wide() if self.wide else self._read_long(origin, age, target)

        places = read_cells(Table(cells), origin, age)
        blank = cells[target].isna().to_numpy()
        if blank.all():
            raise ValueError(f"column {target!r} is empty; name the losses in --target")
        if (hole := blank & (places.diagonal <= places.diagonal[~blank].max())).any():
            notices.append(f"Blank, and so left out as unobserved: {places.name(hole)}.")
        cells = cells[~blank].copy()
        if self.incremental:
            with data_warnings() as raised:
                for name in dict.fromkeys(filter(None, (target, self.paid))):
                    cells[name] = cumulate(cells, cells[name], origin=origin, age=age)
            notices += raised
        return cells, (origin, age, target), notices

    def _read_long(self, origin: str, age: str, target: str) -> pd.DataFrame:
        numbers = [name for name in (target, self.exposure, self.paid, self.open_claims) if name]
        names = [*numbers, origin, age]
        source = open_source(self.path, self.options, names)
        if not source.has(age) and sum(map(bool, read_headings(source.names))) > 1:
            raise ValueError(f"{self.path} seems to have a column for each age; add --wide")
        return read_columns(source, names, numbers=numbers, codes=[origin, age])

    def _read_wide(self) -> pd.DataFrame:
        if any([self.target, self.age, self.paid, self.open_claims]):
            raise ValueError(
                "--target, --age, --paid and --open-claims need a file with one row a cell; "
                "leave them out, or leave out --wide"
            )
        named = [name for name in (self.origin, self.exposure) if name]
        source = open_source(self.path, self.options, named, short_rows=True)
        header = source.used_names()
        origin = self.origin or header[0]
        roles = source.locate([origin, *named])
        taken = [source.names[position] for position in roles.values()]
        ages = [name for name in header if name not in taken]
        numbers = [*ages, *filter(None, [self.exposure])]
        rows = read_columns(source, [origin, *numbers], numbers=numbers, codes=[origin])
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
    cells, (origin, age, target), notices = source.read()
    losses = cells[target]

    run.step(f"Testing {len(cells):,} cells")
    model.set_params(origin=origin, age=age, exposure=source.exposure)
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
