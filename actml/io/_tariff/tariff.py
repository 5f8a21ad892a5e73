"""A fitted model's prices, in forms that need no Python."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from actml._design.messages import Notice, check_choice, faulty_rows
from actml._design.table import Table
from actml._files import FilePath, write_atomically
from actml._types import Floats
from actml.estimators._tariffs import Loaded
from actml.io._tariff.banding import LookupTable, percent_up, tabulate
from actml.io._tariff.dialects import dialect_named
from actml.io._tariff.evaluation import Evaluator
from actml.io._tariff.formulas import Named, Number, TableSum, walk
from actml.io._tariff.listing import Listing, list_tariff, write_csv
from actml.io._tariff.models import Cover, covers_of, final_model, total_of
from actml.io._tariff.rebasing import rebase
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
    lookup_errors : DataFrame
        For each lookup table: its `part`, `table` and `rows`, and its `largest_error`, the most
        that its relativity differs from the curve's, as a share of that, for any number in range.

    Examples
    --------
    >>> from actml import GLM
    >>> model = GLM(formula="log(value)").fit({"value": [1, 4]}, [1, 2])
    >>> tariff(model).formulas
    {'log(value)': 'LN("value")', 'premium': '"rate"'}
    """

    def __init__(self, model: Any, *, lookup: Mapping[str, Any] | None = None) -> None:
        model = final_model(model)
        self._covers = covers_of(model)
        self._warnings, self._model, self._policy = list(model.warnings_), "", {}
        self._parts = parts = [
            each for each in walk(_premium(self._covers)) if isinstance(each, TableSum)
        ]
        self._lookups = [] if lookup is None else tabulate(parts, lookup)
        if isinstance(plan := model.__actml_tariff__(), Loaded):
            model, self._model = plan.model, "RatingPlan on "
            self._warnings += model.warnings_
            self._policy = dict(plan.base_policy or {})
            if plan.base_policy is not None:
                rebase(parts, self._policy)
            self._policy |= dict.fromkeys(plan.loadings.exposures, 1.0)
            if (current := plan.loadings.current) is not None:
                self._policy.setdefault(current, None)
        self._policy |= {c.exposure: 1.0 for c in self._covers.values() if c.exposure is not None}
        self._model += f"{type(model).__name__}, fitted on {model.n_rows_:,} rows"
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

    @property
    def lookup_errors(self) -> pd.DataFrame:
        """Each lookup table's largest error."""
        return pd.DataFrame(self._lookups, columns=list(LookupTable._fields))

    def predict(self, X: Any) -> Floats:
        """Return the premiums that the tables give: the model's own, but for any lookup tables.

        As in the workbook and the SQL, an unseen level is rated without a warning.
        """
        table, total = Table(X), np.zeros(1)
        for cover in self._covers.values():
            value_of = Evaluator(table, self._parts)
            premiums = value_of(cover.premium).copy()
            premiums[~value_of.is_sound] = np.nan
            if cover.exposure is not None:
                premiums[value_of(Number(cover.exposure)) == 0] = 0
            total = total + premiums
        if (faulty := np.isnan(total)).any():
            raise ValueError(
                f"the tariff has no price for {faulty_rows(faulty, table.index)}; look for a "
                "number outside a lookup's edges, or for what the model's own predict refuses"
            )
        return total

    def to_excel(self, path: FilePath) -> None:
        """Write an xlsx workbook, whose front sheet rates a policy by formulas over the tables.

        The sheet Tariff gives a lookup formula for each table, to use in place of VLOOKUP.
        """
        from actml.io._tariff.workbook import write_workbook  # openpyxl is slow to import

        notes = [
            f"The table {each.table} of the {each.part} is within "
            f"{percent_up(each.largest_error)} of the model's curve."
            for each in self._lookups
        ]
        content = write_workbook(self._listing, self._model, self._warnings, notes, self._policy)
        write_atomically(path, content)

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
            The expression, for use as ``SELECT *, {expression} AS premium FROM policies``.
            A database may return the rows in any order, so select a key beside it.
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


def tariff(model: Any, *, lookup: Mapping[str, Any] | None = None) -> Tariff:
    r"""Restate a fitted model as a base rate and tables of relativities, which give its prices.

    .. math:: \text{premium} = \text{exposure} \times \text{base rate} \times
        \prod \text{relativity} \times \exp\Big(\sum \text{coefficient} \times \text{number}\Big)

    The product and the sum are over the rows that match the policy's levels. A spline becomes a
    polynomial on each band between its knots. Only `lookup` approximates: a model that
    cannot be written exactly raises a ``ValueError`` that names the term. A `DataWarning`
    names the coefficients that training could not settle, since the tariff has no way to flag the
    policies that rest on them, as `predict` does.

    Parameters
    ----------
    model : estimator
        A fitted `GLM`, `TweedieGLM`, `GLMMCredibility`, `FrequencySeverity` with such halves,
        `MultiPerilIV` or `BuhlmannStraub`, a fitted search over one, or a `RatingPlan`.
    lookup : dict, optional
        By numeric column, the edges of bands, as in ``{"age": [18, 21, 25, 35, 100]}``. The
        column's curves and slopes become tables, with their value at the middle of each band. A
        number under the first edge, or not under the last, cannot be rated.

    Returns
    -------
    Tariff
        The tables, with `predict`, `to_excel`, `to_csv` and `to_sql`.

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
    return Tariff(model, lookup=lookup)


def _premium(covers: dict[str | None, Cover]) -> Named:
    return Named("premium", total_of(covers, "premium"))
