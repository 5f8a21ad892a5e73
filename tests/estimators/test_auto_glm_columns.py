"""Which columns AutoGLM refuses to rate on."""

import hashlib

import numpy as np
import pandas as pd
import pytest

from actml._design.observations import read_observations
from actml._design.table import Table
from actml._parts import Parts
from actml.estimators.pricing._auto_glm.columns import IDENTIFIER, OUTCOME, survey_columns

# By file: the target, the exposure, and the columns that are no rating factors.
BOOKS = {
    "belgian_motor.csv.gz": ("amount", "expo", "id nclaims"),
    "datacar.csv.gz": ("claimcst0", "exposure", "clm numclaims"),
    "swedish_motorcycle.csv.gz": ("skadkost", None, "antskad"),
    "autoclaim.csv.gz": ("CLM_AMT", None, "POLICYNO PLCYDATE CLM_FLAG"),
    "lgpif_policy_bc.csv": ("y", None, "PolicyNum Freq lny yAvg"),
    "lgpif_policy_multiline.csv": ("ClaimPN", None, "PolicyNum yAvgPN FreqPN"),
    "us_mines.csv.gz": ("NUM_INJURIES", None, ""),
    "workers_comp.csv": ("LOSS", None, ""),
    "fremtpl2_freq.csv.gz": ("ClaimNb", "Exposure", "IDpol"),
}


def survey(X, y, exposure=None, categorical=()):
    rows = read_observations(Table(X), np.asarray(y), exposure, None, None)
    names = [name for name in X if name != exposure]
    return survey_columns(Table(X), Parts(rows), names, categorical, None)


def leaks(y, random):
    """Columns made from the loss, under names that give nothing away."""
    n, has = len(y), y > 0
    count = has * random.choice([1, 2], n, p=[0.9, 0.1])
    made = [
        count,
        count + (random.random(n) < 0.3 * has.mean() * (has.mean() < 0.1)),  # claims at no cost
        np.where(has, "yes", "no"),
        np.minimum(y, np.quantile(y[has], 0.9)),
        y * (random.random(n) < 0.6),
        np.log1p(y),
        y.round(-2),
        y * random.lognormal(0, 0.5, n),
        y + random.normal(0, 0.05 * np.median(y[has]), n),
        np.where(has, y / np.maximum(count, 1), np.nan),
        y / random.uniform(200, 900, n),
        np.where(has, random.choice(["fire", "theft", "glass"], n), None),
        np.where(has, 20240100 + random.integers(1, 29, n), np.nan),
    ]
    return pd.DataFrame({chr(97 + j): values for j, values in enumerate(made)})


def identifiers(n, random):
    serial = np.arange(n)
    hashes = [hashlib.sha256(b"%d" % j).hexdigest()[:12] for j in serial]
    made = [
        serial + 1000,
        random.permutation(n),
        serial * 7.0,
        [f"P-{j}" for j in serial],
        hashes,
        [int(text, 16) for text in hashes],
        serial // 3,
        [hashes[j // 4] for j in serial],
        [int(hashes[j // 4], 16) for j in serial],
    ]
    frame = pd.DataFrame({chr(97 + j): values for j, values in enumerate(made)})
    return frame.assign(customer=random.integers(0, n // 30, n), policy_id=serial / 8)


@pytest.mark.parametrize("file", BOOKS)
def test_a_real_book_loses_its_keys_and_outcomes_and_no_rating_column(public_file, file):
    target, exposure, unusable = BOOKS[file]
    X = pd.read_csv(public_file(file), nrows=200_000)
    assert set(survey(X.drop(columns=target), X[target], exposure)[1]) == set(unusable.split())


@pytest.mark.parametrize("n_rows", [400, 30_000])
@pytest.mark.parametrize("file", list(BOOKS)[:5:4])
def test_whatever_is_made_from_a_real_loss_is_an_outcome(public_file, file, n_rows):
    y = pd.read_csv(public_file(file))[BOOKS[file][0]].sample(frac=1, random_state=0)
    X = leaks(y := y.to_numpy()[:n_rows], np.random.default_rng(0))
    assert survey(X, y)[1] == dict.fromkeys(X, OUTCOME)


def test_a_count_as_the_target_has_its_amount_left_out(portfolio):
    assert survey(portfolio[["loss", "area"]], portfolio["claims"])[1] == {"loss": OUTCOME}


def test_where_every_row_has_a_loss_copies_go_and_a_strong_factor_stays():
    random = np.random.default_rng(0)
    size = random.lognormal(10, 1.5, 2000)
    y = size * random.gamma(2, 0.01, 2000)
    copies = pd.DataFrame({"a": np.log(y), "b": y.round(-1), "c": y * random.normal(1, 0.1, 2000)})
    copies["capped"], copies["mean"] = (
        y.clip(0, np.quantile(y, 0.7)),
        y / random.choice([1, 1, 5], 2000),
    )
    copies["loss_ratio"] = y / size**0.5
    X = copies.assign(sum_insured=size.round(), prior_loss=size * random.gamma(4, 1, 2000))
    assert survey(X, y)[1] == dict.fromkeys(copies, OUTCOME)


def test_identifiers_of_every_make(portfolio):
    X = identifiers(6000, np.random.default_rng(0))
    assert survey(X, portfolio["loss"][:6000])[1] == dict.fromkeys(X, IDENTIFIER)


@pytest.mark.parametrize("n", [150, 1000, 20_000])
def test_honest_columns_that_resemble_them_stay(n):
    for seed in range(5):
        random = np.random.default_rng(seed)
        risk, cover = random.gamma(1, 1, n), random.random(n) < 0.04
        X = pd.DataFrame(
            {
                "claims": random.poisson(0.3 * risk),  # of earlier years
                "glass_cover": cover,
                "sum_insured": random.lognormal(13, 1, n).round(),
                "value": np.repeat(random.lognormal(9, 1, n // 5).round(), 5),
                "town": random.integers(0, n // 10, n).astype(str),
            }
        )
        size = random.lognormal(7, 1, n)
        assert survey(X, random.poisson(0.15 * risk) * size)[1] == {}
        assert survey(X, random.poisson(0.15 * cover) * size)[1] == {}
        assert survey(X, (random.random(n) < 0.2) * X["sum_insured"])[1] == {}


def test_a_postcode_is_a_code_by_its_name_or_when_declared():
    random = np.random.default_rng(0)
    codes = random.integers(1000, 1400, 500)
    X = pd.DataFrame({"PostCode": codes, "zone": codes, "density": codes})
    columns, reasons = survey(X, random.poisson(0.2, 500), categorical=["zone"])
    assert ([x.is_coded for x in columns], reasons) == ([True, True, False], {})
