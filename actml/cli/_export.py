"""The steps of ``actml tariff``."""

from pathlib import Path

from actml._files import write_atomically
from actml.cli._terminal import Run, data_warnings
from actml.io import load, tariff


def run_export(run: Run, model_file: Path, out: Path, **sql: str | None) -> None:
    """Write a saved model's tariff in the form that the file's ending names."""
    ending = out.suffix.lower()
    if ending not in (".xlsx", ".csv", ".sql"):
        raise ValueError(f"--out must end in .xlsx, .csv or .sql, not {out.name!r}")
    if ending != ".sql" and (given := [name for name, x in sql.items() if x is not None]):
        raise ValueError(f"--{given[0]} is for SQL; leave it out, or end --out in .sql")

    run.step(f"Loading {model_file.name}")
    with data_warnings() as notices:
        prices = tariff(load(model_file))
        run.step(f"Writing {out.name}")
        if ending == ".sql":
            write_atomically(out, f"{prices.to_sql(**sql)}\n".encode())
        else:
            (prices.to_excel if ending == ".xlsx" else prices.to_csv)(out)
    run.warn(notices)
    use = ", an expression for SELECT ... AS premium FROM policies" if ending == ".sql" else ""
    run.say(f"Wrote {out}{use}")
