"""One-way and two-way tables, against pandas' own sums."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

from actml import GLM
from actml.exceptions import DataWarning
from actml.metrics import experience_table
from actml.report import plot_experience

AMOUNTS = {"loss": "paid", "count": "n", "exposure": "years", "premium": "charged"}


def simulated(seed=0, n_rows=3000):
    random = np.random.default_rng(seed)
    years = random.uniform(0.1, 1, n_rows)
    n = random.poisson(0.4 * years)
    age = np.where(random.random(n_rows) < 0.05, np.nan, random.integers(18, 90, n_rows))
    factors = {
        "age": age,
        "area": random.choice(np.array(["a", "$b$", None]), n_rows),
        "town": random.zipf(1.3, n_rows) % 500,
    }
    paid = random.gamma(2 * n, 500)
    return pd.DataFrame(factors | {"years": years, "n": n, "paid": paid, "charged": 600 * years})


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_cells_are_those_of_a_groupby(frame):
    book = simulated().assign(old=lambda rows: rows["age"] > 50)
    weight = np.arange(len(book)) % 3
    table = experience_table(frame(book), ["area", "old"], **AMOUNTS, sample_weight=weight)
    keys = [book["area"].fillna("(missing)"), book["old"].astype(str)]
    sums = (
        book[list(AMOUNTS.values())].mul(weight, axis=0).groupby(keys).sum().loc[list(table.index)]
    )
    assert len(table) == 6
    assert np.allclose(table["frequency"], sums["n"] / sums["years"])
    assert np.allclose(table["severity"], sums["paid"] / sums["n"])
    assert np.allclose(table["pure_premium"], sums["paid"] / sums["years"])
    assert np.allclose(table["loss_ratio"], sums["paid"] / sums["charged"])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("by", [[], "age", "town", ["age", "town"]])
def test_totals_reconcile_through_bands_blanks_and_pooling(seed, by):
    book = simulated(seed, 400)
    table = experience_table(book, by, **AMOUNTS, categorical=["town"], n_bins=2 + seed)
    assert np.allclose(
        table[["loss", "claims", "exposure", "premium"]].sum(), book[[*AMOUNTS.values()]].sum()
    )
    assert table["rows"].sum() == 400


def test_bands_are_those_of_a_formula_and_blanks_come_last():
    book = simulated()
    table = experience_table(book, "age", **AMOUNTS, n_bins=5)
    model = GLM("poisson", formula="band(age, n=5)", exposure="years").fit(book, book["n"])
    fitted = model.relativities().query("weight > 0").set_index("level").loc[list(table.index)]
    assert table.index[-1] == "(missing)"
    assert np.ptp(table["frequency"].to_numpy() / fitted["relativity"].to_numpy()) < 1e-6


def test_the_smallest_levels_are_pooled_but_never_the_missing():
    book = {"make": ["a", "b", "c", "d", None], "years": [5, 1, 2, 9, 0.1]}
    table = experience_table(book, "make", exposure="years", max_levels=4)
    assert table["exposure"].to_dict() == {"a": 5, "d": 9, "(missing)": 0.1, "(2 others)": 3}
    assert len(experience_table(book, "make", max_levels=None)) == 5


def test_no_exposure_gives_a_blank_and_keeps_its_loss():
    book = {"area": ["a", "b", "c"], "years": [0, 2, 1], "paid": [70, 10, 0]}
    with pytest.warns(DataWarning, match="1 row with loss but no exposure"):
        table = experience_table(book, "area", loss="paid", exposure="years")
    assert np.array_equal(table["pure_premium"], [np.nan, 5, 0], equal_nan=True)
    assert table["loss"].sum() == 80
    assert table["thin"].all()


def test_errors_hold_their_level_on_simulated_noise():
    book = simulated(n_rows=200_000).assign(cell=lambda rows: rows.index % 400)
    table = experience_table(book, "cell", **AMOUNTS, n_bins=400)
    assert not table["thin"].any()
    for measure, truth in {"frequency": 0.4, "severity": 1000, "pure_premium": 400}.items():
        assert 0.9 < ((table[measure] - truth) / table[f"{measure}_std_error"]).std() < 1.15


def test_a_line_that_has_escaped_large_losses_is_not_taken_for_precise():
    paid = np.random.default_rng(0).lognormal(0, 1.5, 50_000)
    book = {"cell": np.arange(len(paid)) % 1000, "paid": paid}
    table = experience_table(book, "cell", loss="paid", n_bins=1000)
    gaps = np.log(table["pure_premium"]) - 1.5**2 / 2
    assert (
        np.mean(abs(gaps) < 1.96 * table["pure_premium_std_error"] / table["pure_premium"]) > 0.94
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": ["age", "area", "town"]}, "one or two"),
        ({"by": "aera"}, "did you mean 'area'"),
        ({"by": "area", "loss": "age"}, "'age' is missing"),
        ({"by": "area", "max_levels": 1}, "at least 2"),
        ({"by": "area", "sample_weight": 0}, "no row has both"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        experience_table(simulated(), **options)


def test_plots_show_the_table():
    book = simulated()
    table = experience_table(book, "area", **AMOUNTS)
    lines = {x.get_label(): x for x in plot_experience(table, ax=Figure().subplots()).get_lines()}
    whole = book["paid"].sum() / book["n"].sum()
    assert np.allclose(lines["Severity"].get_ydata(), table["severity"] / whole)
    pair = experience_table(book, ["age", "area"], **AMOUNTS, n_bins=3)
    written = plot_experience(pair, "frequency", ax=Figure().subplots()).texts[:-1]
    wanted = [
        f"({x:.3f})" if thin else f"{x:.3f}" for x, thin in pair[["frequency", "thin"]].values
    ]
    assert [text.get_text() for text in written] == wanted
    assert 0 < pair["thin"].sum() < len(pair)


@pytest.mark.parametrize("by", [[], "age", ["age", "area"]])
@pytest.mark.parametrize("amounts", [{}, AMOUNTS])
def test_a_book_without_claims_is_drawn(by, amounts):
    table = experience_table(simulated(n_rows=50).assign(n=0, paid=0), by, **amounts)
    assert np.isfinite(plot_experience(table, ax=Figure().subplots()).get_ylim()).all()
