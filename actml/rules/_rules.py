"""The rules, as plain descriptions that a GLM turns into penalties."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from sklearn.frozen import FrozenEstimator


@dataclass(frozen=True)
class Shrink:
    r"""Pull chosen coefficients towards chosen relativities, and leave the others free.

    It adds :math:`\lambda s^2 (\beta - \log r)^2 / 2` for each coefficient, or
    :math:`\lambda s |\beta - \log r|` as a lasso, to the deviance over twice the information.

    Parameters
    ----------
    terms : list of str
        The terms or coefficients to shrink.
    strength : float
        :math:`\lambda`.
    towards : fitted GLM, dict or Series, optional
        Last year's model, whatever its base levels and knots, of which the rule keeps a frozen
        copy; a shrunk spline that is written the same way takes over its knots. Or relativities by
        coefficient, with 1 for any not listed. Either is rebased to this model's base levels, and a
        level with no training rows is priced at its own relativity.
    kind : {"ridge", "lasso"}, default="ridge"
        A lasso leaves a relativity exactly on its target until the data speak against it.

    References
    ----------
    Frees and Lee, "Rating Endorsements using Generalized Linear Models" (2015).

    Examples
    --------
    >>> from actml import GLM
    >>> X, y = {"area": ["a", "a", "b"]}, [10, 10, 13]
    >>> rule = Shrink(["area"], 0.1, towards={"area[b]": 1.2}, kind="lasso")
    >>> GLM(rules=[rule]).fit(X, y).relativities()["relativity"].round(3).tolist()
    [1.0, 1.2]
    >>> last_year = GLM().fit({"area": ["a", "b", "b"]}, [10, 15, 15])
    >>> GLM(rules=[Shrink(["area"], 1e9, towards=last_year)]).fit(X, [8, 8, 19]).predict(X).round(3)
    array([10., 10., 15.])
    """

    terms: Sequence[str]
    strength: float
    _: KW_ONLY
    towards: Any = None
    kind: str = "ridge"

    def __post_init__(self) -> None:
        object.__setattr__(self, "towards", _frozen(self.towards))


@dataclass(frozen=True)
class Restrict:
    r"""Pull a weighted sum of coefficients towards a value: one row of :math:`R\beta = r`.

    It adds :math:`\lambda (\sum_j R_j \beta_j - r)^2 / 2` to the deviance over twice the
    information. Unlike the other rules, it is stated on the link scale.

    Parameters
    ----------
    weights : dict
        :math:`R_j`, by coefficient.
    strength : float
        :math:`\lambda`. A million makes the restriction all but exact.
    target : float, default=0.0
        :math:`r`.

    References
    ----------
    Frees and Lee, "Rating Endorsements using Generalized Linear Models" (2015).

    Examples
    --------
    >>> from actml import GLM
    >>> X, y = {"area": ["a", "a", "b", "c"]}, [10, 10, 12, 18]
    >>> alike = Restrict({"area[b]": 1, "area[c]": -1}, strength=1e6)
    >>> GLM(rules=[alike]).fit(X, y).relativities()["relativity"].round(3).tolist()
    [1.0, 1.5, 1.5]
    """

    weights: Mapping[str, float]
    strength: float
    _: KW_ONLY
    target: float = 0.0


@dataclass(frozen=True)
class Fuse:
    r"""Merge neighbouring bands of a factor unless the data tell them apart.

    It adds :math:`\lambda \sum_k |\beta_{k+1} - \beta_k|` to the deviance over twice the
    information.

    Parameters
    ----------
    factor : str
        The factor.
    strength : float
        :math:`\lambda`.
    order : list, optional
        The levels that are neighbours, in order; any others go free. The default is all but the
        missing level, in the order of `GLM.relativities`, and needs an ordered categorical or
        levels whose numbers leave no doubt of their order.

    Examples
    --------
    >>> from actml import GLM
    >>> model = GLM(categorical=["band"], rules=[Fuse("band", 0.02)])
    >>> model.fit({"band": [1, 2, 3]}, [101, 99, 200]).predict({"band": [1, 2, 3]})
    array([104., 104., 192.])
    """

    factor: str
    strength: float
    _: KW_ONLY
    order: Sequence[Any] | None = None


@dataclass(frozen=True)
class Monotone:
    r"""Keep a factor's relativities in order, :math:`\beta_{k+1} \ge \beta_k`, or a slope's sign.

    Parameters
    ----------
    term : str
        A factor, or a numeric feature.
    increasing : bool, default=True
        Whether prices may only rise along it, or only fall.
    order : list, optional
        As in `Fuse`. A level of this order, or of an ordered categorical, that no training row has
        takes the price of its neighbour on the base level's side.

    Examples
    --------
    >>> from actml import GLM
    >>> X = {"band": [1, 2, 3, 4]}
    >>> GLM(categorical=["band"], rules=[Monotone("band")]).fit(X, [1, 3, 2, 4]).predict(X)
    array([1. , 2.5, 2.5, 4. ])
    """

    term: str
    _: KW_ONLY
    increasing: bool = True
    order: Sequence[Any] | None = None


@dataclass(frozen=True)
class Bounded:
    """Keep relativities between two limits, against the base level.

    Parameters
    ----------
    terms : list of str
        The terms or coefficients.
    lower, upper : float, optional
        The limits.

    Examples
    --------
    >>> from actml import GLM
    >>> model = GLM(rules=[Bounded(["area"], upper=1.5)])
    >>> model.fit({"area": ["a", "a", "b"]}, [10, 10, 50]).predict({"area": ["a", "b"]})
    array([20., 30.])
    """

    terms: Sequence[str]
    lower: float | None = None
    upper: float | None = None


@dataclass(frozen=True)
class Fixed:
    """Set relativities by hand, and fit the rest of the model around them.

    Parameters
    ----------
    relativities : dict, Series or fitted GLM
        By coefficient. If a factor's base level is among them, the factor's others are rebased to
        it. A level with no training rows is priced at its own. A model fixes all of its
        relativities, with its knots, and leaves new levels and new terms to be estimated.

    Examples
    --------
    >>> from actml import GLM
    >>> model = GLM(rules=[Fixed({"alarm[yes]": 0.9})])
    >>> model.fit({"alarm": ["no", "no", "yes"]}, [12, 12, 5]).predict({"alarm": ["no", "yes"]})
    array([10.,  9.])
    """

    relativities: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "relativities", _frozen(self.relativities))


def _frozen(given: Any) -> Any:
    """Return a model as it stands now, so that no later fit or clone changes it; else the value."""
    if not hasattr(given, "get_params"):
        return given
    while isinstance(given, FrozenEstimator) or hasattr(given, "best_estimator_"):
        given = given.estimator if isinstance(given, FrozenEstimator) else given.best_estimator_
    model = copy.copy(given)
    if getattr(model, "rules", None):  # or each year's model would hold all those before it
        model.rules = None
    return FrozenEstimator(model)
