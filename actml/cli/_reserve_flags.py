"""The flags of ``actml reserve``. Nothing heavy is imported until it runs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from actml.cli import _reading_flags as reading
from actml.cli._app import Json, Out, _column, app


@app.command()
def reserve(
    file: Annotated[Path, Argument(help="A triangle: CSV, xlsx or Parquet.")],
    target: Annotated[
        str | None, _column("The losses, in a file with one row a cell. Default: value.")
    ] = None,
    origin: Annotated[
        str | None, _column("The origin period. Default: origin, or with --wide the first column.")
    ] = None,
    age: Annotated[str | None, _column("The age, or the valuation date. Default: age.")] = None,
    exposure: Annotated[str | None, _column("Each origin's claims or premium.")] = None,
    wide: Annotated[
        bool, Option("--wide", help="The file has one row an origin and one column an age.")
    ] = False,
    incremental: Annotated[
        bool, Option("--incremental", help="The amounts are each period's own, not cumulative.")
    ] = False,
    shift: Annotated[
        str, Option(metavar="FORM", help="level, slope, both, level_trend or slope_trend.")
    ] = "level",
    n_recent: Annotated[
        str, Option(metavar="N|auto", help="The diagonals after the shift.")
    ] = "auto",
    branch_age: Annotated[
        str, Option(metavar="N|auto", help="The valuations on the curve's early branch.")
    ] = "auto",
    average: Annotated[
        str, Option(metavar="simple|volume", help="How link ratios are averaged.")
    ] = "simple",
    paid: Annotated[str | None, _column("For Berquist-Sherman: paid losses.")] = None,
    open_claims: Annotated[str | None, _column("For Berquist-Sherman: open claims.")] = None,
    severity_trend: Annotated[
        float | None, Option(metavar="RATE", help="For Berquist-Sherman: 0.15 for 15% a period.")
    ] = None,
    out: Out = Path("report.html"),
    json: Json = None,
    encoding: reading.Encoding = None,
    delimiter: reading.Delimiter = None,
    decimal: reading.Decimal = None,
    date_order: reading.DateOrder = None,
    missing: reading.Missing = None,
    sheet: reading.Sheet = None,
    header_row: reading.HeaderRow = None,
    footer_rows: reading.FooterRows = None,
) -> None:
    """Test a triangle for a shift in reserve adequacy, and restate its ultimates."""
    from actml.cli._terminal import Run

    with Run(out, json, inputs={"the input file": file}) as run:
        from actml.cli._reserve import TriangleFile, choose_model, run_reserving

        options = reading.options(
            encoding, delimiter, decimal, date_order, missing, sheet, header_row, footer_rows
        )
        source = TriangleFile(
            file, options, target, origin, age, exposure, paid, open_claims, wide, incremental
        )
        model = choose_model(shift, n_recent, branch_age)
        run_reserving(run, source, model, average, severity_trend)
