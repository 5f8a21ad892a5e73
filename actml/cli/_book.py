"""Read the policies of ``actml price``, with any claim listing and cap, and pick the features."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from actml._design.messages import count_of, listing
from actml._design.observations import read_observations
from actml._design.table import Table
from actml._parts import Parts
from actml.cli._policies import Columns, PolicyReader, Split, formula_columns, names_in
from actml.estimators.pricing._auto_glm.columns import RatingColumn, survey_columns
from actml.io import join_claims
from actml.io._read.options import ReadOptions
from actml.io._read.source import Source
from actml.io._read.table import open_source, read_columns
from actml.report._wording import amount


class ListingOptions(ReadOptions):
    """How to read the claim listing, whose flags are the policies' with a prefix."""

    def name(self, option: str) -> str:
        """Return '--claims-header-row'."""
        return super().name(f"claims_{option}")


@dataclass(frozen=True)
class ClaimFile:
    """A claim listing, and how its rows find their policies."""

    path: Path
    options: ReadOptions
    key: list[str]
    date: str | None
    period: list[str]
    includes_end: bool

    @classmethod
    def from_flags(
        cls,
        path: Path | None,
        options: ReadOptions,
        key: str,
        date: str | None,
        period: str,
        includes_end: bool,
    ) -> Self | None:
        """Read --claims and the flags that go with it."""
        if path is None:
            if key or date or period or includes_end or options != ListingOptions(are_flags=True):
                raise ValueError(
                    "--key, --claim-date, --period, --includes-end and the --claims- flags are "
                    "for a claim listing; add --claims FILE"
                )
            return None
        if not names_in(key):
            raise ValueError("--claims needs --key, the policy number that both files have")
        if (date or period or includes_end) and not (date and len(names_in(period)) == 2):
            raise ValueError(
                "to match by date, give both --claim-date COLUMN and --period START,END"
            )
        return cls(path, options, names_in(key), date, names_in(period), includes_end)


@dataclass(frozen=True)
class Wanted:
    """What the flags say of the rating columns."""

    exclude: list[str]
    monotone: dict[str, bool]  # whether each is to rise
    keep: str | None

    @classmethod
    def from_flags(cls, exclude: str, monotone: str, keep: str | None) -> Self:
        """Read --exclude, --monotone and --keep."""
        rises = {}
        for wish in names_in(monotone):
            name, _, way = (part.strip() for part in wish.rpartition("="))
            if not name or way not in ("increasing", "decreasing") or name in rises:
                raise ValueError(
                    "--monotone must name each column once, as in power=increasing,"
                    f"age=decreasing, not {monotone!r}"
                )
            rises[name] = way == "increasing"
        return cls(names_in(exclude), rises, keep)


@dataclass(frozen=True)
class PolicyBook:
    """The rows with only the columns that have a part, each spelt as in the file."""

    rows: pd.DataFrame  # whose target is capped
    columns: Columns
    split: Split
    wanted: Wanted
    rated: list[RatingColumn]
    left_out: dict[str, str]  # by column, why
    excess: float  # of the losses over the cap
    facts: dict[str, list[str]]


def read_book(
    file: Path,
    options: ReadOptions,
    columns: Columns,
    split: Split,
    wanted: Wanted,
    claims: ClaimFile | None,
    cap: float | None,
    signed: bool,
) -> PolicyBook:
    """Read, join and cap, and drop every column that cannot be rated on."""
    if cap is not None and not 0 < cap < np.inf:
        raise ValueError(f"--cap must be a positive amount, not {cap:g}")
    named = PolicyReader(columns, split, signed).names
    named = [*claims.key, *(x for x in named if x != columns.target)] if claims else named
    source = open_source(file, options, named)
    columns, split, wanted = _as_spelt(source, columns, split, wanted, claims is not None)
    links = [_spelt(source, x) for x in (*claims.key, *claims.period)] if claims else []
    tried, left_out = _candidates(source, columns, split, wanted, links)
    kept = formula_columns(wanted.keep, source, columns)
    if banned := [x for x in kept if _spelt(source, x) in wanted.exclude]:
        raise ValueError(f"{banned[0]!r} is in --keep and in --exclude; choose one")

    reading = PolicyReader(replace(columns, features=[*tried, *kept]), split, signed)
    numbers = [x for x in reading.numbers if not (claims and x == columns.target)]
    names = [x for x in reading.names if not (claims and x == columns.target)]
    keys = [x for x in links[: len(claims.key)] if x not in tried] if claims else []
    rows = read_columns(source, [*names, *links], numbers=numbers, codes=[*reading.codes, *keys])
    facts: dict[str, list[str]] = {}
    excess = 0.0
    if claims is not None:
        rows, columns, excess, facts = _with_claims(rows, links, columns, claims, cap)
    losses = Table(rows).numbers(columns.target, "target", signed)
    if claims is None and cap is not None:
        rows[columns.target], excess = np.minimum(losses, cap), np.maximum(losses - cap, 0).sum()
        facts = {"Large losses": [_capping("policy's loss", cap, (losses > cap).sum(), excess)]}

    # On the losses as they were: a copy of them is a poorer copy of the capped ones.
    table = Table(rows)
    seen = Parts(read_observations(table, losses, columns.exposure, None, None))
    tried = list(dict.fromkeys([*tried, *kept]))
    rated, reasons = survey_columns(table, seen, tried, columns.categorical, None)
    reasons = {name: why for name, why in reasons.items() if name not in kept}
    if not rated and not kept:
        why = "".join(f"; {name!r} is {reason}" for name, reason in reasons.items())
        raise ValueError(f"{file} has no column to rate on{why}; add some, or name them in --keep")
    _check_monotone(wanted, rated, reasons | left_out)

    features = [column.name for column in rated]
    codes = [x.name for x in rated if x.is_coded] + columns.categorical
    codes = [name for name in dict.fromkeys(codes) if name in features or name in kept]
    columns = replace(columns, features=features, categorical=codes)
    needed = dict.fromkeys([*PolicyReader(columns, split, signed).names, *kept])
    return PolicyBook(
        rows[[*needed]], columns, split, wanted, rated, reasons | left_out, excess, facts
    )


def _spelt(source: Source, name: str) -> str:
    return source.names[source.locate([name])[name]]


def _as_spelt(
    source: Source, columns: Columns, split: Split, wanted: Wanted, has_listing: bool
) -> tuple[Columns, Split, Wanted]:
    """Spell every name as the file does, so that none escapes its part by its letter case."""

    def own(name: str) -> str:
        return name and _spelt(source, name)

    is_apart = has_listing and not source.has(columns.target)
    roles = {x: own(getattr(columns, x)) for x in ("exposure", "premium", "cluster", "count")}
    return (
        Columns(
            columns.target if is_apart else own(columns.target),
            [*dict.fromkeys(map(own, columns.features))],
            [*map(own, columns.categorical)],
            group=None,
            **roles,
        ),
        replace(split, column=split.column and own(split.column)),
        Wanted(
            [*map(own, wanted.exclude)],
            {own(name): rises for name, rises in wanted.monotone.items()},
            wanted.keep,
        ),
    )


def _candidates(
    source: Source, columns: Columns, split: Split, wanted: Wanted, links: list[str]
) -> tuple[list[str], dict[str, str]]:
    """Return the columns to look over, and those that the flags rule out."""
    parts = columns.target, columns.count, columns.exposure, columns.premium, columns.cluster
    ruled_out = dict.fromkeys(wanted.exclude, "excluded")
    if both := [x for x in (*columns.features, *columns.categorical) if x in ruled_out]:
        raise ValueError(f"{both[0]!r} is listed as a feature and in --exclude; choose one")
    if both := [x for x in (*columns.features, *columns.categorical) if x in parts[:2]]:
        raise ValueError(f"the outcome {both[0]!r} cannot be a feature too; take it off the list")
    if columns.features:
        return columns.features, ruled_out
    taken = {*parts, split.column, *links, *ruled_out} - {*columns.categorical}
    return [name for name in source.used_names() if name not in taken], ruled_out


def _with_claims(
    rows: pd.DataFrame, links: list[str], columns: Columns, claims: ClaimFile, cap: float | None
) -> tuple[pd.DataFrame, Columns, float, dict[str, list[str]]]:
    """Give the policies the listing's amounts as their target and, if they have none, a count."""
    key, period = links[: len(claims.key)], links[len(claims.key) :]
    names = [*key, columns.target, *filter(None, [claims.date])]
    source = open_source(claims.path, claims.options, names)
    listed = read_columns(source, names, numbers=[columns.target], codes=key)
    joined = join_claims(
        rows[links],
        listed,
        on=key,
        amount=columns.target,
        cap=cap,
        date=claims.date,
        period=period or None,
        includes_end=claims.includes_end,
    )
    numbers, money = joined.reconciliation["claims"], joined.reconciliation["amount"]
    if not numbers["joined"]:
        raise ValueError(
            f"no claim in {claims.path} fits a policy; check that --key {listing(key)} is written "
            "alike in both files" + (", and that --period covers the dates" if period else "")
        )
    rows[columns.target] = joined.table["loss"].to_numpy()
    if columns.count is None:
        columns = replace(columns, count=f"number of {columns.target}")
        rows[columns.count] = joined.table["claims"].to_numpy()
    excess = float(money["above the cap"])
    facts = {
        "Claims": [
            f"{claims.path.name} lists {count_of(numbers['listing'], 'claim')} worth "
            f"{amount(money['listing'])}, of which {numbers['joined']:,} worth "
            f"{amount(money['joined'] + excess)} fit a policy."
        ]
    }
    if cap is not None:
        facts["Large losses"] = [_capping("claim", cap, numbers["above the cap"], excess)]
    return rows, columns, excess, facts


def _capping(what: str, cap: float, n_over: int, excess: float) -> str:
    if not n_over:
        return f"No {what} is over the cap of {amount(cap)}."
    return (
        f"Each {what} is capped at {amount(cap)}, which takes {amount(excess)} off {n_over:,} of "
        "them. The models, the test and the report's tables are of capped losses."
    )


def _check_monotone(wanted: Wanted, rated: list[RatingColumn], left_out: dict[str, str]) -> None:
    ordered = [x.name for x in rated if x.histogram is not None or x.is_ordered]
    for name in wanted.monotone:
        if name not in ordered:
            why = left_out.get(name, "a factor with no order, or not a feature")
            raise ValueError(f"--monotone takes numeric features, and {name!r} is {why}; drop it")
