"""A reserve report's findings, in words."""

from typing import TYPE_CHECKING

import numpy as np

from actml.report._wording import amount, p_value

if TYPE_CHECKING:
    from actml.report._reserve.report import ReserveReport

_LEVEL = 0.05
_FEW_DIAGONALS = 6
_DISAGREEMENT = 1 / 3  # between the two measures of a shift, as a share of its size


def verdict(report: "ReserveReport", searched: bool) -> list[str]:
    """Return a headline, the test behind it, and what follows for the ultimates."""
    figures, total = report.statistics, report.ultimates.sum()
    p, before, after = figures["permutation_p_value"], total["before"], total["after"]
    effect = (
        f"the total ultimate from {amount(before)} to {amount(after)} ({after / before - 1:+z.1%})"
    )
    if p is None:
        return [
            "A steady drift in level cannot be tested reliably.",
            "It moves all the link ratios of an age alike, so it looks the same as slower or "
            "faster development. Only the assumed shape of the curve tells them apart.",
            f"Restating for it would take {effect}.",
        ]
    allowing = ", allowing for the search over dates" if searched and figures["n_recent"] else ""
    test = f"The permutation test of the link ratios gives p {_equals(p)}{allowing}."
    if p > _LEVEL:
        return [
            "No shift stands out from the noise.",
            f"{test} A small shift could still be hidden.",
            f"Keep the plain chain ladder's total ultimate, {amount(before)}. The restated "
            f"{amount(after)} is shown for reference only.",
        ]
    return [
        _headline(report),
        f"{test} A change in case reserving would look like this, and so would one in the speed "
        "of settlement or a burst of inflation.",
        f"Restating the earlier diagonals takes {effect}.",
    ]


def cautions(report: "ReserveReport") -> list[str]:
    """Return what should hold a reader back from the verdict."""
    figures, found = report.statistics, []
    if min(report.triangles["actual"].shape) < _FEW_DIAGONALS:
        found.append(
            "The triangle is small. With so few link ratios, even a large shift may not be "
            "significant."
        )
    if (figures["permutation_p_value"] or 1) > _LEVEL:
        return found
    if figures["shift"] == "level":
        fitted, check = figures["shift_factor"], figures["link_ratio_factor"]
        if check is not None and abs(np.log(fitted / check)) > _DISAGREEMENT * abs(np.log(check)):
            found.append(
                f"The link ratios put the shift at {check - 1:+.1%}, not {fitted - 1:+.1%}. Good "
                "and bad origins disturb the regression's figure, which the restated ultimates "
                "use, so trust those less."
            )
        lower, upper = np.exp(report.coefficients.loc["shift", ["lower", "upper"]].astype(float))
        if lower < 1 < upper:
            found.append(
                f"The size of the shift is poorly known. The regression's 95% interval runs from "
                f"{lower - 1:+.1%} to {upper - 1:+.1%}, so the restated ultimates may be further "
                "from the truth than the plain ones."
            )
    if (report.ultimates.eval("after < latest <= before")).any():
        found.append(
            "Some restated ultimates are below the latest losses. Check that losses can be "
            "expected to fall; if not, the shift overstates the change at the late ages."
        )
    return found


def as_sentence(notice: str) -> str:
    """Write a warning's message as prose."""
    return f"{notice[:1].upper()}{notice[1:].rstrip('.')}."


def _headline(report: "ReserveReport") -> str:
    figures = report.statistics
    change, n_recent = figures["shift_factor"] - 1, figures["n_recent"]
    where = "the latest diagonal" if n_recent == 1 else f"the latest {n_recent} diagonals"
    if n_recent is None:
        return "The development pattern has drifted over the diagonals."
    if figures["link_ratio_factor"] is not None and (figures["link_ratio_factor"] - 1) * change < 0:
        return f"Losses shifted on {where}, but the regression cannot measure by how much."
    size = f"{abs(change):.1%}" + ("" if figures["shift"] == "level" else ", on average,")
    return f"Losses shifted {'up' if change > 0 else 'down'} by an estimated {size} on {where}."


def _equals(p: float) -> str:
    text = p_value(p)
    return text if text.startswith("<") else f"= {text}"
