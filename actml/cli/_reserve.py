"""The steps of ``actml reserve``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from actml._design.columns import level_label
from actml._design.messages import check_choice
from actml._design.table import Table
from actml.cli._remedies import for_command
from actml.cli._terminal import Run
from actml.cli._triangle import Triangle, TriangleFile
from actml.estimators import ChainLadder, ReserveShiftRegressor
from actml.estimators.reserving._reserve_shift.regression import DRIFTS, FORMS
from actml.report._reserve.methods import RANGES
from actml.report._reserve.report import ReserveReport, reserve_report
from actml.report._reserve.verdict import money
from actml.triangles._cells import read_cells

_UNFINISHED = "includes claims that have yet to happen"


@dataclass
class Selections:
    """The flags that choose the factors."""

    average: str | None
    n_origins: int | None
    exclude: str | None
    exclude_extremes: bool | None
    factor: str | None
    tail: str | None

    def ladder(self, triangle: Triangle) -> ChainLadder:
        """Return the chain ladder that they describe."""
        tail: Any = self.tail
        if tail is not None and not tail[:1].isalpha():
            tail = _parse_number("--tail", tail, "a factor such as 1.05, or a curve's name")
        overrides = {}
        for item in _items(self.factor):
            age, _, value = item.partition("=")
            overrides[age.strip()] = _parse_number("--factor", value, "AGE=FACTOR, as in 12=1.8")
        return ChainLadder(
            triangle.origin,
            triangle.age,
            average=self.average or "volume",
            n_origins=self.n_origins,
            exclude=self._excluded(triangle) or None,
            exclude_extremes=bool(self.exclude_extremes),
            overrides=overrides or None,
            tail=tail,
        )

    def _excluded(self, triangle: Triangle) -> list[tuple[str, str]]:
        """Read ORIGIN:AGE. An origin alone stands for its ratios at ages that have others."""
        cells = read_cells(Table(triangle.cells), triangle.origin, triangle.age)
        known = cells.pivot(1).notna().rename(index=level_label, columns=level_label)
        starts = known & known.shift(-1, axis="columns", fill_value=False)
        pairs = []
        for item in _items(self.exclude):
            origin, _, age = item.rpartition(":")
            if item in starts.index:
                pairs += [(item, x) for x in starts.columns[starts.loc[item] & (starts.sum() > 1)]]
            elif origin:
                pairs.append((origin.strip(), age.strip()))
            else:
                raise ValueError(
                    f"--exclude has {item!r}, which is no origin; write an origin such as "
                    f"{starts.index[0]}, or one ratio as {starts.index[0]}:{starts.columns[0]}"
                )
        return list(dict.fromkeys(pairs))


def choose_model(shift: str, n_recent: str, branch_age: str) -> ReserveShiftRegressor:
    """Read --shift, --n-recent and --branch-age."""
    check_choice("shift", shift, FORMS)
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
    selections: Selections,
    shift: ReserveShiftRegressor,
    workbook: Path | None,
    **options: Any,
) -> None:
    """Read, fit and report. The options are those of `reserve_report`."""
    run.step(f"Reading {source.path.name}")
    triangle = source.read()
    cells, losses = triangle.cells, triangle.cells[triangle.target]

    run.step(f"Reviewing {len(cells):,} cells")
    report = reserve_report(
        selections.ladder(triangle).fit(cells, losses),
        cells,
        losses,
        average=selections.average or "simple",
        paid=source.paid,
        open_claims=source.open_claims,
        shift=shift.set_params(exposure=source.exposure),
        title=f"Reserve report: {source.path.name}",
        description=source.description,
        **options,
    )
    if any(_UNFINISHED in text for text in triangle.notices):  # a listing has said so, by its date
        report.warnings = [text for text in report.warnings if _UNFINISHED not in text]
    report.warnings[:0] = [text for text in triangle.notices if text not in report.warnings]
    run.restate(report)
    report.method_notes = {x: for_command(y, "reserve") for x, y in report.method_notes.items()}
    if workbook is not None:
        report.to_excel(workbook)
    run.deliver(report, _rows(report), {"Findings": report.verdict[1:]})
    if workbook is not None:
        run.say(f"Wrote {workbook}")


def _rows(report: ReserveReport) -> list[list[str]]:
    quantiles = report.quantiles.loc[[0.05, 0.5, 0.95]]
    rows = [[name, *(money(report, x) for x in quantiles[key])] for key, name in RANGES.items()]
    return [["Range", "5%", "50%", "95%"], *rows]


def _items(text: str | None) -> list[str]:
    return [item.strip() for item in text.split(",")] if text else []


def _parse_number(flag: str, text: str, form: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} must be {form}, but {text!r} is not a number") from None


def _parse_count(flag: str, text: str) -> int | str:
    if text != "auto" and not (text.isdecimal() and int(text)):
        raise ValueError(f"{flag} must be a whole number such as 2, or auto, not {text!r}")
    return text if text == "auto" else int(text)
