"""The steps of ``actml tariff``."""

from contextlib import suppress
from pathlib import Path

from actml._files import write_atomically
from actml.cli._terminal import Run, data_warnings
from actml.io import load, tariff
from actml.io._tariff.banding import percent_up


def run_export(run: Run, model_file: Path, out: Path, lookup: list[str], **sql: str | None) -> None:
    """Write a saved model's tariff in the form that the file's ending names."""
    ending = out.suffix.lower()
    if ending not in (".xlsx", ".csv", ".sql"):
        raise ValueError(f"--out must end in .xlsx, .csv or .sql, not {out.name!r}")
    if ending != ".sql" and (given := [name for name, x in sql.items() if x is not None]):
        raise ValueError(f"--{given[0]} is for SQL; leave it out, or end --out in .sql")

    edges = dict(map(_edges, lookup))
    if len(edges) < len(lookup):
        raise ValueError("--lookup names a column twice; give each one list of edges")

    run.step(f"Loading {model_file.name}")
    with data_warnings() as notices:
        prices = tariff(load(model_file), lookup=edges or None)
        run.step(f"Writing {out.name}")
        if ending == ".sql":
            write_atomically(out, f"{prices.to_sql(**sql)}\n".encode())
        else:
            (prices.to_excel if ending == ".xlsx" else prices.to_csv)(out)
    run.warn(notices)
    for _, table in prices.lookup_errors.iterrows():
        error = percent_up(table["largest_error"])
        run.say(
            f"The table {table['table']} of the {table['part']} is within {error} of the curve."
        )
    use = ", an expression for SELECT *, ... AS premium FROM policies" if ending == ".sql" else ""
    run.say(f"Wrote {out}{use}")


def _edges(text: str) -> tuple[str, list[float]]:
    name, _, numbers = text.rpartition("=")
    with suppress(ValueError):
        if name:
            return name.strip(), [float(edge) for edge in numbers.split(",")]
    raise ValueError(f"--lookup must look like age=18,25,40,100, not {text!r}")
