"""Clark's credibility for a tower of excess layers."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from actml._arguments import number
from actml._design.columns import Levels, level_label, read_levels
from actml._design.inputs import Inputs
from actml._design.messages import Notice, check_choice, count_of, listing, suggestion
from actml._design.spelling import as_in_training
from actml._design.table import Table
from actml._types import Column, Floats
from actml.distributions import Severity
from actml.distributions._tower import describe_tower, layer_labels
from actml.estimators._summary import page, table_text
from actml.estimators._wald import check_confidence
from actml.estimators.layers._experience import ExperienceRater, refuse_uncovered
from actml.estimators.layers._layer_credibility.blend import Blend, blend_tower
from actml.estimators.layers._tower import Tower


class LayerCredibility(ExperienceRater):
    r"""Blend each layer's exposure rate with its own burn cost and those of the layers below it.

    A lower layer's burn cost, times the curve's relativity between the two layers, is one more
    unbiased estimate. With :math:`\Sigma` the covariance of all the estimates, the weights

    .. math:: w = \Sigma^{-1} 1 \, / \, (1' \Sigma^{-1} 1)

    give the blend of least variance. :math:`\Sigma` follows from the variance of the claim counts,
    `frequency_cv` and the covariance of the curve's parameters. The weights depend on the losses
    only through the estimate of `dispersion`.

    X has a row for each period of experience, and y its losses, with a column for each layer.
    Both are at the prices of the period to be rated: see `actml.reinsurance.layer_losses`.

    Parameters
    ----------
    retentions, limits : array-like
        Each layer is `limit` xs `retention`. Layers may overlap or leave gaps, and a limit may be
        ``inf`` if the curve has a variance. They are named layer_1, layer_2, ... in this order.
    volume : column
        The subject premium at current rates, or another measure of exposure.
    frequency : float or str
        The expected claims over the curve's threshold for a unit of volume, or the name of a
        column that holds them. It comes from the market, and not from this experience.
    frequency_cv : float
        The coefficient of variation of that frequency: how far an account may be from it.
    severity : Severity
        The market curve, with the uncertainty of its parameters.
    development : column or list of columns, optional
        Each period's factor to ultimate, for all the layers or for each. y is then as reported.
    account : column, optional
        Rates each account on its own experience. One unseen in training gets the exposure rate.
    z : dict, list or Series, optional
        Credibilities to use in place of the model's, such as ``{"layer_1": 0.5}``. Each applies at
        that layer's step of the recursion, for it and every layer above. The other steps take the
        Zs from 0 to 1 of least variance, as far as the next chosen one. A list has one, or None,
        for each layer. A row of `z_` serves too: NaN is None, and a Z outside 0 to 1 raises a
        warning.
    dispersion : float or "auto", default="auto"
        The variance of a period's count of claims over the curve's threshold, divided by its mean.
        1 is Poisson, as in Clark's paper. "auto" takes Pearson's estimate from each account's
        periods, in the layer whose claims vary least, and widens the intervals for its error. It
        keeps 1 unless the periods vary more than three in four Poisson histories would.

    Attributes
    ----------
    rates_ : Series
        Each layer's blended loss for a unit of volume. With `account`, this and the next three
        have a row for each account and layer.
    rate_variance_ : Series
        The variance of that rate. For a volume V, multiply it by V ** 2.
    weights_ : DataFrame
        A row for each layer, adding to 1. The columns are "exposure", "layer_1", "layer_2", ...
    z_ : DataFrame
        The same weights in recursive form: start from the exposure rate and, at each layer up to
        the row's own, give its burn cost the credibility Z against the blend so far.
    dispersion_ : float or Series
        The dispersion that was used. With `account`, there is one for each.
    n_rows_, warnings_
        As in `GLM`.
    n_features_in_, feature_names_in_
        The number and the names of the columns of X, used or not.

    References
    ----------
    Clark, "Credibility for a Tower of Excess Layers", CAS E-Forum, Winter 2011.

    Examples
    --------
    >>> from actml.distributions import Pareto
    >>> model = LayerCredibility(
    ...     retentions=[5e5, 1e6], limits=[5e5, 1e6], volume="premium", frequency=2.5e-6,
    ...     frequency_cv=0.3, severity=Pareto(alpha=1.5, threshold=5e5, alpha_variance=0.05),
    ... ).fit({"premium": [4e6, 6e6]}, [[2.5e6, 1e6], [4e6, 3e6]])
    >>> model.weights_.round(3)
             exposure  layer_1  layer_2
    layer
    layer_1     0.371    0.629    0.000
    layer_2     0.322    0.482    0.196
    >>> model.predict({"premium": [2e6]}).round(-3)
    array([[1361000.,  933000.]])
    """

    def __init__(
        self,
        retentions: ArrayLike,
        limits: ArrayLike,
        *,
        volume: Column,
        frequency: float | str,
        frequency_cv: float,
        severity: Severity,
        development: Column | Sequence[Column] | None = None,
        account: Column | None = None,
        z: Mapping[str, float] | Sequence[float | None] | pd.Series | None = None,
        dispersion: float | str = "auto",
    ) -> None:
        self.retentions = retentions
        self.limits = limits
        self.volume = volume
        self.frequency = frequency
        self.frequency_cv = frequency_cv
        self.severity = severity
        self.development = development
        self.account = account
        self.z = z
        self.dispersion = dispersion

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Weigh the experience against the exposure rates.

        Parameters
        ----------
        X : table
            A row for each period, and each account, including those without a loss.
        y : table or array-like of shape (rows, layers)
            The losses to each layer.
        sample_weight : array-like, optional
            Multiplies a row's volume and its losses, so 0.5 lets an old year count for half.

        Returns
        -------
        self
        """
        table, tower = Table(X), Tower.build(self.retentions, self.limits, self.severity)
        frequency_cv = number("frequency_cv", self.frequency_cv, "not negative")
        chosen_z, dispersion = _read_z(self.z, len(tower.means)), read_dispersion(self.dispersion)
        experience = self._read_experience(table, y, sample_weight, tower)
        frequency, accounts = self._read_frequency(table), _read_accounts(table, self.account)
        what = f"frequency column {self.frequency!r}"
        refuse_uncovered(frequency, experience.losses, what, table.index)

        blend = blend_tower(
            tower, experience, frequency, accounts, frequency_cv, chosen_z, dispersion
        )
        self._publish(blend, accounts.labels)
        self._remember_columns(table)
        self.n_rows_ = experience.n_rows
        self.warnings_ = experience.notices + self._notices(chosen_z)
        self._announce()
        return self

    @property
    def dispersion_(self) -> float | pd.Series:
        """The variance of a period's count over its mean, as given or estimated."""
        check_is_fitted(self)
        blend = self._blend
        found = np.ones(len(blend.burn)) if blend.dispersion is None else blend.dispersion
        if self._accounts is None:
            return float(found[0])
        return pd.Series(found, self._accounts, name="dispersion")

    def summary(self) -> str:
        """Return a page of text with each layer's rates and the weights behind them.

        Returns
        -------
        str
            The page, which ends with any warnings from fitting.

        Examples
        --------
        >>> from actml.distributions import Pareto
        >>> model = LayerCredibility([1, 2], [1, 3], volume="years", frequency=4, frequency_cv=0.3,
        ...                          severity=Pareto(1.5, 1)).fit({"years": [5]}, [[10, 7]])
        >>> print(model.summary())
        LayerCredibility: 2 layers
        ...
        Layers           layer_1 is 1 xs 1; layer_2 is 3 xs 2
        ...
        """
        check_is_fitted(self)
        tower = self._blend.tower
        frequency = self.frequency
        frequency = f"column {frequency!r}" if isinstance(frequency, str) else f"{frequency:.5g}"
        facts = {
            "Rows": f"{self.n_rows_:,}",
            "Layers": describe_tower(tower.retentions, tower.limits),
            "Severity": repr(self.severity),
            "Frequency": f"{frequency}, with a CV of {self._blend.frequency_cv:g}",
        }
        if (dispersion := self._blend.dispersion) is not None:
            ends = dict.fromkeys(f"{end:,.2f}" for end in (dispersion.min(), dispersion.max()))
            source = "as given" if self._blend.degrees is None else "as the periods show"
            facts["Counts"] = f"variance {' to '.join(ends)} times the mean, {source}"
        title = f"LayerCredibility: {count_of(len(tower.means), 'layer')}"
        if self._accounts is not None:
            title += f", {count_of(len(self._accounts), 'account')}"
        shown = ["exposure", "burn", "blended", "blended_lower", "blended_upper", "credibility"]
        tables = [
            "Loss for a unit of volume, with a 95% interval for the blend",
            table_text(self.rate_table()[shown]),
            "Weights on the exposure rate and on each layer's burn cost",
            table_text(self.weights_.round(4)),
        ]
        return page(title, facts, tables, self.warnings_)

    def rate_table(self, volume: float = 1.0, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return each layer's exposure, burn and blended rates, with intervals.

        The intervals are for the expected loss, and not for one year's. They are gamma intervals
        whose variance is the model's, scaled from the exposure rate to the rate in question. Each
        holds its estimate. Where the standard error is over about five times the rate, the upper
        end of a 95% interval stays near 11 times it, and says only that the rate is barely known.

        Parameters
        ----------
        volume : float, default=1.0
            The volume to price. The default gives rates.
        confidence : float, default=0.95
            The intervals' coverage.

        Returns
        -------
        DataFrame
            retention and limit; exposure, burn and blended, each with a ``_lower`` and an
            ``_upper``; std_error, of the blend; and credibility, the weight on all the experience.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        columns = self._blend.columns(number("volume", volume, "positive"), confidence)
        return pd.DataFrame(columns, index=self.rates_.index)

    def covariance(self, layer: str, volume: float = 1.0, *, account: Any = None) -> pd.DataFrame:
        """Return the covariance matrix of the estimates of one layer.

        Parameters
        ----------
        layer : str
            The layer that is priced, such as "layer_2".
        volume : float, default=1.0
            The volume to price. The default gives the covariance of rates.
        account : optional
            Which account, if the model has them.

        Returns
        -------
        DataFrame
            For the exposure rate and the burn costs up to this layer, each moved to it.
        """
        check_is_fitted(self)
        labels = list(self.z_.columns)
        check_choice("layer", layer, labels)
        target, volume = labels.index(layer), number("volume", volume, "positive")
        matrix = volume**2 * self._blend.covariance(find_account(self, account), target)
        used = np.append(0, self._blend.tower.layers_up_to(target) + 1)
        return pd.DataFrame(matrix, self.weights_.columns, self.weights_.columns).iloc[used, used]

    def __actml_inputs__(self) -> Inputs:
        inputs = super().__actml_inputs__()
        inputs.numbers += [self.frequency] if isinstance(self.frequency, str) else []
        if self._accounts is not None:
            inputs.with_group(self._column_name(self.account), self._accounts, is_feature=False)
        return inputs

    def _read_frequency(self, table: Table) -> Floats:
        if isinstance(self.frequency, str):
            return table.numbers(self.frequency, "frequency", signed=False)
        return np.full(table.n_rows, number("frequency", self.frequency, "positive"))

    def _publish(self, blend: Blend, accounts: list[str]) -> None:
        labels = layer_labels(len(blend.tower.means))
        index, self._accounts = pd.Index(labels, name="layer"), None
        if self.account is not None:
            self._accounts = pd.Index(accounts, name="account")
            codes = np.divmod(np.arange(len(accounts) * len(labels)), len(labels))
            index = pd.MultiIndex([accounts, labels], codes, names=["account", "layer"])
        self._blend = blend
        self.rates_ = pd.Series((blend.exposure * blend.modification).ravel(), index, name="rate")
        variance = blend.exposure**2 * blend.variance
        self.rate_variance_ = pd.Series(variance.ravel(), index, name="variance")
        weights = blend.weights.reshape(len(index), -1)
        self.weights_ = pd.DataFrame(weights, index, ["exposure", *labels])
        self.z_ = pd.DataFrame(blend.z.reshape(len(index), -1), index, labels)

    def _notices(self, chosen_z: Floats) -> list[str]:
        notices = []
        if len(outside := self.z_.columns[(chosen_z < 0) | (chosen_z > 1)]):
            notices.append(
                f"z is outside 0 to 1 for {listing(outside)}; such a Z suits only the layer whose "
                "row of z_ it came from, so check the rates of the others"
            )
        if len(negative := self.rates_.index[self.rates_ < 0]):
            notices.append(
                f"the blended rate is below 0 for {listing(negative)}, since a weight is negative; "
                "choose credibilities from 0 to 1 with z, or check the curve's covariance"
            )
        return notices

    def _rates(self, table: Table) -> Floats:
        modification = self._blend.modification
        if self._accounts is not None:
            accounts = _read_accounts(table, self._column_name(self.account))
            accounts = as_in_training(accounts, self._accounts.tolist(), "the account column")
            positions = self._accounts.get_indexer(accounts.labels)
            if len(unseen := [accounts.labels[j] for j in np.flatnonzero(positions < 0)]):
                Notice(
                    f"{count_of(len(unseen), 'account')} had no rows in training "
                    f"({listing(unseen)}), so Z is 0 and the exposure rate applies",
                    adds_up=False,
                ).warn(stacklevel=3)
            known = np.where(positions[:, None] < 0, 1.0, modification[positions])
            modification = known[accounts.codes]
        return self._read_frequency(table)[:, None] * self._blend.tower.means * modification


def find_account(model: LayerCredibility, account: Any) -> int:
    """Return an account's position in a fitted model's tables."""
    if model._accounts is None:
        if account is not None:
            raise ValueError("the model was fitted without accounts; leave out account")
        return 0
    if account is None or (label := level_label(account)) not in model._accounts:
        hint = suggestion(str(account), list(model._accounts))
        raise ValueError(f"account={account!r} is not one of the model's accounts; {hint}")
    return model._accounts.get_loc(label)


def read_dispersion(dispersion: Any) -> float | None:
    """Return a given dispersion, or None for one that is to be estimated."""
    if isinstance(dispersion, str) and dispersion == "auto":
        return None
    if isinstance(dispersion, str) or number("dispersion", dispersion, "finite") < 1:
        raise ValueError(
            "dispersion must be 'auto', or the counts' variance over their mean, which is 1 for "
            f"Poisson counts and otherwise more, not {dispersion!r}"
        )
    return float(dispersion)


def _read_accounts(table: Table, column: Column | None) -> Levels:
    if column is None:
        return Levels(np.zeros(table.n_rows, dtype=int), [""])
    found = read_levels(table.column(column, "account"))
    present, codes = np.unique(found.codes, return_inverse=True)
    return Levels(codes, [found.labels[code] for code in present])


def _read_z(z: Any, n_layers: int) -> Floats:
    """Return the chosen credibility for each layer, or NaN for the model's own."""
    labels = layer_labels(n_layers)
    if isinstance(z, list | tuple | np.ndarray) and len(z) == n_layers:
        z = dict(zip(labels, z, strict=True))
    if not (z is None or isinstance(z, Mapping | pd.Series)):
        raise ValueError(
            f"z must be a dict such as {{'layer_1': 0.5}}, or a list of {n_layers} values with "
            f"None where the model is to choose, not {z!r}"
        )
    chosen = np.full(n_layers, np.nan)
    rule = "finite" if isinstance(z, pd.Series) else "probability"  # z_ can go outside 0 to 1
    for label, value in () if z is None else z.items():
        check_choice("a key of z", label, labels)
        if value is not None and pd.isna(value) is not True:
            chosen[labels.index(label)] = number(f"z for {label}", value, rule)
    return chosen
