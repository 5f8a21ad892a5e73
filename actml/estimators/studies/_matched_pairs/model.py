"""Laws and Schmid's comparison of flagged claims with claims that are otherwise alike."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from actml._arguments import vector
from actml._design.columns import Levels, holds_codes, level_index
from actml._design.encoder import resolve_all
from actml._design.inputs import Inputs
from actml._design.messages import check_count, count_of, faulty_rows, listing
from actml._design.table import Table
from actml._types import Column, Floats, Integers, Mask
from actml.estimators._base import TableRegressor
from actml.estimators._summary import page, table_text
from actml.estimators._wald import critical_value
from actml.estimators.credibility._glmm import GLMMCredibility
from actml.estimators.studies._claims import FEW_CLAIMS, read_flag, read_outcomes, with_logarithm
from actml.estimators.studies._matched_pairs.matching import (
    Matches,
    cost_of_reuse,
    log_ratio_error,
    match,
)

_CONTROL = "shared_control"
_REUSE = 0.1  # of the variance; below it there is too little sharing to estimate, or to matter
_IMBALANCE = 0.1  # standard deviations, by which the two sides' means of `nearest` may differ


class _StudyRows(NamedTuple):
    cost: Floats
    is_flagged: Mask
    maturity: Levels
    nearest: Floats
    stratum: Integers
    score: Floats

    def match(self, among: Mask) -> Matches:
        return match(np.flatnonzero(among), self.is_flagged, self.stratum, self.score, self.cost)

    def maturities(self) -> dict[str, Mask]:
        codes, labels = self.maturity.codes, self.maturity.labels
        return {labels[code]: codes == code for code in np.unique(codes)}


class MatchedPairsRatio(TableRegressor):
    r"""How much more claims with some trait cost than claims that are otherwise alike.

    Each flagged claim is matched with the unflagged claims that agree with it in the `exact`
    columns and are closest in `nearest`. A control may serve many claims. With :math:`\bar c_i` the
    mean cost of claim i's controls, the ratio at each maturity is

    .. math:: \sum_i y_i \Big/ \sum_i \bar c_i.

    Flagged claims without a match are left out, and counted in a warning. Costs of 0 are kept. If
    costly claims are likelier to be flagged, the ratio overstates what the trait causes.

    Parameters
    ----------
    flag : column
        Whether a claim has the trait: true or false, or 1 or 0.
    exact : list of columns, optional
        The columns in which a control must agree. A blank agrees with a blank.
    nearest : column, optional
        A number, such as age, in which the control is as close as can be.
    sigmoid : (float, float), optional
        A centre c and a slope s, to measure closeness in 1 / (1 + exp(-s (x - c))) and not in x.
        The paper's for age is (45, 0.12).
    maturity : column, optional
        With it, X has a row for each claim and maturity, and each maturity is a study of its own.
    n_draws : int, default=50
        The matched sets, each of which takes one of a claim's tied controls at random.
    random_state : int, Generator or None, default=0
        The seed of those sets. `ratio_` does not depend on it.

    Attributes
    ----------
    ratio_ : Series
        The cost ratio by maturity. Without maturities its one label is "all".
    ratio_draws_ : DataFrame
        The ratio in each matched set, with a column for each maturity. Its spread is that of the
        ties alone; `ratio_table` has the sampling error.
    unmatched_share_ : float
        The share of the flagged rows that have no match.
    n_rows_, warnings_, n_features_in_, feature_names_in_
        As in `GLM`.

    References
    ----------
    Laws and Schmid (2011), "Reserving in the Age of Obesity", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> claims = {"obese": [1, 0, 0] * 40, "age": np.repeat(np.arange(20, 60), 3)}
    >>> paid = np.tile([9, 2, 4], 40) * claims["age"]
    >>> MatchedPairsRatio("obese", nearest="age").fit(claims, paid).ratio_.to_dict()
    {'all': 3.0}
    """

    def __init__(
        self,
        flag: Column,
        *,
        exact: Iterable[Column] | None = None,
        nearest: Column | None = None,
        sigmoid: tuple[float, float] | None = None,
        maturity: Column | None = None,
        n_draws: int = 50,
        random_state: Any = 0,
    ) -> None:
        self.flag = flag
        self.exact = exact
        self.nearest = nearest
        self.sigmoid = sigmoid
        self.maturity = maturity
        self.n_draws = n_draws
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Match the claims, and compare y, which is each one's cumulative cost."""
        check_count("n_draws", self.n_draws)
        table, random = Table(X), np.random.default_rng(self.random_state)
        rows, figures, draws = self._read(table, y), {}, []
        notices: list[str] = []
        unmatched, cost = rows.is_flagged.copy(), rows.cost
        for label, among in rows.maturities().items():
            matches = rows.match(among)
            place = "" if self.maturity is None else f" at maturity {label}"
            figures[label] = _compare(rows, matches, int(np.sum(unmatched & among)), place)
            notices += self._doubts(rows, matches, figures[label]["df"], place)
            unmatched[matches.flagged] = False
            totals = [cost[matches.draw(random)].sum() for _ in range(self.n_draws)]
            with np.errstate(divide="ignore"):
                draws.append(cost[matches.flagged].sum() / np.array(totals))
        share = float(unmatched.sum() / rows.is_flagged.sum())
        if share:
            notices.append(
                f"no control matches {faulty_rows(unmatched, table.index)}, or {share:.1%} of "
                "those flagged, so they are left out; to keep them, match on fewer columns"
            )

        self._remember_columns(table)
        self._flag, index = table.resolve(self.flag, "flag"), pd.Index(list(figures))
        self._maturity = None if self.maturity is None else table.resolve(self.maturity, "maturity")
        self._figures = pd.DataFrame(list(figures.values()), index)
        if self._maturity is not None:
            index = level_index(index, holds_codes(table.column(self._maturity, "maturity")))
        index = index.rename(self._maturity)
        ratios = self._figures["flagged_mean"] / self._figures["control_mean"]
        self.ratio_ = ratios.set_axis(index).rename("ratio")
        self.ratio_draws_ = pd.DataFrame(np.transpose(draws), columns=index)
        self.unmatched_share_, self.n_rows_, self.warnings_ = share, table.n_rows, notices
        self._announce()
        return self

    def predict(self, X: Any) -> Floats:
        """Return the mean cost at each row's maturity, of the matched claims or the controls."""
        table = self._table(X)
        place = _read_maturity(table, self._maturity).codes_among(list(self._figures.index))
        if (unseen := place < 0).any():
            raise ValueError(
                f"maturity column {self._maturity!r} is none of {listing(self._figures.index)} in "
                f"{faulty_rows(unseen, table.index)}; drop them"
            )
        flagged, control = self._figures[["flagged_mean", "control_mean"]].to_numpy()[place].T
        return np.where(read_flag(table, self._flag, "flag"), flagged, control)

    def ratio_table(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the cost ratio by maturity, with an interval that allows for shared controls.

        The error is Abadie and Imbens's, with the scatter of the pairs or of the controls,
        whichever is more. It does not allow for any difference that the matching leaves.

        Returns
        -------
        DataFrame
            `matched` and `unmatched` count flagged claims, and `controls` their nearest controls.
            Then come `flagged_mean`, `control_mean`, and `ratio` with its `lower` and `upper`.
        """
        check_is_fitted(self)
        table, ratio = self._figures.set_axis(self.ratio_.index), self.ratio_
        factor = np.exp(table["log_error"] * [critical_value(confidence, df) for df in table["df"]])
        table = table.drop(columns=["log_error", "df"])
        return table.assign(ratio=ratio, lower=ratio / factor, upper=ratio * factor)

    def pairs(self, X: Any, y: Any) -> pd.DataFrame:
        """Return the matched sets of some claims: with an integer seed, those of `ratio_draws_`.

        Returns
        -------
        DataFrame
            A row for each set and matched claim. `draw` numbers the set, and `flagged` and
            `control` are positions in X, as for ``iloc``.
        """
        rows, sets = self._read(self._table(X), y), []
        random = np.random.default_rng(self.random_state)
        for matches in map(rows.match, rows.maturities().values()):
            for draw in range(self.n_draws):
                pairs = {"draw": draw, "flagged": matches.flagged, "control": matches.draw(random)}
                sets.append(pd.DataFrame(pairs))
        return pd.concat(sets, ignore_index=True)

    def drivers(self, X: Any, y: Any, formula: str, groups: Sequence[Column]) -> GLMMCredibility:
        r"""Fit a mixed model of what widens or narrows the gap, at one maturity.

        .. math:: \log y_i - \overline{\log c_i} = x_i'\beta + \sum_k u_{k,i} + \epsilon_i

        The left side is a pair's log ratio, averaged over all matched sets, and the columns are the
        flagged claim's. The fit is by REML. A claim with m tied controls has weight m / (m + 1). If
        reused controls add over a tenth to the variance of the mean, a further grouping,
        "shared_control", ties their pairs together.

        Parameters
        ----------
        X, y
            As for `fit`, but of one maturity. Claims that cost 0 are left out before the matching,
            with a warning that counts them.
        formula : str
            The fixed part, such as ``"sex + bill_review + s(age)"``.
        groups : list of columns
            The random effects, such as state and type of injury.

        Returns
        -------
        GLMMCredibility
            The fitted model, of the normal family. Its coefficients and effects are logarithms: b
            changes the typical pair's ratio by exp(b) - 1.
        """
        table = self._table(X)
        rows, groups = self._read(table, y), resolve_all(table, groups, "groups", "grouping")
        if len(maturities := rows.maturities()) > 1:
            raise ValueError(
                f"X has the maturities {listing(maturities)}, and a claim's rows are not "
                "independent; pass the rows of one"
            )
        matches = rows.match(is_kept := with_logarithm(table, rows.cost))
        _check_matched(matches, int(np.sum(rows.is_flagged & is_kept)), " that cost more than 0")
        logs, n_tied = np.log(np.where(is_kept, rows.cost, 1)), matches.n_tied
        pairs = table.take(matches.flagged).to_pandas(table.names)
        if cost_of_reuse(matches) > _REUSE:
            pairs[_CONTROL], groups = matches.shares.argmax(axis=1), [*groups, _CONTROL]
        model = GLMMCredibility(groups, family="normal", method="pql", formula=formula)
        gaps = logs[matches.flagged] - matches.control_means(logs)
        return model.fit(pairs, gaps, n_tied / (n_tied + 1))

    def summary(self) -> str:
        """Return a page of text with the ratios, their 95% intervals and any warnings."""
        tables = [table_text(self.ratio_table())]
        facts = {
            "Rows": f"{self.n_rows_:,}",
            "Unmatched": f"{self.unmatched_share_:.1%} of flagged",
        }
        note = "If costly claims are likelier to be flagged, the ratio overstates what that causes."
        return page(f"MatchedPairsRatio: {self._flag}", facts, tables, self.warnings_, note)

    def __actml_inputs__(self) -> Inputs:
        levels = {} if self._maturity is None else {self._maturity: set(self._figures.index)}
        return Inputs(numbers=[self._flag], levels=levels)

    def _read(self, table: Table, y: Any) -> _StudyRows:
        cost, is_flagged = read_outcomes(table, y), read_flag(table, self.flag, "flag")
        stratum = np.zeros(table.n_rows, dtype=np.int64)
        for name in resolve_all(table, self.exact, "exact", "exact"):
            levels = table.levels(name, "exact")
            stratum = pd.factorize(stratum * len(levels.labels) + levels.codes, sort=True)[0]
        nearest = np.zeros(len(cost))
        if self.nearest is not None:
            nearest = table.numbers(self.nearest, "nearest")
        score = nearest
        if self.sigmoid is not None:
            curve = vector("sigmoid", self.sigmoid, "finite")
            if self.nearest is None or len(curve) != 2 or curve[1] <= 0:
                raise ValueError(
                    "sigmoid must be a centre and a slope above 0 for the column nearest, as in "
                    f"nearest='age', sigmoid=(45, 0.12); it is {self.sigmoid!r}"
                )
            score = special.expit(curve[1] * (nearest - curve[0]))
        maturity = _read_maturity(table, self.maturity)
        return _StudyRows(cost, is_flagged, maturity, nearest, stratum, score)

    def _doubts(self, rows: _StudyRows, matches: Matches, df: float, place: str) -> Iterable[str]:
        if df + 1 < FEW_CLAIMS:
            yield (
                f"the ratio{place} rests in effect on under {FEW_CLAIMS} flagged claims or "
                "controls, too few to trust its interval; take in more claims"
            )
        own = rows.nearest[matches.flagged]
        theirs = matches.control_means(rows.nearest).mean()
        if abs(own.mean() - theirs) > _IMBALANCE * own.std() + 1e-9 * abs(theirs):
            yield (
                f"{self.nearest!r} averages {own.mean():.4g} in the matched claims{place} and "
                f"{theirs:.4g} in their controls, so the ratio holds some of its effect; match "
                "exactly on fewer columns, or drop the flagged claims that have no close control"
            )


def _read_maturity(table: Table, column: Column | None) -> Levels:
    if column is None:
        return Levels(np.zeros(table.n_rows, dtype=np.int8), ["all"])
    return table.levels(column, "maturity")


def _check_matched(matches: Matches, n_flagged: int, place: str) -> None:
    if (n_matched := len(matches.flagged)) < 2:
        raise ValueError(
            f"of {count_of(n_flagged, 'flagged claim')}{place}, {n_matched} can be matched, and a "
            "ratio needs 2 or more; check the flag, or match on fewer or coarser columns"
        )


def _compare(rows: _StudyRows, matches: Matches, n_flagged: int, place: str) -> dict[str, float]:
    """Return one maturity's figures."""
    _check_matched(matches, n_flagged, place)
    own, theirs = rows.cost[matches.flagged].mean(), matches.control_means(rows.cost).mean()
    if not (own and theirs):
        side = "controls" if own else "flagged claims"
        raise ValueError(f"the matched {side}{place} all cost 0, so there is no ratio; check y")
    error, df = log_ratio_error(matches, rows.cost)
    return {
        "matched": len(matches.flagged),
        "unmatched": n_flagged - len(matches.flagged),
        "controls": int(np.diff(matches.edges)[np.union1d(matches.first, matches.last)].sum()),
        "flagged_mean": own,
        "control_mean": theirs,
        "log_error": error,
        "df": df,
    }
