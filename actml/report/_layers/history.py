"""A cedant's losses and premiums, brought to the level of the year that is quoted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from actml._arguments import check_rate, number
from actml._design.columns import level_label
from actml._design.messages import faulty_rows, listing
from actml._design.table import Table
from actml._types import Column, Floats, Integers, Mask
from actml.distributions._tower import falls_short
from actml.report._wording import amount
from actml.triangles._time import are_fiscal_years, read_times

_LARGEST_FACTOR = 50


@dataclass(frozen=True)
class CedantHistory:
    """The years of experience in order, and the trended losses of those years."""

    years: Integers
    premium: Floats  # on level; 1 for each year if there is no history of premiums
    factors: Floats  # to ultimate
    floors: Floats  # the listing's threshold, trended
    losses: Floats
    listed: Floats  # the same losses before trend
    rows: Integers  # each loss's place in `years`
    quote_year: int
    subject_premium: float  # 1 if there is no history of premiums
    threshold: float
    notices: list[str]

    @classmethod
    def read(
        cls,
        claims: Any,
        premiums: Any,
        *,
        loss: Column,
        year: Column,
        premium: Column,
        development: Column | None,
        years: tuple[int, int] | None,
        quote_year: int | None,
        subject_premium: float | None,
        threshold: float | None,
        trend: float,
        premium_trend: float,
    ) -> Self:
        """Read and check both tables."""
        check_rate("trend", trend)
        check_rate("premium_trend", premium_trend)
        notices: list[str] = []
        table = Table(claims, may_be_empty=True)
        amounts, when = np.zeros(0), np.zeros(0, dtype=int)
        if table.n_rows:
            amounts = table.numbers(loss, "loss", signed=False)
            when = read_years(table.column(year, "year"), f"the listing's column {year!r}")
        if premiums is None:
            book = _even_years(when, years, (development, subject_premium, premium_trend or None))
        else:
            book = _read_premiums(Table(premiums), year, premium, development)

        first, last = _read_span(years) if years is not None else (-np.inf, np.inf)
        if quote_year is None:
            quote_year = int(book.index.max()) + 1
        elif not number("quote_year", quote_year, "finite").is_integer():
            raise ValueError(f"quote_year must be a year such as 2026, not {quote_year!r}")
        last = min(last, quote_year - 1)
        book["premium"] *= (1 + premium_trend) ** (quote_year - book.index.to_numpy(float))
        if subject_premium is None:
            subject_premium = book["premium"].loc[:quote_year].iloc[-1:].sum()
        book = book.loc[first:last]
        inside = (when >= first) & (when <= last)
        _check_years(book, when, inside, table.index)
        if years is None and not inside.all():
            notices.append(
                f"{_losses(~inside)} of {quote_year} or later, the year that is quoted, so that "
                "is no part of the experience."
            )
        book = book[book["premium"] > 0]
        if len(gaps := np.setdiff1d(np.arange(book.index[0], book.index[-1]), book.index)):
            notices.append(
                f"There is no premium for {listing(gaps.tolist())}, so that is left out. A year "
                "without a loss needs its premium too, or the rates are too high."
            )

        threshold = _read_threshold(threshold, amounts[inside & (amounts > 0)])
        small = inside & (falls_short(amounts, threshold) | (amounts == 0))
        if small.any():
            notices.append(
                f"{_losses(small)} 0 or below the threshold of {amount(threshold)}, and left out."
            )
        growth = (1 + trend) ** (quote_year - book.index.to_numpy(float))
        rows = book.index.get_indexer(when[inside & ~small])
        return cls(
            *(book.index.to_numpy(), book["premium"].to_numpy(), book["factor"].to_numpy()),
            floors=threshold * growth,
            losses=amounts[inside & ~small] * growth[rows],
            listed=amounts[inside & ~small],
            rows=rows,
            quote_year=int(quote_year),
            subject_premium=number("subject_premium", subject_premium, "positive"),
            threshold=threshold,
            notices=notices,
        )

    @cached_property
    def volume(self) -> Floats:
        """Each year's premium as far as its losses are reported, in years like the one quoted."""
        return self.premium / self.factors / self.subject_premium

    def complete_above(self, size: float) -> Mask:
        """Tell which years list every loss over a size."""
        return ~falls_short(size, self.floors)

    def counts_above(self, size: float) -> Floats:
        """Count each year's losses over a size."""
        return np.bincount(self.rows, self.losses > size, len(self.years)).astype(float)

    def totals(self, retention: float, limit: float) -> Floats:
        """Add up each year's losses to a layer."""
        paid = np.clip(self.losses - retention, 0, limit)
        return np.bincount(self.rows, paid, len(self.years)).astype(float)


def read_years(column: pd.Series, what: str) -> Integers:
    """Read years, or the calendar years of dates. The year 2019/20 is 2019."""
    if column.dtype.kind == "M" and column.notna().all():
        return column.dt.year.to_numpy(int)
    fiscal = are_fiscal_years(column)
    if not fiscal:  # two days of one month would be refused as one period spelt in two ways
        days = column.astype(str).str.extract(r"^(\d{4}-\d\d)-\d\d", expand=False)
        column = days + "-01" if days.notna().all() else column
    times = read_times(column, what, fiscal=fiscal)
    return times.ticks // 12 if times.dated else times.ticks


def _read_premiums(
    table: Table, year: Column, premium: Column, development: Column | None
) -> pd.DataFrame:
    years = pd.Index(read_years(table.column(year, "year"), f"the premiums' column {year!r}"))
    if (repeated := years.duplicated()).any():
        raise ValueError(
            f"the premium history repeats a year in {faulty_rows(repeated, table.index)}; "
            "add its premiums up to one row for each year"
        )
    book = pd.DataFrame({"premium": table.numbers(premium, "premium", signed=False)}, years)
    book["factor"] = 1.0
    if development is not None:  # the year that is quoted has none yet
        known = table.column(development, "development").notna().to_numpy()
        book["factor"] = np.nan
        book.loc[known, "factor"] = table.take(np.flatnonzero(known)).numbers(
            development, "development", signed=False
        )
    return book.sort_index()


def _even_years(when: Integers, years: Any, needing_premiums: tuple[Any, ...]) -> pd.DataFrame:
    if any(argument is not None for argument in needing_premiums):
        raise ValueError(
            "development factors, a subject premium and a trend in premiums all need a premium "
            "history; give premiums=, or leave them out"
        )
    if len(when) == 0 and years is None:
        raise ValueError("the listing has no losses, and so shows no years; give premiums=")
    first, last = (when.min(), when.max()) if years is None else _read_span(years)
    return pd.DataFrame({"premium": 1.0, "factor": 1.0}, range(first, last + 1))


def _read_span(years: Any) -> tuple[int, int]:
    span = np.asarray(years)
    if span.shape != (2,) or span.dtype.kind not in "iu" or not 0 <= span[1] - span[0] < 1000:
        raise ValueError(f"years must be the first and the last year to use, not {years!r}")
    return int(span[0]), int(span[1])


def _check_years(book: pd.DataFrame, when: Integers, inside: Mask, index: pd.Index) -> None:
    covered = book.index[book["premium"] > 0]
    if len(covered) == 0:
        raise ValueError(
            "no year before the one that is quoted has a premium; check years= and quote_year="
        )
    if (stray := inside & ~np.isin(when, covered)).any():
        raise ValueError(
            f"the listing has {faulty_rows(stray, index)} in years without a premium "
            f"({listing(np.unique(when[stray]).tolist())}); add those to the premium history, or "
            "choose the years to use with years="
        )
    factors = book["factor"][covered]
    if len(odd := factors[~factors.between(0.5, _LARGEST_FACTOR)]):
        found = "blank" if np.isnan(odd.iloc[0]) else level_label(odd.iloc[0])
        raise ValueError(
            f"the development factor of {odd.index[0]} is {found}; give factors to ultimate from "
            f"0.5 to {_LARGEST_FACTOR}, such as 1.25 for a year that is 80% reported and 1 for a "
            "closed one, or leave the year out with years=, or quote it with quote_year="
        )


def _read_threshold(threshold: float | None, amounts: Floats) -> float:
    if threshold is not None:
        return number("threshold", threshold, "not negative")
    if len(amounts) == 0:
        raise ValueError(
            "the listing has no loss in the years of experience; say from what size it would "
            "list them with threshold="
        )
    return float(amounts.min())


def _losses(rows: Mask) -> str:
    return "1 loss is" if rows.sum() == 1 else f"{rows.sum():,} losses are"
