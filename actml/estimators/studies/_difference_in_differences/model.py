"""The effect of a reform, from the claims that it reached and those that it did not."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml._design.inputs import Inputs
from actml._design.messages import check_choice, check_count, count_of
from actml._design.table import Table
from actml._types import Column, Floats, Integers
from actml.estimators._base import TableRegressor, read_probabilities
from actml.estimators._summary import page, table_text
from actml.estimators._wald import check_confidence, wald_table
from actml.estimators.studies._claims import FEW_CLAIMS, read_flag, read_outcomes, with_logarithm
from actml.estimators.studies._difference_in_differences import regression
from actml.estimators.studies._difference_in_differences.bootstrap import contrast, resample

GROUPS = ["control before", "control after", "treated before", "treated after"]
_FEW_FILLED = 10  # claims of a group whose y is not 0


class DifferenceInDifferences(TableRegressor):
    r"""The effect of a reform on claims' mean duration or cost, net of a control group's trend.

    With means :math:`T` for the treated claims and :math:`C` for the controls, before (0) and after
    (1) the reform, the effect is

    .. math:: \frac{T_1 / T_0}{C_1 / C_0} - 1 \qquad \text{or} \qquad (T_1 - T_0) - (C_1 - C_0).

    It is the reform's only if both groups would otherwise have moved alike, on the chosen scale.

    Parameters
    ----------
    treated, after : column
        Whether a claim is of the kind that the reform reaches, and whether it arose after the
        reform: true or false, or 1 or 0. X has one row for each closed claim.
    scale : {"ratio", "difference"}, default="ratio"
        A relative effect, where 0.1 means 10%, or one in the unit of y.
    n_resamples : int, default=2000
        The bootstrap's draws.
    stratify : bool, default=True
        Whether to draw claims within each of the four groups, or from all of them together.
    random_state : int, Generator or None, default=0
        The seed of the bootstrap, and of the spreading of ties in `cross_check`.

    Attributes
    ----------
    effect_ : float
        The effect.
    p_value_ : float
        Of the two-sided test of no effect that agrees with `interval`.
    effect_draws_ : ndarray of shape (n_resamples,)
        The effect in each resample.
    groups_ : DataFrame
        The four groups' `claims` and `mean`.
    n_rows_, warnings_, n_features_in_, feature_names_in_
        As in `GLM`.

    See Also
    --------
    actml.benefits.BenefitChange : Gives the groups of a change in benefits, and its cost.

    References
    ----------
    Schmid (2011), "Indemnity Benefit Duration, Maximum Weekly Benefits, and Claim Attributes", CAS
    E-Forum, Winter 2011.

    Examples
    --------
    >>> claims = {"treated": [0, 0, 1, 1] * 100, "after": [0, 1, 0, 1] * 100}
    >>> days = np.tile([10, 11, 20, 33], 100) * np.repeat([0.5, 1.5], 200)
    >>> model = DifferenceInDifferences().fit(claims, days)
    >>> round(model.effect_, 3), np.round(model.interval(), 1).tolist()
    (0.5, [0.2, 0.8])
    """

    def __init__(
        self,
        treated: Column = "treated",
        after: Column = "after",
        *,
        scale: str = "ratio",
        n_resamples: int = 2000,
        stratify: bool = True,
        random_state: Any = 0,
    ) -> None:
        self.treated = treated
        self.after = after
        self.scale = scale
        self.n_resamples = n_resamples
        self.stratify = stratify
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the effect on y, which is each claim's duration or cost, and bootstrap it."""
        check_choice("scale", self.scale, ("ratio", "difference"))
        check_count("n_resamples", self.n_resamples, 99)
        table, in_logs = Table(X), self.scale == "ratio"
        outcome = read_outcomes(table, y, signed=not in_logs)
        columns = [table.resolve(self.treated, "treated"), table.resolve(self.after, "after")]
        group = _read_groups(table, columns)
        sizes, groups = _count(group), [outcome[group == g] for g in range(4)]
        means, variances = np.array([(x.mean(), x.var()) for x in groups]).T
        if in_logs and not means.all():
            raise ValueError(
                f"y is 0 throughout the group {GROUPS[means.argmin()]!r}, so there is no ratio; "
                "use scale='difference'"
            )
        estimate, error = contrast(sizes, means, variances, in_logs)
        random = np.random.default_rng(self.random_state)
        draws, errors = contrast(
            *resample(groups, self.n_resamples, self.stratify, random), in_logs
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            margins = np.abs(draws - estimate) / errors * error

        self._remember_columns(table)
        self._columns, self._in_logs, self._estimate = columns, in_logs, float(estimate)
        self._margins = np.sort(np.where(np.isnan(margins), np.inf, margins))
        self._allows_negative_y = bool(outcome.min() < 0)
        self.effect_, self.effect_draws_ = float(self._unlog(estimate)), self._unlog(draws)
        self.p_value_ = float((1 + np.sum(self._margins >= abs(estimate))) / (1 + len(draws)))
        self.groups_ = pd.DataFrame({"claims": sizes, "mean": means}, GROUPS)
        self.n_rows_, self.warnings_ = table.n_rows, []
        if sizes.min() < FEW_CLAIMS:
            self.warnings_.append(
                f"the group {GROUPS[sizes.argmin()]!r} has only {sizes.min()} claims, too few to "
                "trust the interval; take in more years"
            )
        elif (filled := np.bincount(group[outcome != 0], minlength=4)).min() < _FEW_FILLED:
            self.warnings_.append(
                f"y is 0 in all but {count_of(filled.min(), 'claim')} of the group "
                f"{GROUPS[filled.argmin()]!r}, too few to trust the interval; take in more years"
            )
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return the mean of each claim's group, of the four."""
        group = _read_groups(self._table(X), self._columns)
        return self.groups_["mean"].to_numpy()[group]

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return an interval for `effect_`.

        It is the symmetric bootstrap-t interval, of the logarithm for a ratio. Percentiles of
        `effect_draws_` are too narrow where a few long claims move a small group's mean.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        rank = int(np.ceil(round(confidence * (len(self._margins) + 1), 9)))
        if rank > len(self._margins):
            raise ValueError(f"confidence={confidence} needs more resamples; raise n_resamples")
        lower, upper = self._unlog(self._estimate + self._margins[rank - 1] * np.array([-1, 1]))
        return float(lower), float(upper)

    def cross_check(
        self,
        X: Any,
        y: Any,
        formula: str | None = None,
        *,
        q: Any = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
        confidence: float = 0.95,
    ) -> pd.DataFrame:
        r"""Return the relative effect by regression, with other columns held equal.

        .. math:: \log y = x'\beta + a \cdot \text{treated} + b \cdot \text{after}
            + c \cdot \text{treated} \cdot \text{after}, \qquad \text{effect} = e^c - 1

        The mean is a normal `GLM`'s, with sandwich errors. It is the geometric mean of y, so it
        differs from `effect_` if short and long claims respond differently. The quantiles take the
        same columns without any penalty, and tied values of y are first spread at random.

        Parameters
        ----------
        X, y
            As for `fit`. Claims with a y of 0 are left out, with a warning that counts them.
        formula : str, optional
            The other columns, such as ``"sex + occupation + C(year) + s(age)"``.
        q : list of floats, default=the deciles
            The quantiles.
        confidence : float, default=0.95
            The coverage of each interval alone.

        Returns
        -------
        DataFrame
            `effect`, `lower`, `upper` and `p_value`, in rows "mean", "10%", "20%" and so on.
        """
        table, levels = self._table(X), np.atleast_1d(read_probabilities(q))
        check_confidence(confidence)
        outcome = read_outcomes(table, y)
        kept = np.flatnonzero(with_logarithm(table, outcome))
        table, logs = table.take(kept), np.log(outcome[kept])
        fewest = _count(group := _read_groups(table, self._columns)).min()
        if np.ptp(logs) == 0:
            raise ValueError("y has one value above 0, so there is nothing to regress; check y")
        flags = np.array([group >= 2, group % 2, group == 3], dtype=float)
        table = table.with_numbers(dict(zip(regression.TERMS, flags, strict=True)))
        glm = regression.fit_mean(table, logs, formula)
        found = [tuple(glm.coef_table().loc[regression.EFFECT, ["estimate", "std_error"]])]
        if len(levels):
            matrix = regression.model_matrix(glm, table)
            spread = regression.spread_ties(logs, np.random.default_rng(self.random_state))
            found += [regression.fit_quantile(matrix, spread, level, fewest) for level in levels]
        labels = ["mean", *(f"{100 * level:g}%" for level in levels)]
        estimates, errors = np.array(found, dtype=float).T
        tests = wald_table(labels, estimates, np.diag(errors**2), "", fewest - 1, confidence)
        effects = np.expm1(tests[["estimate", "lower", "upper"]])
        return effects.rename(columns={"estimate": "effect"}).assign(p_value=tests["p_value"])

    def summary(self) -> str:
        """Return a page of text with the effect, the four groups and any warnings."""
        lower, upper = self.interval()
        form, scale = ("z.1%", "ratio") if self._in_logs else ("z,.5g", "difference")
        facts = {
            "Effect": f"{self.effect_:{form}} (95%: {lower:{form}} to {upper:{form}})",
            "p-value": f"{self.p_value_:.2g}, from {len(self._margins):,} resamples",
        }
        note = f"Without the reform, both groups are taken to change by the same {scale}."
        tables = [table_text(self.groups_)]
        return page(
            f"DifferenceInDifferences: {scale} of means", facts, tables, self.warnings_, note
        )

    def __actml_inputs__(self) -> Inputs:
        return Inputs(numbers=list(self._columns))

    def _unlog(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.expm1(values) if self._in_logs else values


def _read_groups(table: Table, columns: list[str]) -> Integers:
    return 2 * read_flag(table, columns[0], "treated") + read_flag(table, columns[1], "after")


def _count(group: Integers) -> Integers:
    if (sizes := np.bincount(group, minlength=4)).min() < 2:
        raise ValueError(
            f"the group {GROUPS[sizes.argmin()]!r} has {count_of(sizes.min(), 'claim')}, and each "
            "of the four needs at least 2; check the treated and after columns"
        )
    return sizes
