"""What `plot_effect` draws, and the effects in a holdout report."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV

from actml import GLM, MultiPerilIV, holdout_report
from actml.report import plot_effect
from tests.estimators.test_effects import X, Y, fit, losses, product, simulate


def drawn(model, *columns, **options):
    ax = plot_effect(model, *columns, ax=Figure(layout="constrained").subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax


def line(ax, label):
    return next(each for each in ax.get_lines() if each.get_label().startswith(label))


def test_a_curve_is_the_table_over_bars_of_weight():
    search = GridSearchCV(GLM(formula="bs(age, df=4)"), {"ridge": [0.0]}, cv=2).fit(X, Y)
    ax, table = drawn(search, "age"), search.best_estimator_.effect("age")
    np.testing.assert_allclose(line(ax, "Fitted").get_xydata(), table["relativity"].reset_index())
    (bars,) = ax.figure.axes[1].patches  # one outline, with four corners for each bar
    assert bars.get_xy()[1::4, 1].tolist() == table["weight"].tolist()


@pytest.mark.parametrize("term", ["area", "band(age, n=5)", "shrunk(band(age, n=48))"])
def test_levels_are_drawn_with_what_a_holdout_shows(term):
    model, (rows, y) = fit(term), simulate(1)
    ax, table = drawn(model, term, X=rows, y=y), model.effect(term, X=rows, y=y)
    np.testing.assert_allclose(line(ax, "Observed").get_ydata(), table["observed"])
    assert len(ax.get_xticklabels()) <= 12


def test_a_smooth_by_a_factor_has_a_line_for_each_level():
    model = fit("s(age, by=sex)")
    expected = model.effect("sex", "age").loc["m", "relativity"]
    np.testing.assert_allclose(line(drawn(model, "age"), "sex: m").get_ydata(), expected)


def test_three_factors_have_a_heat_map_for_each_level_of_the_shortest():
    model = fit("shrunk(band(age, n=4), sex, area)")
    panels, table = (
        drawn(model, "age", "sex", "area").child_axes,
        model.effect("sex", "area", "age"),
    )
    assert [panel.get_title("left") for panel in panels] == ["sex: f", "sex: m"]
    np.testing.assert_allclose(
        panels[1].collections[0].get_array().ravel(), table.loc["m", "relativity"]
    )


@pytest.mark.parametrize("term", ["te(lat, long, k=3)", "shrunk(band(lat, n=4), band(long, n=4))"])
def test_a_map_is_to_scale_and_blank_where_there_are_no_rows(term):
    rows = pd.DataFrame({"lat": 59 + 2 * X["x"], "long": X["age"] / 10 * X["x"]})
    ax = drawn(GLM(formula=term).fit(rows, Y), "lat", "long")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("long", "lat")
    assert ax.get_aspect() == pytest.approx(2, rel=0.02)
    # A surface leaves out its empty cells, and bands are covered there.
    is_masked = ax.collections[0].get_array().mask
    assert is_masked[[0, -1], -1].tolist() == [term.startswith("te"), not term.startswith("te")]


def test_a_users_dollar_signs_stay_text():
    rows = pd.DataFrame({"$a$": X["area"].map("$\\{}$".format)})
    assert drawn(GLM().fit(rows, Y), "$a$").get_title("left") == r"Effect of \$a\$"


def test_a_peril_must_be_chosen():
    y = {"fire": losses()[1], "theft": losses(1)[1]}
    model = MultiPerilIV(["age"], instruments=None).fit(X, y)
    assert drawn(model, "age", part="theft").get_title("left") == "Effect of age (theft loss)"
    with pytest.raises(ValueError, match="say which to draw"):
        drawn(model, "age")


def test_a_report_draws_effects_in_place_of_their_rows():
    rows, y = losses(1)
    formula = "bs(age, df=4) + sex + shrunk(band(x, n=5), area)"
    models = {
        "glm": GLM("tweedie", formula=formula, exposure="years").fit(*losses()),
        "halves": product("s(age)", "poly(age, 2)"),
    }
    report = holdout_report(models, rows, y, factors=[])
    assert set(report.effects) == {("glm", "age"), ("glm", "x and area"), ("halves", "age")}
    assert (report.effects["halves", "age"][["frequency", "severity"]] != 1).all(axis=None)
    page = report.to_html()
    assert 'alt="Effect of x and area"' in page
    assert "sex[m]" in page
    assert "df=4)[1]" not in page
    assert len(json.loads(report.to_json())["effects"]) == 3
