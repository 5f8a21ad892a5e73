"""A reserve report's findings, in words."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from actml._design.columns import level_label
from actml._design.messages import count_of
from actml.estimators import ChainLadder
from actml.report._wording import amount, decimal, p_value
from actml.triangles._cells import INCREMENTAL

if TYPE_CHECKING:
    from actml.report._reserve.report import ReserveReport

_LEVEL = 0.05
WRONG_WAY = "This restatement does not undo the shift, so do not use it."
_FEW_DIAGONALS, _MOST_NAMED = 6, 4
_DISAGREEMENT = 1 / 3  # between the two measures of a shift, as a share of its size


def money(report: "ReserveReport", value: float) -> str:
    """Write an amount to the same places as all others in the report."""
    return f"{value:z,.{report._places}f}" if np.isfinite(value) else ""


def lead(report: "ReserveReport", ladder: ChainLadder, seems_incremental: bool) -> list[str]:
    """Return a headline with the reserve, its basis, and what the diagnostics found."""
    total = report.reserves.iloc[-1]
    text = {name: money(report, value) for name, value in total.items()}
    headline = (
        f"The reserve is {text['reserve']}, with a 90% range of {text['lower']} to {text['upper']}."
    )
    if np.isnan(total["lower"]):
        headline = f"The reserve is {text['reserve']}, from too few link ratios to give a range."
    found = [
        headline,
        f"The chain ladder takes the latest {text['latest']} to an ultimate of "
        f"{text['ultimate']}, {_basis(report, ladder)}.",
    ]
    if seems_incremental:
        doubt = "These look like increments, not cumulative losses. If so, no figure here holds."
        found[:0] = doubt, as_sentence(INCREMENTAL)
    if "without_outliers" in report.methods:
        used = report.outliers
        (origin, age), worst = next(used.iterrows())
        others = f", as {'does 1 other' if len(used) == 2 else f'do {len(used) - 1} others'}"
        found.append(
            f"The link ratio of {decimal(worst['link_ratio'])} for origin {level_label(origin)} "
            f"from age {level_label(age)} stands out from the rest of its age, which average "
            f"{decimal(worst['others'])}{others * (len(used) > 1)}. Without "
            f"{'them' if len(used) > 1 else 'it'} the reserve is "
            f"{money(report, report.methods['without_outliers'].iloc[-1])}. Real development "
            "has such jumps, so exclude a ratio only if its cause will not recur."
        )
    if (p := report.statistics["calendar_p_value"] or 1) <= _LEVEL:
        found.append(
            f"The link ratios move together by calendar period (p {_equals(p)}), as they would "
            "with a change in inflation or in claims handling. The chain ladder assumes that they "
            "do not."
        )
    return found


def _basis(report: "ReserveReport", ladder: ChainLadder) -> str:
    factors = report.development
    parts = [f"with {'volume-weighted' if ladder.average == 'volume' else 'simple'} averages"]
    if ladder.n_origins is not None:
        parts[0] += f" of the latest {count_of(ladder.n_origins, 'ratio')}"
    if ladder.exclude_extremes:
        parts.append("each age's highest and lowest ratio left out")
    if excluded := [f"{level_label(o)} at {level_label(a)}" for *_, o, a in ladder.exclude or ()]:
        named = f" ({', '.join(excluded)})" * (len(excluded) <= _MOST_NAMED)
        parts.append(f"{count_of(len(excluded), 'ratio')} excluded{named}")
    if given := int((factors["source"].iloc[:-1] == "given").sum()):
        parts.append(f"{count_of(given, 'factor')} given")
    tail = f"a tail of {decimal(factors['link_ratio'].iloc[-1])}"
    tail = "no tail" if ladder.tail is None else tail
    return f"{', '.join(parts)} and {tail} after age {level_label(factors.index[-1])}"


def is_significant(figures: dict[str, Any]) -> bool:
    """Tell whether the permutation test found a shift."""
    return bool((figures["permutation_p_value"] or 1) <= _LEVEL)


def on_shift(report: "ReserveReport", searched: bool) -> list[str]:
    """Return a headline, the test behind it, and what follows for the ultimates."""
    figures, total = report.statistics, report.ultimates.sum()
    if figures["refusal"] is not None:
        return ["The test for a shift in reserving cannot be made on this triangle."]
    p, before, after = figures["permutation_p_value"], total["before"], total["after"]
    effect = (
        f"the total ultimate from {amount(before)} to {amount(after)} "
        f"({after / before - 1:+z.1%}), by {figures['average']} averages of all the ratios"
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
            "Keep the triangle as it stands. The restated one is shown for reference only.",
        ]
    return [
        _headline(report),
        f"{test} A change in case reserving would look like this, and so would one in the speed "
        "of settlement or a burst of inflation.",
        f"Restating the earlier diagonals takes {effect}."
        + f" {WRONG_WAY}" * restates_wrongly(report),
    ]


def restates_wrongly(report: "ReserveReport") -> bool:
    """Tell whether restating adds to a dated shift, or the link ratios show the opposite one."""
    figures, total = report.statistics, report.ultimates.sum()
    if not is_significant(figures) or figures["n_recent"] is None:
        return False
    change = figures["shift_factor"] - 1
    backfires = (total["after"] - total["before"]) * change > 0
    return bool(backfires or ((figures["link_ratio_factor"] or 1) - 1) * change < 0)


def cautions(report: "ReserveReport") -> list[str]:
    """Return what should hold a reader back from the verdict."""
    figures, found = report.statistics, []
    if figures["refusal"] is not None:
        return [f"There is no test for a shift. {as_sentence(figures['refusal'])}"]
    if min(report.triangles["actual"].shape) < _FEW_DIAGONALS:
        found.append(
            "The triangle is small. With so few link ratios, even a large shift may not be "
            "significant."
        )
    if not is_significant(figures):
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
    notice = re.sub(r"^y is\b", "the loss is", notice)
    return f"{notice[:1].upper()}{notice[1:].removesuffix('.')}."


def _headline(report: "ReserveReport") -> str:
    figures = report.statistics
    change, n_recent = figures["shift_factor"] - 1, figures["n_recent"]
    where = "the latest diagonal" if n_recent == 1 else f"the latest {n_recent} diagonals"
    if n_recent is None:
        return "The development pattern has drifted over the diagonals."
    if restates_wrongly(report):
        return f"Losses shifted on {where}, but the regression cannot measure by how much."
    size = f"{abs(change):.1%}" + ("" if figures["shift"] == "level" else ", on average,")
    return f"Losses shifted {'up' if change > 0 else 'down'} by an estimated {size} on {where}."


def _equals(p: float) -> str:
    text = p_value(p)
    return text if text.startswith("<") else f"= {text}"
