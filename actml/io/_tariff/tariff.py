"""A fitted model's prices, in forms that need no Python."""

from functools import cached_property
from typing import Any

import pandas as pd

from actml._design.messages import Notice, check_choice
from actml._files import FilePath, write_atomically
from actml.io._tariff.dialects import dialect_named
from actml.io._tariff.formulas import Named, TableSum, walk
from actml.io._tariff.listing import Listing, list_tariff, write_csv
from actml.io._tariff.models import Cover, covers_of, final_model, total_of
from actml.io._tariff.sql import write_sql


class Tariff:
    """What `tariff` returns. It keeps its own figures, so a later refit does not change it.

    Most models have one *part*, the rate. A two-part model has the odds of a claim and the
    severity, and a multi-peril model has parts for each peril.

    Attributes
    ----------
    base_rates : dict
        By part, its value for a policy at every base level, with every number at 0.
    relativities : DataFrame
        The rows of all the tables. A row applies to a policy whose `factor_1` is `level_1`, and so
        on. It has a `relativity`, or else a `coefficient` on the number that `per` names. `weight`,
        `z`, `frequency`, `severity` and `note` are there to read, where the model has them.
    formulas : dict
        By name, the factors and numbers that are computed from columns, and last the premium.

    Examples
    --------
    >>> from actml import GLM
    >>> model = GLM(formula="log(value)").fit({"value": [1, 4]}, [1, 2])
    >>> tariff(model).formulas
    {'log(value)': 'LN("value")', 'premium': '"rate"'}
    """

    def __init__(self, model: Any) -> None:
        model = final_model(model)
        self._covers = covers_of(model)
        self._model = f"{type(model).__name__}, fitted on {model.n_rows_:,} rows"
        self._warnings = list(model.warnings_)
        parts = (each for each in walk(_premium(self._covers)) if isinstance(each, TableSum))
        for doubt in dict.fromkeys(doubt for part in parts for doubt in part.doubts):
            Notice(f"{doubt}; merge such levels, or add a ridge").warn(stacklevel=3)

    def __repr__(self) -> str:
        return f"<Tariff of {self._model}>"

    @property
    def base_rates(self) -> dict[str, float]:
        """Each part's base rate."""
        bases = self._listing.rows[self._listing.rows["kind"] == "base"]
        return dict(zip(bases["part"], bases["relativity"], strict=True))

    @property
    def relativities(self) -> pd.DataFrame:
        """The rows of all the tables."""
        rows = self._listing.rows
        return rows[rows["kind"] != "base"].drop(columns="kind").reset_index(drop=True)

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas, in SQL."""
        return dict(self._listing.formulas)

    def to_excel(self, path: FilePath) -> None:
        """Write an xlsx workbook: a front sheet on how to rate, and a sheet for each table.

        The front sheet gives a lookup formula for each table, to use in place of VLOOKUP.
        """
        from actml.io._tariff.workbook import write_workbook  # openpyxl is slow to import

        write_atomically(path, write_workbook(self._listing, self._model, self._warnings))

    def to_csv(self, path: FilePath) -> None:
        """Write the base rates, tables and formulas as one CSV file in UTF-8.

        Text that a spreadsheet could take for a formula gets an apostrophe in front. To read it
        back, take one leading apostrophe off any cell that has one.
        """
        write_atomically(path, write_csv(self._listing))

    def to_sql(
        self, *, peril: str | None = None, table: str | None = None, dialect: str | None = None
    ) -> str:
        """Return an SQL expression for the premium.

        It is NULL for a policy that `predict` would refuse, as for a missing number, and for a
        value whose level the type of its column has made unclear.

        Parameters
        ----------
        peril : str, optional
            One peril of a multi-peril model. The default is their total.
        table : str, optional
            The name or alias of the policies' table, to put before each column.
        dialect : {"duckdb", "postgresql", "sqlite"}, optional
            The database. The default is SQL that both DuckDB and SQLite run.

        Returns
        -------
        str
            The expression, for use as ``SELECT {expression} AS premium FROM policies``.
        """
        chosen = dialect_named(dialect)
        if peril is None:
            return write_sql(list(self._covers.values()), table, chosen)
        if None in self._covers:
            raise ValueError(f"the model has no perils, so leave out peril={peril!r}")
        check_choice("peril", peril, [str(name) for name in self._covers])
        return write_sql([self._covers[peril]], table, chosen)

    @cached_property
    def _listing(self) -> Listing:
        return list_tariff(_premium(self._covers))


def tariff(model: Any) -> Tariff:
    r"""Restate a fitted model as a base rate and tables of relativities, which give its prices.

    .. math:: \text{premium} = \text{exposure} \times \text{base rate} \times
        \prod \text{relativity} \times \exp\Big(\sum \text{coefficient} \times \text{number}\Big)

    The product and the sum are over the rows that match the policy's levels. A spline becomes a
    polynomial on each band between its knots. Nothing is rounded or approximated: a model that
    cannot be written exactly raises a ``ValueError`` that names the term. A `DataWarning`
    names the coefficients that training could not settle, since the tariff has no way to flag the
    policies that rest on them, as `predict` does.

    Parameters
    ----------
    model : estimator
        A fitted `GLM`, `TweedieGLM`, `GLMMCredibility`, `FrequencySeverity` with such halves,
        `MultiPerilIV` or `BuhlmannStraub`, or a fitted search over one.

    Returns
    -------
    Tariff
        The tables, with `to_excel`, `to_csv` and `to_sql`.

    Examples
    --------
    >>> from actml import GLM
    >>> cars = {"area": ["town", "town", "country"], "years": [1.0, 1.0, 4.0]}
    >>> prices = tariff(GLM("poisson", exposure="years").fit(cars, [1, 2, 2]))
    >>> round(prices.base_rates["rate"], 6)
    0.5
    >>> prices.relativities[["factor_1", "level_1", "relativity"]]
      factor_1  level_1  relativity
    0     area  country         1.0
    1     area     town         3.0
    >>> prices.formulas
    {'premium': '"years" * "rate"'}
    """
    return Tariff(model)


def _premium(covers: dict[str | None, Cover]) -> Named:
    return Named("premium", total_of(covers, "premium"))
