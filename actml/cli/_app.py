"""The commands and their flags. Nothing heavy is imported until a command runs."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import actml

if TYPE_CHECKING:
    from actml.io._read.options import ReadOptions


app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Out = Annotated[Path, Option(metavar="FILE", help="Where to write the HTML report.")]
Json = Annotated[Path | None, Option(metavar="FILE", help="Also write the figures as JSON.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler, whose workers can read the Parquet files."),
]


def _read_options(
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="A text file's code page, such as cp1250.")
    ] = None,
    delimiter: Annotated[
        str | None, Option(metavar="MARK", help="What stands between fields, such as ';' or tab.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy", help="How to read 01/02/2024.")
    ] = None,
    missing: Annotated[
        str | None, Option(metavar="A,B", help="Words that stand for an empty cell, such as NA.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet.")] = None,
    header_row: Annotated[
        int | None, Option(metavar="N", help="The row of the columns' names, counted from 1.")
    ] = None,
    footer_rows: Annotated[
        int | None, Option(metavar="N", help="Rows of totals and notes to leave off the end.")
    ] = None,
) -> "ReadOptions":
    """Gather the arguments of `read_table`, so that an error names them as flags."""
    from actml.io._read.options import ReadOptions

    words = missing.split(",") if missing else None
    return ReadOptions(
        encoding, delimiter, decimal, date_order, words, sheet, header_row, footer_rows, True
    )


def _with_reading_flags(command: Any) -> Any:
    """Show Typer the flags of `_read_options` in the place of a command's ``**reading``."""
    *own, _ = signature(command).parameters.values()
    command.__signature__ = Signature([*own, *signature(_read_options).parameters.values()])
    return command


def _column(text: str) -> typer.models.OptionInfo:
    return Option(metavar="COLUMN", help=text)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Fit actuarial models and judge them on a holdout."""
    if version or context.invoked_subcommand is None:
        typer.echo(f"actml {actml.__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def demo(out: Out = Path("report.html"), json: Json = None) -> None:
    """Write a report on a simulated homeowners portfolio, offline."""
    from actml.cli._terminal import Run

    with Run(out, json) as run:
        from actml.cli._demo import run_demo

        run_demo(run)


@app.command()
@_with_reading_flags
def validate(
    file: Annotated[Path, Argument(help="Policies, one a row: CSV, xlsx or Parquet.")],
    target: Annotated[str, _column("Each row's total loss.")],
    features: Annotated[str, Option(metavar="A,B,C", help="The columns to model.")],
    categorical: Annotated[
        str, Option(metavar="A,B", help="Features whose numbers are codes.", show_default=False)
    ] = "",
    exposure: Annotated[str | None, _column("Each row's exposure, such as years on risk.")] = None,
    premium: Annotated[str | None, _column("The premium to beat. Default: a flat rate.")] = None,
    cluster: Annotated[
        str | None, _column("The policyholder, if one can have several rows.")
    ] = None,
    count: Annotated[
        str | None, _column("The claim count. Adds a frequency-severity challenger.")
    ] = None,
    group: Annotated[
        str | None, _column("A factor with many levels. Adds a credibility challenger.")
    ] = None,
    power: Annotated[str, Option(metavar="NUMBER|auto", help="The Tweedie power.")] = "1.5",
    holdout: Annotated[
        str | None,
        Option(metavar="COLUMN=VALUES", help="The rows to test on: Year=2010 or Year=2009,2010."),
    ] = None,
    test_size: Annotated[
        float | None, Option(metavar="SHARE", help="Or a random share of rows. Default: 0.2.")
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="The random split's seed. Default: 0.")
    ] = None,
    out: Out = Path("report.html"),
    json: Json = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Also save the model, as fitted for the report.")
    ] = None,
    save_model: Annotated[
        str | None,
        Option(metavar="NAME", help="Save frequency_severity or credibility. Default: tweedie."),
    ] = None,
    scheduler: Scheduler = None,
    **reading: Any,
) -> None:
    """Fit a Tweedie GLM, and report whether it beats the premium on a holdout."""
    from actml.cli._terminal import Run

    with Run(out, json, save, inputs={"the input file": file}) as run:
        from actml.cli._cluster import connected
        from actml.cli._policies import Columns, Split
        from actml.cli._validate import choose_models, choose_saved, run_validation

        columns = Columns.from_flags(
            target, features, categorical, exposure, premium, cluster, count, group
        )
        split = Split.from_flags(holdout, test_size, seed)
        models = choose_models(columns, power)
        saved = choose_saved(save, save_model, models)
        options = _read_options(**reading)
        with connected(scheduler) as client:
            run_validation(run, file, options, columns, split, models, saved, client is not None)


@app.command()
@_with_reading_flags
def predict(
    model: Annotated[Path, Argument(help="A model file, from validate --save or actml.save.")],
    file: Annotated[Path, Argument(help="The rows to score: CSV, xlsx or Parquet.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="Where to write: .csv, .tsv, .csv.gz or .parquet.")
    ],
    scheduler: Scheduler = None,
    **reading: Any,
) -> None:
    """Copy a file's columns, and add a saved model's prediction for each row."""
    from actml.cli._terminal import Run

    with Run(out, inputs={"the input file": file, "the model": model}) as run:
        from actml.cli._cluster import connected
        from actml.cli._predict import run_prediction

        options = _read_options(**reading)
        with connected(scheduler) as client:
            run_prediction(run, model, file, options, out, client)


@app.command()
@_with_reading_flags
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
    **reading: Any,
) -> None:
    """Test a triangle for a shift in reserve adequacy, and restate its ultimates."""
    from actml.cli._terminal import Run

    with Run(out, json, inputs={"the input file": file}) as run:
        from actml.cli._reserve import TriangleFile, choose_model, run_reserving

        options = _read_options(**reading)
        source = TriangleFile(
            file, options, target, origin, age, exposure, paid, open_claims, wide, incremental
        )
        model = choose_model(shift, n_recent, branch_age)
        run_reserving(run, source, model, average, severity_trend)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        The default is the process's own.

    Returns
    -------
    int
        0 for success, 1 for bad data or files, 2 for bad flags, 130 if interrupted and 143 if
        terminated. An error is one line on standard error.

    Examples
    --------
    >>> main(["--version"])
    actml ...
    0
    """
    # Left to read them itself, Typer would on Windows expand * and ~ even inside quotation marks.
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        with _unwinding_on_signals():
            return app(arguments, prog_name="actml", standalone_mode=False) or 0
    except _Stopped as stop:
        return _fail(f"stopped by {signal.Signals(stop.args[0]).name}", 128 + stop.args[0])
    except (ValueError, OSError) as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory; use fewer rows, features or levels", 1)
    except typer.Abort:
        return _fail("interrupted", 130)
    except Exception as error:
        # Typer's versions keep their usage errors in different, private modules.
        if not hasattr(error, "format_message"):
            raise
        return _fail(f"{error.format_message()} See 'actml --help'.", 2)


class _Stopped(BaseException):
    """A signal, by its number. Like Ctrl-C, it passes any handler of errors."""


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let a command remove its unfinished files when it is told to stop, or its terminal closes."""

    def stop(number: int, _frame: object) -> None:
        raise _Stopped(number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in signal.Signals:
                if (
                    number.name in ("SIGTERM", "SIGHUP")
                    and signal.getsignal(number) is signal.SIG_DFL
                ):
                    stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


def _fail(message: str, status: int) -> int:
    print("error:", *message.split(), file=sys.stderr)
    return status
