"""Draw rates of death, and the terms of a Lee-Carter model."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from actml._design.messages import check_choice, listing
from actml._design.observations import read_target
from actml._design.table import Table
from actml.estimators import GeneralizedMakeham, LeeCarter
from actml.report._drawing import COLOURS, MARKERS, axes, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_mortality(
    model: LeeCarter | GeneralizedMakeham,
    X: Any,
    y: Any = None,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw fitted and forecast rates of death, with 95% intervals and the rates that happened.

    Parameters
    ----------
    model : LeeCarter or GeneralizedMakeham
        A fitted model.
    X : table
        The rows to draw, past or future, with their exposure.
    y : array-like, optional
        Their deaths, which are drawn as points.
    ages, years : list of int, optional
        Give one. Each age is a line across the years, or each year a line across the ages.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml.datasets import simulate_mortality
    >>> cells = simulate_mortality(random_state=0)
    >>> model = LeeCarter().fit(cells, cells["deaths"])
    >>> plot_mortality(model, cells, ages=[65, 85], ax=Figure().subplots()).get_xlabel()
    'Year'
    """
    if not isinstance(model, LeeCarter | GeneralizedMakeham):
        raise ValueError(f"model must be a LeeCarter or GeneralizedMakeham, not {model!r:.60}")
    if (chosen := years if ages is None else ages) is None or not (ages is None or years is None):
        raise ValueError("give either ages or years, such as ages=[65, 75, 85]")
    line, across = ("year", "age") if ages is None else ("age", "year")
    rows, table, inputs = model.predict_interval(X), Table(X), model.__actml_inputs__()
    rows["mean"] = model.predict(X)
    rows["deaths"] = np.nan if y is None else read_target(y, len(rows))
    rows["exposure"] = 1.0
    for role, name in zip(("year", "age", "exposure"), inputs.numbers, strict=False):
        rows[role] = table.numbers(name, role)
    sums = rows[rows["exposure"] > 0].groupby([line, across]).sum()
    rates, chosen = sums.div(sums["exposure"], axis=0), pd.Index(chosen)
    if len(absent := chosen.difference(rates.index.unique(line))):
        raise ValueError(f"X has no rows of the {line} {listing(absent)}; choose among its own")

    ax = axes(ax)
    for level, colour, marker in zip(chosen, cycle(COLOURS), cycle(MARKERS)):
        own = rates.loc[level]
        ax.fill_between(own.index, own["lower"], own["upper"], color=colour, alpha=0.2, linewidth=0)
        ax.plot(own["mean"], color=colour, label=f"{line.title()} {level}")
        seen = own["deaths"][own["deaths"] > 0]
        ax.scatter(seen.index, seen, 9, colour, marker=marker)
    ax.set_yscale("log")
    ax.yaxis.get_major_locator().set_params(subs=(1, 2, 5))  # type: ignore[call-arg]
    ax.tick_params(which="minor", labelleft=False)
    ax.locator_params("x", integer=True)
    title = "Rates of death, with 95% intervals" + ("" if y is None else " and actual points")
    return finish(ax, title, across.title(), "Deaths per year lived")


def plot_mortality_term(model: LeeCarter, term: str, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one term of `LeeCarter.coef_table`, with its 95% interval.

    Parameters
    ----------
    model : LeeCarter
        A fitted model.
    term : {"base", "period_response", "period", "cohort_response", "cohort"}
        Which term.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from actml.datasets import simulate_mortality
    >>> cells = simulate_mortality(random_state=0)
    >>> model = LeeCarter().fit(cells, cells["deaths"])
    >>> plot_mortality_term(model, "base", ax=Figure().subplots()).get_xlabel()
    'Age'
    """
    if not isinstance(model, LeeCarter):
        raise ValueError(f"model must be a fitted LeeCarter, not a {type(model).__name__}")
    table = model.coef_table()
    check_choice("term", term, list(table.index.unique("term")))
    own, ax = table.loc[term], axes(ax)
    ax.fill_between(own.index, own["lower"], own["upper"], color=COLOURS[0], alpha=0.2, linewidth=0)
    ax.plot(own["estimate"], color=COLOURS[0], marker=".")
    ax.locator_params("x", integer=True)
    across = {"period": "Year", "cohort": "Year of birth"}.get(term, "Age")
    up = "Times the effect" if term.endswith("response") else "Log of the rate"
    return finish(
        ax, f"{term.replace('_', ' ').capitalize()} term, with its 95% interval", across, up
    )
