"""The cost of ceding a share of a policy that an excess treaty also covers."""

from dataclasses import dataclass

import numpy as np

from actml._arguments import number
from actml.distributions import Severity
from actml.distributions._severity import check_curve
from actml.distributions._tower import check_covered


@dataclass(frozen=True)
class MixingCost:
    """What `mixing_cost` returns; its docstring describes the fields."""

    mixing_cost: float
    overlap_cost: float
    pure_share: float
    mixed_share: float
    overlap_share: float
    relativity: float
    screen: str


def mixing_cost(
    severity: Severity,
    *,
    kept: float,
    retention: float,
    limit: float,
    policy_limit: float,
    policy_retention: float = 0.0,
    expected_loss: float = 1.0,
) -> MixingCost:
    r"""Return what a proportional cession does to the value of a flat-rated excess treaty.

    The cession applies first. With :math:`e(k)` the policy's mean loss limited to :math:`k`, a
    treaty :math:`L` xs :math:`M` takes this share of the losses that are kept:

    .. math:: h(a, M, L) = [e((M + L) / a) - e(M / a)] / e(P).

    Of the treaty, :math:`L_c = \min(L, a P - M)` can still be reached. The cost of mixing is
    :math:`a T [h(1, M, L_c) - h(a, M, L_c)]`, and that of the overlap is
    :math:`a T h(1, M + L_c, L - L_c)`.

    Parameters
    ----------
    severity : Severity
        The claims, from the ground up.
    kept : float
        The share :math:`a` of the policy that is not ceded.
    retention, limit : float
        The excess treaty, :math:`M` and :math:`L`, on the share that is kept.
    policy_limit, policy_retention : float
        The policy is :math:`P` xs its retention.
    expected_loss : float, default=1.0
        The policy's expected loss :math:`T` before any cession. The default gives costs as shares.

    Returns
    -------
    MixingCost
        `mixing_cost`, negative where the cedant gains, and `overlap_cost`; the three shares
        `pure_share`, `mixed_share` and `overlap_share`, in the order of the formulas; `relativity`,
        the mixed share over the pure; and `screen`, Wacek's quick verdict from the ends of the
        layer: "cost", "benefit" or "inconclusive".

    References
    ----------
    Wacek, discussion of "The Cost of Mixing Reinsurance", PCAS LXXIX, 1992.

    Examples
    --------
    >>> from actml.distributions import Lognormal
    >>> cost = mixing_cost(Lognormal(8.8123226, 2.1482831), kept=0.1, retention=2.5e5, limit=2e6,
    ...                    policy_limit=2e7, expected_loss=3e5)
    >>> round(cost.mixing_cost), round(cost.overlap_cost), cost.screen
    (5699, 422, 'cost')
    """
    check_curve("severity", severity)
    kept, limit = number("kept", kept, "share"), number("limit", limit, "limit")
    retention = number("retention", retention, "not negative")
    cover = number("policy_limit", policy_limit, "positive")
    floor = number("policy_retention", policy_retention, "not negative")
    subject_loss = kept * number("expected_loss", expected_loss, "not negative")
    check_covered(severity, floor)
    if (whole := severity.layer_moment(floor, cover)) == 0:
        raise ValueError(f"no claim of {severity!r} exceeds the policy's retention of {floor:g}")

    def share(bottom: float, width: float) -> float:
        return float(
            severity.layer_moment(floor + bottom, np.clip(cover - bottom, 0, width)) / whole
        )

    shared = float(np.clip(kept * cover - retention, 0, limit))
    pure, mixed = share(retention, shared), share(retention / kept, shared / kept)
    overlap = share(retention + shared, limit - shared)
    ends = retention + np.array([0, shared])
    gain = severity.sf(floor + ends / kept) - kept * severity.sf(floor + ends)
    verdict = "cost" if gain.max() < 0 else "benefit" if gain.min() > 0 else "inconclusive"
    return MixingCost(
        mixing_cost=subject_loss * (pure - mixed),
        overlap_cost=subject_loss * overlap,
        pure_share=pure,
        mixed_share=mixed,
        overlap_share=overlap,
        relativity=mixed / pure if pure else np.nan,
        screen=verdict if shared else "inconclusive",
    )
