"""Read the triangle of ``actml reserve``, from cells, a wide table or a claim listing."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from actml._design.columns import level_label
from actml._design.messages import count_of, listing
from actml._design.table import Table
from actml.cli._terminal import data_warnings
from actml.io._read.options import ReadOptions
from actml.io._read.table import open_source, read_columns
from actml.triangles import cumulate, from_claims, from_increments, from_wide
from actml.triangles._cells import read_cells
from actml.triangles._time import read_headings

_OF_LISTINGS = "balance", "claim", "grain", "age_grain", "valuation"


class Triangle(NamedTuple):
    """Cumulative cells, the names of their columns, and the warnings from reading them."""

    cells: pd.DataFrame
    origin: str
    age: str
    target: str
    notices: list[str]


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
    fill_zeros: bool | None
    exposure_file: Path | None
    date: str | None
    balance: str | None
    claim: str | None
    grain: str | None
    age_grain: str | None
    valuation: str | None
    segment: str | None

    @property
    def description(self) -> str:
        """What the triangle holds."""
        columns = " plus ".join(filter(None, [self.target, self.balance]))
        what = f"losses from column {columns}" if columns else "losses"
        what = "claim counts" if self.claim and not columns else what
        exposure = f"with {self.exposure} as exposure" if self.exposure else "without exposure"
        picked = " and ".join(f"{name} is {value}" for name, value in self._picks.items())
        return f"Cumulative {what}, {exposure}{f', where {picked}' * bool(picked)}."

    def read(self) -> Triangle:
        """Return the triangle."""
        self._check_flags()
        origin = "origin" if self.wide or self.date else self.origin or "origin"
        age, target = self.age or "age", "value" if self.date else self.target or "value"
        with data_warnings() as notices:
            if self.date:
                cells = self._read_listing(self.date)
            else:
                cells = self._read_wide() if self.wide else self._read_long(origin, age, target)

        places = read_cells(Table(cells), origin, age)
        blank = cells[target].isna().to_numpy()
        if blank.all():
            raise ValueError(f"column {target!r} is empty; name the losses in --target")
        hole = blank & (places.diagonal <= places.diagonal[~blank].max())
        if hole.any() and not self.fill_zeros:
            notices.append(f"Blank, and so left out as unobserved: {places.name(hole)}.")
        cells = cells[~blank].copy()
        with data_warnings() as raised:
            if self.incremental:
                cells = self._add_up(cells, origin, age, target)
            if self.exposure_file is not None:
                cells[self.exposure] = self._read_exposures(self.exposure_file, cells[origin])
        return Triangle(cells, origin, age, target, notices + raised)

    @property
    def _own_exposure(self) -> str | None:
        return None if self.exposure_file else self.exposure

    @property
    def _picks(self) -> dict[str, str]:
        """The value that --segment asks for in each column. One may hold a comma."""
        items = re.split(r",(?=[^,=]+=)", self.segment) if self.segment else []
        return {x.partition("=")[0].strip(): x.partition("=")[2].strip() for x in items}

    def _read_rows(
        self,
        source: Any,
        names: list[str],
        numbers: list[str],
        codes: list[str],
        shared: bool = False,
    ) -> pd.DataFrame:
        """Read the picked segment's rows. A file that segments may share need not name them."""
        picks = {x: y for x, y in self._picks.items() if not shared or source.has(x)}
        extra = [name for name in picks if name not in names]
        rows = read_columns(source, [*names, *extra], numbers=numbers, codes=[*codes, *extra])
        for name, value in picks.items():
            labels = rows[name].astype(object).map(level_label)
            if not (labels == value).any():
                raise ValueError(
                    f"--segment needs {name}=VALUE, with one of the values in {source.path.name}: "
                    f"{listing(sorted(labels.unique()))}"
                )
            rows = rows[labels == value]
        return rows[list(dict.fromkeys(names))]

    def _refuse_several(self, rows: pd.DataFrame, keys: list[str]) -> None:
        """Refuse a file in which most cells repeat, as they do with several triangles."""
        repeated = rows.loc[rows.duplicated(keys, keep=False), keys]
        if 2 * len(repeated) > len(rows):
            which = count_of(len(repeated.drop_duplicates()), "cell" if keys[1:] else "origin")
            raise ValueError(
                f"there is more than one row for {which}, as if {self.path.name} held several "
                "triangles; pick one with --segment COLUMN=VALUE, as in line=motor or "
                "line=motor,company=7, or add the duplicates up"
            )

    def _check_flags(self) -> None:
        if self.date:
            self._refuse(
                ["wide", "incremental", "age", "paid", "open_claims"],
                "is for a triangle, and --date for a claim listing; leave one out",
            )
        else:
            self._refuse(_OF_LISTINGS, "is for a claim listing; name each row's date with --date")
        if self.wide:
            self._refuse(
                ["target", "age", "paid", "open_claims"],
                "needs a file with one row a cell; leave it out, or leave out --wide",
            )
        if self.fill_zeros and (self.open_claims or not self.incremental):
            raise ValueError("--fill-zeros needs --incremental, and cannot fill --open-claims")
        if self.exposure_file and not self.exposure:
            raise ValueError("name the column of --exposure-file with --exposure")
        if self.date and self._own_exposure:
            raise ValueError("a claim listing has no exposure; give it in --exposure-file")

    def _refuse(self, flags: list[str] | tuple[str, ...], fault: str) -> None:
        if given := [name for name in flags if getattr(self, name)]:
            raise ValueError(f"--{given[0]} {fault}")

    def _read_long(self, origin: str, age: str, target: str) -> pd.DataFrame:
        numbers = [*filter(None, [target, self._own_exposure, self.paid, self.open_claims])]
        names = [*numbers, origin, age]
        source = open_source(self.path, self.options, names)
        if not source.has(age) and sum(map(bool, read_headings(source.names))) > 1:
            raise ValueError(f"{self.path} seems to have a column for each age; add --wide")
        source.require([target, origin, age], "--target, --origin and --age")
        rows = self._read_rows(source, names, numbers, [origin, age])
        self._refuse_several(rows, [origin, age])
        return rows

    def _read_wide(self) -> pd.DataFrame:
        exposure = self._own_exposure
        named = [name for name in (self.origin, exposure, *self._picks) if name]
        source = open_source(self.path, self.options, named, short_rows=True)
        header = source.used_names()
        picked = [source.names[j] for j in source.locate(list(self._picks)).values()]
        origin = self.origin or next(name for name in header if name not in picked)
        roles = source.locate([origin, *named])
        taken = [source.names[position] for position in roles.values()]
        ages = [name for name in header if name not in taken]
        numbers = [*ages, *filter(None, [exposure])]
        self._refuse_several(self._read_rows(source, [origin], [], [origin]), [origin])
        rows = self._read_rows(source, [origin, *numbers], numbers, [origin])
        cells = from_wide(rows[[origin, *ages]], origin=origin)
        if exposure is not None:
            amounts = Table(rows).numbers(exposure, "exposure")
            cells[exposure] = cells["origin"].map(dict(zip(rows[origin], amounts, strict=True)))
        return cells

    def _read_listing(self, date: str) -> pd.DataFrame:
        origin, codes = self.origin or "origin", [*filter(None, [self.claim])]
        numbers = [*filter(None, [self.target, self.balance])]
        if not numbers and not codes:
            raise ValueError("name the payments with --target, or to count claims give --claim")
        names = [origin, date, *numbers, *codes]
        source = open_source(self.path, self.options, names)
        source.require([origin], "--origin and --date")
        cells = from_claims(
            self._read_rows(source, names, numbers, codes),
            origin=origin,
            date=date,
            amounts=self.target,
            balances=self.balance,
            claim=self.claim,
            grain=self.grain or "year",
            age_grain=self.age_grain,
            valuation=self.valuation,
        )
        return cells[["origin", "age"]].assign(value=cells[numbers or ["claims"]].sum(axis=1))

    def _add_up(self, cells: pd.DataFrame, origin: str, age: str, target: str) -> pd.DataFrame:
        names = list(dict.fromkeys(filter(None, (target, self.paid))))
        if not self.fill_zeros:
            return cells.assign(
                **{x: cumulate(cells, cells[x], origin=origin, age=age) for x in names}
            )
        filled = {x: from_increments(cells, cells[x], origin=origin, age=age) for x in names}
        whole = filled[target][["origin", "age"]].set_axis([origin, age], axis="columns")
        if (exposure := self._own_exposure) is not None:
            amounts = Table(cells).numbers(exposure, "exposure")
            read_cells(Table(cells), origin, age).refuse_variation(amounts, f"column {exposure!r}")
            whole[exposure] = whole[origin].map(dict(zip(cells[origin], amounts, strict=True)))
        return whole.assign(**{name: own["value"] for name, own in filled.items()})

    def _read_exposures(self, path: Path, origins: pd.Series) -> pd.Series:
        """Look each origin up in the first column of another file."""
        name, given = str(self.exposure), self.options
        options = ReadOptions(encoding=given.encoding, decimal=given.decimal, are_flags=True)
        source = open_source(path, options, [name])
        key = next(x for x in source.used_names() if x not in self._picks)
        rows = self._read_rows(source, [key, name], [name], [key], shared=True)
        amounts = pd.Series(Table(rows).numbers(name, "exposure"), rows[key].map(level_label))
        labels = origins.map(level_label)
        if unmatched := [x for x in labels.unique() if (amounts.index == x).sum() != 1]:
            raise ValueError(
                f"the first column of {path.name} has no row, or several, for the origins "
                f"{listing(unmatched)}; give each one row, written in that way"
            )
        return labels.map(amounts.to_dict())
