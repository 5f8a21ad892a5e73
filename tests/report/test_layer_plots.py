"""The plots of curves and towers draw the right points, and the example runs."""

import io
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from actml import LayerCredibility, SeverityFitter
from actml.distributions import Lomax, Pareto
from actml.report import plot_mean_excess, plot_qq, plot_tower

LOSSES = np.sort(stats.lomax(3, scale=2000).rvs(200, random_state=0))


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return {line.get_label(): line.get_xydata().T for line in ax.get_lines()}


def test_a_qq_plot_pairs_claims_with_quantiles(ax):
    quantiles = stats.lomax(3, scale=2000).ppf(np.arange(0.5, 200) / 200)
    assert_allclose(drawn(plot_qq(Lomax(3, 2000), LOSSES, ax=ax))["Curve"], [quantiles, LOSSES])


def test_a_qq_plot_allows_for_deductibles_and_limits(ax):
    random = np.random.default_rng(0)
    losses, deductibles = random.lognormal(8, 1, 20_000), random.choice([500, 5000], 20_000)
    claims = {"x": losses, "d": deductibles, "u": random.choice([5e3, 5e4], 20_000)}
    claims = {name: column[losses > deductibles] for name, column in claims.items()}
    model = SeverityFitter(["lognormal", "weibull"], loss="x", deductible="d", limit="u").fit(
        claims
    )
    lines = drawn(plot_qq(model, claims, families=["lognormal"], ax=ax))
    assert list(lines) == ["Exact fit", "Lognormal"]
    assert_allclose(*lines["Lognormal"], rtol=0.15)
    with pytest.raises(ValueError, match="family='gamma' is not known"):
        plot_qq(model, claims, families=["gamma"], ax=ax)


def test_a_mean_excess_plot_averages_the_claims_above(ax):
    lines = drawn(plot_mean_excess(Lomax(3, 2000), LOSSES, ax=ax))
    points, means = lines["Claims"]
    assert_allclose(means, [(LOSSES[point < LOSSES] - point).mean() for point in points])
    assert_allclose(lines["Curve"][1], (2000 + lines["Curve"][0]) / 2)


def test_a_mean_excess_plot_caps_both_sides_at_a_limit(ax):
    claims = {"x": LOSSES, "u": np.full(200, 3000)}
    model = SeverityFitter("gamma", loss="x", limit="u").fit(claims)
    lines, capped = drawn(plot_mean_excess(model, claims, ax=ax)), np.minimum(LOSSES, 3000)
    points, means = lines["Claims"]
    assert_allclose(means, [(capped[capped > point] - point).mean() for point in points])
    assert (lines["Gamma"].sum(axis=0) < 3000).all()
    assert "capped at 3,000" in ax.get_ylabel()


def test_a_tower_shows_one_accounts_rates_and_keeps_its_name_as_text(ax):
    name, market = (
        r"$\broken{ & co$",
        {"frequency": 4, "frequency_cv": 0.3, "severity": Pareto(2, 1)},
    )
    model = LayerCredibility([2, 1], [3, 1], volume="years", account="cedant", **market)
    model.fit({"years": [5, 3], "cedant": ["!", name]}, [[7, 10], [0, 2]])
    lines, table = drawn(plot_tower(model, 10, account=name, ax=ax)), model.rate_table(10).loc[name]
    assert_allclose(lines["Blended"][0], (table["blended"] / table["exposure"])[::-1])
    assert_allclose(lines["Burn cost"][0], [2 / 6, 0])
    prices = [float(label.get_text()) for label in ax.child_axes[0].get_yticklabels()]
    assert_allclose(prices, table["blended"][::-1], rtol=1e-3)
    with pytest.raises(ValueError, match="not one of the model's accounts"):
        plot_tower(model, ax=ax)


def test_the_secura_example(public_file, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["price_tower.py", str(public_file("secura_re.csv"))])
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / "price_tower.py")
    losses = names["claims"].query("1994 <= Year <= 1999")["Loss"]
    assert_allclose(names["table"]["burn"].sum(), np.clip(losses - 1.5e6, 0, 8.5e6).sum() / 6)
    assert (tmp_path / "tower.png").exists()
