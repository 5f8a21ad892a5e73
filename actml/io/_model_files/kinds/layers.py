"""The kinds of the models for layers and severity."""

from typing import Any

import pandas as pd

from actml.distributions import Severity
from actml.estimators import LargeAccountCredibility, LayerCredibility, SeverityFitter
from actml.estimators.layers._layer_credibility.blend import Blend
from actml.estimators.layers._tower import Tower
from actml.io._model_files.kinds.estimator import FITTED, agree, estimator
from actml.io._model_files.schema import Cube, Field, Kind, Matrix, Vector, added

_RATES = {"rates_": pd.Series, "rate_variance_": pd.Series, "weights_": pd.DataFrame, **FITTED}
_ACCOUNTS = {"accounts": Field("_accounts", pd.Index | None), "blend": Field("_blend", Blend)}


def _check_tower(tower: Tower) -> None:
    sides = (*tower.products.shape, *tower.curve_error.shape)
    agree("the layers", len(tower.means), len(tower.retentions), len(tower.limits), *sides)


def _check_blend(blend: Blend) -> None:
    accounts, layers = len(blend.burn), len(blend.tower.means)
    for shape, arrays in {
        (accounts, layers): (blend.exposure, blend.burn, blend.variance),
        (accounts, layers, layers): (blend.process, blend.z),
        (accounts, layers, layers + 1): (blend.weights,),
    }.items():
        agree("the accounts or layers", shape, *(array.shape for array in arrays))
    agree(
        "the accounts",
        accounts,
        *(len(x) for x in (blend.dispersion, blend.degrees) if x is not None),
    )


def _check_layers(model: Any) -> None:
    accounts, blend = model.accounts, model.blend
    n_accounts = 1 if accounts is None else accounts.nunique()
    agree("the accounts", n_accounts, len(blend.burn))
    tables = (model.rates_, model.rate_variance_, model.weights_, model.z_)
    agree("the layers", blend.burn.size, *map(len, tables))


def _check_account(model: Any) -> None:
    tables = (model.rates_, model.rate_variance_, model.weights_, model.estimates_)
    agree("the layers", 2, *map(len, tables))


def _check_ranking(fitter: Any) -> None:
    agree(
        "the curves",
        list(fitter.curves_),
        list(fitter.ranking_.index[fitter.ranking_["converged"]]),
    )


KINDS = [
    estimator(
        "LayerCredibility",
        LayerCredibility,
        "retentions limits volume frequency frequency_cv severity development account z",
        {
            **_RATES,
            "z_": pd.DataFrame,
            **_ACCOUNTS,
        },
        _check_layers,
        added_arguments={"dispersion": added("dispersion", Any, 1.0)},
    ),
    Kind(
        "blend",
        Blend,
        {
            "tower": Tower,
            "frequency_cv": float,
            "exposure": Matrix,
            "burn": Matrix,
            "process": Cube,
            "weights": Cube,
            "z": Cube,
            "variance": Matrix,
            "dispersion": added("dispersion", Vector | None, None),
            "degrees": added("degrees", Vector | None, None),
        },
        check=_check_blend,
    ),
    Kind(
        "tower",
        Tower,
        {
            "retentions": Vector,
            "limits": Vector,
            "means": Vector,
            "products": Matrix,
            "curve_error": Matrix,
        },
        check=_check_tower,
    ),
    estimator(
        "LargeAccountCredibility",
        LargeAccountCredibility,
        "retentions limits volume severity manual_rate manual_cv ilf_cv excess_manual_rate "
        "excess_manual_cv development significance percentile distribution",
        {**_RATES, "estimates_": pd.DataFrame, "p_value_": float, "self_rated_": bool},
        _check_account,
    ),
    estimator(
        "SeverityFitter",
        SeverityFitter,
        "families loss threshold deductible limit criterion n_components",
        {"curve_": Severity, "curves_": dict[str, Severity], "ranking_": pd.DataFrame, **FITTED},
        _check_ranking,
    ),
]
