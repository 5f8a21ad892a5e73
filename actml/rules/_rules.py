"""The rules, as plain descriptions that a GLM turns into penalties."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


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
    towards : dict or Series, optional
        Relativities by coefficient, such as last year's ``relativities()["relativity"]``; 1 for any
        not listed. A factor's are rebased to this model's base, and a level with no training rows
        is priced at its own.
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
    """

    terms: Sequence[str]
    strength: float
    _: KW_ONLY
    towards: Any = None
    kind: str = "ridge"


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
        levels that hold numbers.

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
        As in `Fuse`.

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
    relativities : dict or Series
        By coefficient. If a factor's base level is among them, the factor's others are rebased to
        it. A level with no training rows is priced at its own.

    Examples
    --------
    >>> from actml import GLM
    >>> model = GLM(rules=[Fixed({"alarm[yes]": 0.9})])
    >>> model.fit({"alarm": ["no", "no", "yes"]}, [12, 12, 5]).predict({"alarm": ["no", "yes"]})
    array([10.,  9.])
    """

    relativities: Any
