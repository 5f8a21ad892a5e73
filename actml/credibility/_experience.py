"""From payroll and claims to each risk's primary and excess losses."""

from typing import Any

import numpy as np
import pandas as pd

from actml._arguments import number
from actml._design.columns import MISSING, read_levels
from actml._design.messages import faulty_rows
from actml._design.table import Table
from actml._types import Column, Floats, Integers, Mask


def split_experience(
    payroll: Any,
    claims: Any,
    *,
    split: float,
    primary_limit: float | None = None,
    claim_limit: float | None = None,
    risk: Column | None = None,
    bulk: Column | None = None,
    accident: Column | None = None,
    disease: Column | None = None,
) -> pd.DataFrame:
    """Add up each risk's expected losses, and limit and split its claims.

    A line of payroll expects ``payroll / 100 * loss_rate``, of which a share `d_ratio` is primary.
    A claim is limited, and is then primary up to `split` and excess beyond.

    Parameters
    ----------
    payroll : table
        One row a class and year, with the columns `payroll`, `loss_rate` and `d_ratio`.
    claims : table or None
        One row a claim, with the column `loss`. None if there are no claims.
    split : float
        The split point s.
    primary_limit : float, optional
        For a multi-split plan: the primary part of a loss L above s is ``P L / (P - s + L)``,
        which tends to this limit P.
    claim_limit : float, optional
        The most that one claim counts for.
    risk : column, optional
        In both tables, the risk that a row belongs to. The default is one risk.
    bulk : column, optional
        In `claims`, true for a total of small claims, which is wholly primary.
    accident : column, optional
        In `claims`, a label that the claims of one accident share; missing for a lone claim. An
        accident counts for at most twice `claim_limit`.
    disease : column, optional
        In `claims`, the policy of a disease claim; missing for any other. A policy's disease claims
        count for at most three times `claim_limit` plus 1.2 times the risk's expected losses.

    Returns
    -------
    DataFrame
        Indexed by risk, as text: `expected`, `expected_primary`, `actual_primary` and
        `actual_excess`, for `SplitPlan.worksheet` and `SplitCredibilityMod`. The limits on
        accidents and diseases come off the excess losses first.

    References
    ----------
    Gillam, "Workers Compensation Experience Rating: What Every Actuary Should Know", PCAS LXXIX
    (1992).

    Examples
    --------
    >>> payroll = {"payroll": [1e6], "loss_rate": [2.0], "d_ratio": [0.4]}
    >>> split_experience(payroll, {"loss": [800, 90_000]}, split=5_000, claim_limit=30_000)
          expected  expected_primary  actual_primary  actual_excess
    risk
    all    20000.0            8000.0          5800.0        25000.0
    """
    _check_limits(split, primary_limit, claim_limit)
    if claim_limit is None and (accident is not None or disease is not None):
        raise ValueError(
            "the limits on accidents and diseases are multiples of claim_limit; set it"
        )
    experience = _expected(Table(payroll), risk)
    if claims is None or _is_empty(claims):
        return experience.assign(actual_primary=0.0, actual_excess=0.0)

    table = Table(claims)
    owner = experience.index.get_indexer(_risks(table, risk))
    if (unknown := owner < 0).any():
        rows = faulty_rows(unknown, table.index)
        raise ValueError(f"claims has a risk without payroll in {rows}; add it, or drop them")
    loss, is_bulk = table.numbers("loss", "claims", signed=False), _flags(table, bulk)
    limited = loss if claim_limit is None else np.minimum(loss, claim_limit)
    primary = np.where(is_bulk, loss, _primary(limited, split, primary_limit))
    excess = np.where(is_bulk, 0, limited - primary)
    if claim_limit is not None:
        disease_limit = 3 * claim_limit + 1.2 * experience["expected"].to_numpy()[owner]
        for role, column, limit in (
            ("accident", accident, 2 * claim_limit),
            ("disease", disease, disease_limit),
        ):
            if column is not None:
                groups = _groups(table, column, role, owner)
                primary, excess = _limit_together(primary, excess, groups, limit)
    return experience.assign(
        actual_primary=np.bincount(owner, primary, len(experience)),
        actual_excess=np.bincount(owner, excess, len(experience)),
    )


def _check_limits(split: float, primary_limit: float | None, claim_limit: float | None) -> None:
    number("split", split, "positive")
    for argument, limit in (("primary_limit", primary_limit), ("claim_limit", claim_limit)):
        if limit is not None:
            number(argument, limit, "not negative")
            if limit < split:
                raise ValueError(f"{argument}={limit} is below split={split}; raise it")


def _is_empty(claims: Any) -> bool:
    return len(claims.get("loss", [None]) if isinstance(claims, dict) else claims) == 0


def _expected(table: Table, risk: Column | None) -> pd.DataFrame:
    amount, rate, d_ratio = (
        table.numbers(name, "payroll", signed=False) for name in ("payroll", "loss_rate", "d_ratio")
    )
    if (over := d_ratio > 1).any():
        raise ValueError(f"'d_ratio' is above 1 in {faulty_rows(over, table.index)}; give a share")
    expected = amount / 100 * rate
    lines = pd.DataFrame({"expected": expected, "expected_primary": expected * d_ratio})
    return lines.groupby(_risks(table, risk), sort=False).sum().rename_axis("risk")


def _risks(table: Table, risk: Column | None) -> Any:
    """Return the label of each row's risk."""
    if risk is None:
        return np.full(table.n_rows, "all", dtype=object)
    levels = read_levels(table.column(risk, "risk"))
    labels = np.array(levels.labels, dtype=object)[levels.codes]
    if (missing := labels == MISSING).any():
        rows = faulty_rows(missing, table.index)
        raise ValueError(f"risk column {risk!r} is missing in {rows}; fill or drop them")
    return labels


def _flags(table: Table, bulk: Column | None) -> Mask:
    flags = np.zeros(table.n_rows) if bulk is None else table.numbers(bulk, "bulk")
    if not np.isin(flags, (0, 1)).all():
        raise ValueError(f"bulk column {bulk!r} must be true or false in every row; convert it")
    return flags == 1


def _primary(loss: Floats, split: float, primary_limit: float | None) -> Floats:
    if primary_limit is None:
        return np.minimum(loss, split)
    large = np.maximum(loss, split)
    return np.minimum(loss, primary_limit * large / (primary_limit - split + large))


def _groups(table: Table, column: Column, role: str, owner: Integers) -> Integers:
    """Number the claims that share a risk and a label; -1 for those without a label."""
    labels = table.column(column, role)
    if pd.api.types.infer_dtype(labels, skipna=True) == "boolean":
        raise ValueError(
            f"{role} column {column!r} holds true and false; give labels, and leave it missing "
            "for the claims that it does not concern"
        )
    levels = read_levels(labels)
    groups = pd.factorize(owner * len(levels.labels) + levels.codes)[0]
    return np.where(labels.isna(), -1, groups)


def _limit_together(
    primary: Floats, excess: Floats, groups: Integers, limit: Any
) -> tuple[Floats, Floats]:
    """Scale claims down so that each group keeps within a limit, primary losses first in line."""
    room, parts = np.where(groups < 0, np.inf, limit), []
    for part in (primary, excess):
        total = np.bincount(groups + 1, part)[groups + 1]
        kept = np.minimum(total, room)
        parts.append(part * kept / np.where(total > 0, total, 1))
        room = room - kept
    return parts[0], parts[1]
