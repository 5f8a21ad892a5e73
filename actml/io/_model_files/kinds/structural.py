"""The kinds of the structural risk model."""

from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from actml.estimators import ChainLadder, StructuralRiskModel
from actml.estimators.reserving._chain_ladder.stack import Stack
from actml.estimators.reserving._structural.line import Line, Links, LossRatios
from actml.io._model_files.kinds.estimator import FITTED, agree, estimator
from actml.io._model_files.schema import Codes, Cube, Field, Kind, Vector


def _check_model(model: Any) -> None:
    check_is_fitted(model.development_)
    n_lines, *shape = model.paid.values.shape
    agree("the cells", model.paid.values.shape, model.fitted.shape)
    agree("the lines", n_lines, len(model.lines), *model.correlation_.shape)
    agree("the cells", shape, *([len(x.last), len(x.paid.factor)] for x in model.lines))


def _check_line(line: Line) -> None:
    links = line.paid, line.losses
    agree("the origins", len(line.last), len(line.accident_index), *(len(x.latest) for x in links))
    agree("the origins", len(line.last) + 1, len(line.premium), len(line.methods))
    agree("the ages", *(len(y) for x in links for y in (x.factor, x.variance, x.n_ratios)))


KINDS = [
    estimator(
        "StructuralRiskModel",
        StructuralRiskModel,
        "development premium reported index expected_inflation alpha methods mean_reversion "
        "momentum loss_ratio next_premium",
        {
            "development_": ChainLadder,
            "expected_inflation_": pd.Series,
            "correlation_": pd.DataFrame,
            "lines": Field("_lines", list[Line]),
            "paid": Field("_paid", Stack),
            "fitted": Field("_fitted", Cube),
            **FITTED,
        },
        _check_model,
        since=2,
    ),
    Kind(
        "structural_line",
        Line,
        {
            "paid": Links,
            "losses": Links,
            "last": Codes,
            "premium": Vector,
            "methods": list[str],
            "loss_ratios": LossRatios,
            "accident_index": Vector,
            **dict.fromkeys(("alpha", "inflation", "inflation_error"), float),
        },
        check=_check_line,
        since=2,
    ),
    Kind(
        "structural_links",
        Links,
        dict.fromkeys(("latest", "factor", "variance", "n_ratios"), Vector),
        since=2,
    ),
    Kind(
        "structural_loss_ratios",
        LossRatios,
        dict.fromkeys(("long_run", "mean_reversion", "momentum", "variance"), float),
        since=2,
    ),
]
