"""Frees and Lee's coverage ratios, and the prices that follow from them."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from actml._design.encoder import resolve_all
from actml._design.inputs import open_new_rows, remember_columns
from actml._design.messages import Notice, faulty_rows, listing
from actml._design.table import Table
from actml._types import Column


class CoverageRatio(TransformerMixin, BaseEstimator):
    r"""Replace each endorsement's cover by :math:`\log(1 + \text{its cover}/\text{base cover})`.

    Under a log link, a coefficient of 1 then prices the endorsement's cover at the base cover's own
    rate. The other columns pass through, in a pandas frame.

    Parameters
    ----------
    base : column
        The base policy's cover.
    endorsements : list of columns
        Each endorsement's cover, 0 where it was not bought. Column 'pools' becomes 'pools_ratio'.

    Attributes
    ----------
    n_features_in_, feature_names_in_
        The number and the names of the columns of X.

    References
    ----------
    Frees and Lee, "Rating Endorsements using Generalized Linear Models" (2015).

    Examples
    --------
    >>> CoverageRatio("cover", ["art"]).fit_transform({"cover": [100, 100], "art": [0, 25]})
       cover  art_ratio
    0    100   0.000000
    1    100   0.223144
    """

    def __init__(self, base: Column, endorsements: Iterable[Column]) -> None:
        self.base = base
        self.endorsements = endorsements

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns. `y` belongs to scikit-learn's interface, and is not read."""
        table = Table(X)
        base = table.resolve(self.base, "base")
        covers = resolve_all(table, self.endorsements, "endorsements", "endorsement")
        renamed = {name: f"{name}_ratio" for name in covers}
        if taken := [name for name in renamed.values() if name in table]:
            raise ValueError(f"X already has {listing(taken)}; rename or drop it")
        self._base, self._renamed, self._names = base, renamed, table.names
        remember_columns(self, table)
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the columns that `fit` saw, in its order, with ratios in place of the covers."""
        table = open_new_rows(self, X)
        base = table.numbers(self._base, "base", signed=False)
        # After set_output, scikit-learn labels the columns by position.
        frame = table.to_pandas([name for name in self._names if name in table])
        for name in self._renamed:
            cover = table.numbers(name, "endorsement", signed=False)
            if (alone := (base == 0) & (cover > 0)).any():
                raise ValueError(
                    f"base column {self._base!r} is 0 in "
                    f"{faulty_rows(alone, table.index, f'with {name!r}')}; correct or drop them"
                )
            frame[name] = np.log1p(cover / np.where(base > 0, base, 1))
        return frame.rename(columns=self._renamed)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the columns that `transform` gives."""
        check_is_fitted(self)
        names = self._names if input_features is None else input_features
        return np.array([self._renamed.get(name, name) for name in names], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def endorsement_prices(model: Any, X: Any, endorsements: Iterable[Column]) -> pd.DataFrame:
    """Return each endorsement's price: the prediction with it, less the prediction without.

    Effects multiply, so a policy's prices add up to a little more than all its endorsements cost
    together.

    Parameters
    ----------
    model : estimator
        Fitted on the covers as X has them: usually a pipeline that starts with `CoverageRatio`.
    X : table
        The policies.
    endorsements : list of columns
        Each is set to 0 in turn.

    Returns
    -------
    DataFrame
        One row a policy and one column an endorsement, in the unit of the predictions.

    References
    ----------
    Frees and Lee, "Rating Endorsements using Generalized Linear Models" (2015).

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from actml import GLM
    >>> X = {"cover": [100, 100], "art": [0, 25]}
    >>> model = make_pipeline(CoverageRatio("cover", ["art"]), GLM(features=["art_ratio"]))
    >>> endorsement_prices(model.fit(X, [40, 50]), X, ["art"]).round(6)
        art
    0   0.0
    1  10.0
    """
    table = Table(X)
    frame = table.to_pandas(table.names)

    def predict(rows: pd.DataFrame) -> Any:
        return model.predict(rows if table.has_names else rows.to_numpy())

    with_all, prices = predict(frame), {}
    for name in resolve_all(table, endorsements, "endorsements", "endorsement"):
        price = np.asarray(with_all - predict(frame.assign(**{name: 0.0})))
        if table.numbers(name, "endorsement").any() and not price.any():
            message = f"no prediction changes without {name!r}; is CoverageRatio in the pipeline?"
            Notice(message).warn(stacklevel=2)
        prices[name] = price.reshape(table.n_rows, -1).sum(axis=1)
    return pd.DataFrame(prices, index=table.index)
