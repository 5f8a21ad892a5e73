"""The commands and their flags. Nothing heavy is imported until a command runs."""

import atexit
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import actml
from actml import _forks
from actml.cli._remedies import for_command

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


def _column(text: str) -> typer.models.OptionInfo:
    return Option(metavar="COLUMN", help=text)


def _flags(**flags: tuple[type, typer.models.OptionInfo]) -> list[Parameter]:
    """Return optional flags, by their types and options."""
    return [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[x | None, option]
        )
        for name, (x, option) in flags.items()
    ]


def _figure(metavar: str, text: str, kind: type = float) -> tuple[type, typer.models.OptionInfo]:
    return kind, Option(metavar=metavar, help=text)


_READING = list(signature(_read_options).parameters.values())
_LISTING = _flags(
    **{f"claims_{x.name}": (int if "row" in x.name else str, Option(hidden=True)) for x in _READING}
)
_PLAN = _flags(
    large_loss_factor=_figure("FACTOR", "The load for large losses. Default: what --cap took."),
    trend_factor=_figure("FACTOR", "The whole trend to the period priced, such as 1.08."),
    fixed_expense=_figure("AMOUNT", "An expense for each unit of exposure."),
    variable_expense=_figure("SHARE", "Expenses as a share of premium, such as 0.15."),
    profit=_figure("SHARE", "Profit as a share of premium."),
    total=_figure("AMOUNT|premium", "What the file's policies are to pay in all.", str),
    rounding=_figure("AMOUNT", "Make each premium a multiple of this."),
    minimum=_figure("AMOUNT", "The least premium for each unit of exposure."),
    per=_figure("exposure|policy", "What bears the fixed expense and the minimum.", str),
    max_change=_figure("SHARE", "The most change from --premium: 0.1, or -0.05,0.2.", str),
    base_policy=_figure("A=1,B=x", "The policy whose relativities are all 1.", str),
)


def _with_flags(*flags: Parameter) -> Callable[[Any], Any]:
    """Show Typer some flags in the place of a command's last, starred parameter."""

    def add(command: Any) -> Any:
        *own, _ = signature(command).parameters.values()
        command.__signature__ = Signature([*own, *flags])
        return command

    return add


def _given(flags: Sequence[Parameter], values: dict[str, Any]) -> dict[str, Any]:
    return {flag.name.removeprefix("claims_"): values[flag.name] for flag in flags}


Policies = Annotated[Path, Argument(help="Policies, one a row: CSV, xlsx or Parquet.")]
Categorical = Annotated[
    str, Option(metavar="A,B", help="Features whose numbers are codes.", show_default=False)
]
Exposure = Annotated[str | None, _column("Each row's exposure, such as years on risk.")]
Premium = Annotated[str | None, _column("The premium to beat. Default: a flat rate.")]
Cluster = Annotated[str | None, _column("The policyholder, if one can have several rows.")]
Power = Annotated[str, Option(metavar="NUMBER|auto", help="The Tweedie power.")]
HeldOut = Annotated[
    str | None,
    Option(metavar="COLUMN=VALUES", help="The rows to test on: Year=2010 or Year=2009,2010."),
]
TestSize = Annotated[
    float | None, Option(metavar="SHARE", help="Or a random share of rows. Default: 0.2.")
]
Seed = Annotated[
    int | None, Option(metavar="N", min=0, help="The random split's seed. Default: 0.")
]
ModelFile = Annotated[
    Path, Argument(help="A model file, from price, validate --save or actml.save.")
]


def _list(metavar: str, text: str) -> typer.models.OptionInfo:
    return Option(metavar=metavar, help=text, show_default=False)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Price policies, judge models on a holdout, and test reserves."""
    if version or context.invoked_subcommand is None:
        typer.echo(f"actml {actml.__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def demo(
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write the report. Default: report.html.")
    ] = None,
    json: Json = None,
    folder: Annotated[
        Path | None,
        Option("--folder", metavar="FOLDER", help="Keep the policies and all of price's files."),
    ] = None,
) -> None:
    """Run price on a simulated motor book, offline."""
    from actml.cli._terminal import Run

    with Run("price") as run:
        from actml.cli._demo import run_demo

        run_demo(run, out, json, folder)


@app.command()
@_with_flags(*_READING, *_LISTING, *_PLAN)
def price(
    file: Policies,
    target: Annotated[str, _column("Each row's total loss; with --claims, each claim's amount.")],
    out: Annotated[
        Path, Option(metavar="FOLDER", help="For the report, figures, model and workbook.")
    ],
    features: Annotated[
        str | None, Option(metavar="A,B,C", help="The columns to try. Default: all usable ones.")
    ] = None,
    exclude: Annotated[str, _list("A,B", "Columns that must not be used.")] = "",
    categorical: Categorical = "",
    monotone: Annotated[
        str, _list("A=increasing", "Numbers with which the price may only rise, or only fall.")
    ] = "",
    keep: Annotated[
        str | None, Option(metavar="FORMULA", help="Terms that the model must have.")
    ] = None,
    exposure: Exposure = None,
    premium: Premium = None,
    cluster: Cluster = None,
    count: Annotated[
        str | None, _column("The claim count, to show frequency and severity.")
    ] = None,
    power: Power = "1.5",
    holdout: HeldOut = None,
    test_size: TestSize = None,
    seed: Seed = None,
    refit: Annotated[
        bool, Option(help="Whether the saved model is refitted on all the rows after the test.")
    ] = True,
    claims: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A claim listing. --claims-sheet and so on say how to read it."
        ),
    ] = None,
    key: Annotated[str, _list("A,B", "The columns that tie a claim to its policy.")] = "",
    claim_date: Annotated[str | None, _column("Each claim's date, to match to --period.")] = None,
    period: Annotated[str, _list("START,END", "The columns of each row's dates of cover.")] = "",
    includes_end: Annotated[
        bool, Option("--includes-end", help="A period's end is its last day of cover.")
    ] = False,
    cap: Annotated[
        float | None,
        Option(metavar="AMOUNT", help="Cap each claim, or else each row; load the excess back."),
    ] = None,
    **flags: Any,
) -> None:
    """Find a tariff, test it on a holdout, and write a report, a model and a workbook."""
    from actml.cli._folder import output_folder
    from actml.cli._terminal import Run, data_warnings

    inputs = {"the input file": file} | ({"the claim listing": claims} if claims else {})
    with output_folder(out, inputs) as targets, Run("price") as run:
        from actml.cli._book import ClaimFile, ListingOptions, Wanted, read_book
        from actml.cli._policies import Columns, Split
        from actml.cli._price import plan_settings, run_pricing
        from actml.cli._validate import parse_power

        columns = Columns.from_flags(
            target, features, categorical, exposure, premium, cluster, count, None
        )
        split, chosen = Split.from_flags(holdout, test_size, seed), parse_power(power)
        wanted = Wanted.from_flags(exclude, monotone, keep)
        settings = plan_settings(_given(_PLAN, flags), premium)
        options, own = _read_options(**_given(_READING, flags)), _given(_LISTING, flags)
        own["missing"] = own["missing"] and own["missing"].split(",")
        listed = ClaimFile.from_flags(
            claims, ListingOptions(**own, are_flags=True), key, claim_date, period, includes_end
        )
        run.step(f"Reading {file.name}")
        with data_warnings() as notices:
            book = read_book(file, options, columns, split, wanted, listed, cap, chosen in (0, 1))
        title = f"Pricing report: {file.name}"
        run_pricing(run, book, title, notices, targets, chosen, settings, refit)


@app.command()
@_with_flags(*_READING)
def validate(
    file: Policies,
    target: Annotated[str, _column("Each row's total loss.")],
    features: Annotated[str | None, Option(metavar="A,B,C", help="The columns to model.")] = None,
    formula: Annotated[
        str | None, Option(metavar="TERMS", help="Or a formula: 's(age) + shrunk(make) + area'.")
    ] = None,
    categorical: Categorical = "",
    exposure: Exposure = None,
    premium: Premium = None,
    cluster: Cluster = None,
    count: Annotated[
        str | None, _column("The claim count. Adds a frequency-severity challenger.")
    ] = None,
    group: Annotated[
        str | None, _column("A factor with many levels. Adds a credibility challenger.")
    ] = None,
    power: Power = "1.5",
    ridge: Annotated[
        float | None, Option(metavar="SHARE", help="Shrink the GLMs' coefficients, as by 0.01.")
    ] = None,
    lasso: Annotated[
        float | None, Option(metavar="SHARE", help="Set their weak coefficients to 0, as by 0.001.")
    ] = None,
    max_iter: Annotated[
        int | None, Option(metavar="N", min=1, help="The most steps of a fit.")
    ] = None,
    holdout: HeldOut = None,
    test_size: TestSize = None,
    seed: Seed = None,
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

    if (features is None) == (formula is None):
        raise typer.BadParameter("give either --features or --formula.")

    with Run("validate", out, json, save, inputs={"the input file": file}) as run:
        from actml.cli._cluster import connected
        from actml.cli._policies import Columns, Split
        from actml.cli._validate import choose_models, choose_saved, run_validation

        columns = Columns.from_flags(
            target, features, categorical, exposure, premium, cluster, count, group
        )
        split = Split.from_flags(holdout, test_size, seed)
        models = choose_models(columns, power, formula, ridge=ridge, lasso=lasso, max_iter=max_iter)
        saved = choose_saved(save, save_model, models)
        options = _read_options(**reading)
        with connected(scheduler) as client:
            run_validation(run, file, options, columns, split, models, saved, client is not None)


@app.command()
@_with_flags(*_READING)
def predict(
    model: ModelFile,
    file: Annotated[Path, Argument(help="The rows to score: CSV, xlsx or Parquet.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="Where to write: .csv, .tsv, .csv.gz or .parquet.")
    ],
    scheduler: Scheduler = None,
    **reading: Any,
) -> None:
    """Copy a file's columns, and add a saved model's prediction for each row."""
    from actml.cli._terminal import Run

    with Run("predict", out, inputs={"the input file": file, "the model": model}) as run:
        from actml.cli._cluster import connected
        from actml.cli._predict import run_prediction

        options = _read_options(**reading)
        with connected(scheduler) as client:
            run_prediction(run, model, file, options, out, client)


@app.command()
def tariff(
    model: ModelFile,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write: .xlsx, .csv or .sql.")],
    lookup: Annotated[
        list[str] | None,
        Option(metavar="A=1,2,5", help="Write a number's curve as bands with these edges."),
    ] = None,
    dialect: Annotated[
        str | None, Option(metavar="NAME", help="For SQL: duckdb, postgresql or sqlite.")
    ] = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help="For SQL: the table to put before each column.")
    ] = None,
    peril: Annotated[
        str | None, Option(metavar="NAME", help="For SQL: one peril. Default: their total.")
    ] = None,
) -> None:
    """Write a saved model's prices as a workbook, a CSV file or an SQL expression."""
    from actml.cli._terminal import Run

    with Run("tariff", out, inputs={"the model": model}) as run:
        from actml.cli._export import run_export

        run_export(run, model, out, lookup or [], dialect=dialect, table=table, peril=peril)


_FACTORS = _flags(
    average=_figure("volume|simple", "Default: volume, and simple in the shift test.", str),
    n_origins=_figure("N", "Average only the latest so many ratios at each age.", int),
    exclude=_figure("ORIGIN:AGE,...", "Link ratios to leave out, or whole origins.", str),
    exclude_extremes=(
        bool,
        Option("--exclude-extremes", help="Leave out each age's high and low."),
    ),
    factor=_figure("AGE=FACTOR,...", "Factors of your own, by the age at which each starts.", str),
    tail=_figure("FACTOR|CURVE", "Such as 1.05, exponential or inverse_power.", str),
)
_LAYOUT = _flags(
    fill_zeros=(bool, Option("--fill-zeros", help="With --incremental: no row means 0.")),
    exposure_file=_figure("FILE", "Origins in its first column, and --exposure.", Path),
    date=(str, _column("Each row's date. It makes the file a claim listing.")),
    balance=(str, _column("In a listing: the claim's case reserve or total after the row.")),
    claim=(str, _column("In a listing: the claim. Alone, it counts claims.")),
    grain=_figure("PERIOD", "A listing's origins: year (the default), half, quarter, month.", str),
    age_grain=_figure("PERIOD", "A listing's ages, if shorter than --grain.", str),
    valuation=_figure("DATE", "The month's end at which to value a listing.", str),
    segment=_figure("COLUMN=VALUE", "Use only those rows: line=motor,company=7.", str),
)


@app.command()
@_with_flags(*_READING, *_FACTORS, *_LAYOUT)
def reserve(
    file: Annotated[Path, Argument(help="A triangle or a claim listing: CSV, xlsx or Parquet.")],
    target: Annotated[
        str | None, _column("Each cell's losses (default: value), or a listing's payments.")
    ] = None,
    origin: Annotated[
        str | None, _column("The origin period. Default: origin, or with --wide the first column.")
    ] = None,
    age: Annotated[str | None, _column("The age, or the valuation date. Default: age.")] = None,
    exposure: Annotated[str | None, _column("Each origin's claims or premium.")] = None,
    loss_ratio: Annotated[
        float | None, Option(metavar="SHARE", help="For Bornhuetter-Ferguson, such as 0.75.")
    ] = None,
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
    paid: Annotated[str | None, _column("For Berquist-Sherman: paid losses.")] = None,
    open_claims: Annotated[str | None, _column("For Berquist-Sherman: open claims.")] = None,
    severity_trend: Annotated[
        float | None, Option(metavar="RATE", help="For Berquist-Sherman: 0.15 for 15% a period.")
    ] = None,
    out: Out = Path("report.html"),
    json: Json = None,
    workbook: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the tables as an xlsx workbook.")
    ] = None,
    **flags: Any,
) -> None:
    """Find a reserve and its range, compare methods, and test for a shift in reserving."""
    from actml.cli._terminal import Run, check_outputs

    inputs = {"the file of exposures": flags["exposure_file"] or file, "the input file": file}
    check_outputs({"--out": out, "--json": json, "--workbook": workbook}, inputs)
    with Run("reserve", out, json) as run:
        from actml.cli._reserve import Selections, choose_model, run_reserving
        from actml.cli._triangle import TriangleFile

        options, layout = _read_options(**_given(_READING, flags)), _given(_LAYOUT, flags)
        columns = target, origin, age, exposure, paid, open_claims
        source = TriangleFile(file, options, *columns, wide, incremental, **layout)
        models = Selections(**_given(_FACTORS, flags)), choose_model(shift, n_recent, branch_age)
        run_reserving(
            run, source, *models, workbook, severity_trend=severity_trend, loss_ratio=loss_ratio
        )


_PREMIUMS = _flags(
    **{
        f"premiums_{x.name}": (int if "row" in x.name else str, Option(hidden=True))
        for x in _READING
    }
)
_TOWER_COLUMNS = _flags(
    target=_figure("COLUMN", "Each loss, from the ground up. Default: loss.", str),
    year=_figure("COLUMN", "The year, in both files. Default: year.", str),
    date=_figure("COLUMN", "Each loss's date or year, if the listing names it otherwise.", str),
    premium=_figure("COLUMN", "Each year's subject premium. Default: premium.", str),
    development=_figure("COLUMN", "Each year's factor to ultimate, beside its premium.", str),
)
_TOWER = _flags(
    years=_figure("FIRST-LAST", "The years of experience to use. Default: all.", str),
    quote_year=_figure("YEAR", "The year to price. Default: the one after the last.", int),
    subject_premium=_figure("AMOUNT", "That year's premium. Default: the latest.", str),
    threshold=_figure("AMOUNT", "From what size losses are listed. Default: the smallest.", str),
    trend=_figure("RATE", "The yearly rise in losses' sizes: 0.05 for 5%."),
    premium_trend=_figure("RATE", "The yearly rise that brings past premiums on level."),
    family=_figure("NAME", "The curve to price with, such as pareto. Default: the best.", str),
    fit_above=_figure("AMOUNT", "Where the curve starts. Default: half the retention.", str),
    dispersion=_figure("RATIO", "The yearly counts' variance over their mean. Default: estimated."),
    market_alpha=_figure("INDEX", "The index of the market's Pareto curve."),
    market_claims=_figure("COUNT", "The market's losses in the quoted year over --market-above."),
    market_above=_figure("AMOUNT", "Where the market's curve starts.", str),
    market_cv=_figure("SHARE", "How far a cedant may be from that count. Default: 0.3."),
    market_alpha_error=_figure("ERROR", "How far from that index. Default: 15% of it."),
    load=_figure("SHARE", "A load, as a share of the expected loss."),
    sd_load=_figure("SHARE", "A load, as a share of a year's standard deviation."),
    expenses=_figure("SHARE", "Brokerage and expenses, as a share of premium."),
    minimum_rate_on_line=_figure("SHARE", "The least upfront premium over the limit."),
)


@app.command()
@_with_flags(*_READING, *_TOWER_COLUMNS, *_TOWER, *_PREMIUMS)
def layers(
    file: Annotated[Path, Argument(help="Large losses, one a row: CSV, xlsx or Parquet.")],
    layer: Annotated[
        list[str],
        Option(metavar="TERMS", help="Once for each: '3m xs 2m', or '3m xs 2m aad 1m 2@100%'."),
    ],
    premiums: Annotated[
        Path | None,
        Option(metavar="FILE", help="A row a year. --premiums-sheet and so on say how to read it."),
    ] = None,
    out: Out = Path("report.html"),
    json: Json = None,
    **flags: Any,
) -> None:
    """Quote a tower of excess layers from a loss listing and a premium history."""
    from actml.cli._terminal import Run

    inputs = {"the input file": file} | ({"the premium history": premiums} if premiums else {})
    with Run("layers", out, json, inputs=inputs) as run:
        from actml.cli._layers import PremiumOptions, quote_settings, run_quote

        settings = quote_settings(layer, _given(_TOWER, flags))
        own = {x.name: flags[f"premiums_{x.name}"] for x in _READING}
        own["missing"] = own["missing"] and own["missing"].split(",")
        listing = file, _read_options(**_given(_READING, flags))
        history = premiums, PremiumOptions(**own, are_flags=True)
        run_quote(run, listing, history, _given(_TOWER_COLUMNS, flags), settings)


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
    if arguments is None:
        # Left to read them itself, Typer would on Windows expand * and ~ even in quotation marks.
        arguments = sys.argv[1:]
        # The process is ours. Looking for cycles among the imported modules, again and again and
        # once more at the exit, would take a fifth of a short command's time.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        _forks.is_allowed = True
    try:
        with _unwinding_on_signals():
            return app(arguments, prog_name="actml", standalone_mode=False) or 0
    except _Stopped as stop:
        return _fail(f"stopped by {signal.Signals(stop.args[0]).name}", 128 + stop.args[0])
    except (ValueError, OSError) as error:
        return _fail(for_command(str(error), next(iter(arguments), "")), 1)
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
