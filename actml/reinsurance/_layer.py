"""One layer of a treaty with its annual terms, and the premium that pays for it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np

from actml._arguments import number
from actml.distributions import AggregateLoss
from actml.distributions._tower import describe_layer, falls_short, read_reinstatements

_UNITS = {"": 1.0, "k": 1e3, "m": 1e6, "mn": 1e6, "bn": 1e9}
_AMOUNT = r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e\d{1,2})?(?:\s*(?:k|mn|m|bn))?"
_COVER = re.compile(rf"\s*({_AMOUNT})\s*xs?\s*({_AMOUNT})(?=$|\s|[,;]\s)")
_TERM = re.compile(
    rf"[,;]?\s+(?:(?P<name>aad|aal)\s*(?P<amount>{_AMOUNT})"
    r"|(?P<count>\d{1,2})\s*@\s*(?:(?P<price>\d+(?:\.\d+)?)\s*%|free|0))(?=$|\s|[,;]\s)"
)


@dataclass(frozen=True, kw_only=True)
class Layer:
    r"""A layer of `limit` xs `retention` for each loss, and its terms for the year.

    Of the year's total :math:`S` in the layer, it pays :math:`\min(\max(S - D, 0), C)`, where
    :math:`D` is the aggregate deductible and :math:`C` the `annual_cover`.

    Parameters
    ----------
    limit, retention : float
        The layer's width, and where it attaches.
    aggregate_deductible : float, default=0.0
        The part of the year's total in the layer that the cedant keeps.
    aggregate_limit : float, optional
        The most that the layer pays in a year. The default is what the reinstatements allow.
    reinstatements : list of float, optional
        The price of each, as a share of the upfront premium and pro rata to the amount: ``[0, 1]``
        is one free and one at 100%, and ``[]`` is none. By default they are free and unlimited.

    References
    ----------
    The premium's formula is that of `actml.distributions.AggregateLoss.upfront_premium`.

    Examples
    --------
    >>> layer = Layer.parse("3m xs 2m aad 500k 2@100%")
    >>> layer.reinstatements, layer.annual_cover
    ((1.0, 1.0), 9000000.0)
    >>> print(layer)
    3,000,000 xs 2,000,000 aad 500,000 2@100%
    """

    limit: float
    retention: float
    aggregate_deductible: float = 0.0
    aggregate_limit: float | None = None
    reinstatements: Sequence[float] | None = None

    def __post_init__(self) -> None:
        number("a layer's limit", self.limit, "positive")
        number("a layer's retention", self.retention, "not negative")
        number("aggregate_deductible", self.aggregate_deductible, "not negative")
        if self.aggregate_limit is not None:
            number("the aggregate limit", self.aggregate_limit, "positive")
        if self.reinstatements is not None:
            prices = tuple(read_reinstatements(self.reinstatements).tolist())
            object.__setattr__(self, "reinstatements", prices)
            if falls_short(most := self.limit * (len(prices) + 1), self.aggregate_limit or 0):
                raise ValueError(
                    f"the aggregate limit of {self} is more than the {most:,.10g} that its "
                    "reinstatements allow; lower it, leave it out, or add reinstatements"
                )

    def __str__(self) -> str:
        words = [describe_layer(self.retention, self.limit)]
        words += [f"aad {self.aggregate_deductible:,.10g}"] if self.aggregate_deductible else []
        words += [f"aal {self.aggregate_limit:,.10g}"] if self.aggregate_limit else []
        return " ".join(words + ([] if self.reinstatements is None else [write_prices(self)]))

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a layer such as '3m xs 2m aad 500k aal 6m 1@0% 1@100%'.

        Amounts may end in k, m or bn. After the limit and retention, ``aad`` is the aggregate
        deductible, ``aal`` the aggregate limit, and ``2@100%`` two reinstatements at 100%.
        ``0@0%`` is none.
        """
        rest = text.lower().rstrip()
        terms: dict[str, Any] = {}
        if cover := _COVER.match(rest):
            rest = rest[cover.end() :]
            while (term := _TERM.match(rest)) and term["name"] not in terms:
                if term["name"]:
                    terms[term["name"]] = parse_amount("an amount", term["amount"])
                else:
                    prices = [float(term["price"] or 0) / 100] * int(term["count"])
                    terms["prices"] = terms.get("prices", []) + prices
                rest = rest[term.end() :]
        if rest or not cover:
            hint = "; for unlimited cover, give a large limit" if "unl" in rest else ""
            raise ValueError(
                f"cannot read {rest.strip()!r} in the layer {text!r}; write a layer like "
                f"'3m xs 2m', or with terms like '3m xs 2m aad 500k aal 6m 1@100%'{hint}"
            )
        return cls(
            limit=parse_amount("a limit", cover[1]),
            retention=parse_amount("a retention", cover[2]),
            aggregate_deductible=terms.get("aad", 0.0),
            aggregate_limit=terms.get("aal"),
            reinstatements=terms.get("prices"),
        )

    @property
    def annual_cover(self) -> float:
        """The most that the layer pays in a year, which may be ``inf``."""
        uses = np.inf if self.reinstatements is None else len(self.reinstatements) + 1
        return float(self.aggregate_limit or self.limit * uses)


def parse_amount(what: str, text: str) -> float:
    """Read '1,500,000', '1.5m' or '250k'."""
    if not re.fullmatch(_AMOUNT, typed := text.lower().strip()):
        raise ValueError(f"{what} must be an amount such as 1500000, 1.5m or 250k, not {text!r}")
    digits = typed.rstrip("kmbn")
    return float(f"{float(digits.replace(',', '')) * _UNITS[typed[len(digits) :]]:.15g}")


def write_prices(layer: Layer) -> str:
    """Return the reinstatements as '1@0% 2@100%'."""
    runs = [(len([*run]), price) for price, run in groupby(layer.reinstatements or ())]
    return " ".join(f"{count}@{100 * price:g}%" for count, price in runs or [(0, 0)])


def ceded_moments(layer: Layer, year: AggregateLoss) -> tuple[float, float]:
    """Return the mean and the standard deviation of what the layer pays in a year."""
    mean = float(year.stop_loss(layer.aggregate_deductible, layer.annual_cover))
    totals = year.step * np.arange(len(year.probabilities))
    paid = np.clip(totals - layer.aggregate_deductible, 0, layer.annual_cover)
    return mean, float(np.sqrt(year.probabilities @ (paid - mean) ** 2))


def reinstated_share(layer: Layer, year: AggregateLoss) -> float:
    """Return the expected reinstatement premiums, as a share of the upfront premium.

    Cover that the aggregate limit would never let the cedant use is not bought back.
    """
    prices = np.array(layer.reinstatements or (), dtype=float)
    used = layer.limit * np.arange(len(prices))
    widths = np.clip(layer.annual_cover - layer.limit - used, 0, layer.limit)
    return float(prices @ year.stop_loss(layer.aggregate_deductible + used, widths) / layer.limit)
