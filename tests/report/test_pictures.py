"""The pictures in a page hold all their words."""

import pytest
from matplotlib import style

from actml.report._base import _STYLE, _picture
from actml.report._drawing import finish


@pytest.mark.parametrize("has_colour_bar", [False, True])
def test_long_labels_and_a_tall_legend_stay_inside_the_picture(has_colour_bar):
    drawn = []

    def plot(ax):
        for k in range(9):
            ax.plot([0, 1], [0, k * 1e10], label=f"model {k}")
        if has_colour_bar:
            ax.figure.colorbar(ax.scatter([0], [0], c=[1]), ax=ax, label="Year")
        drawn.append(finish(ax, "Title", "Across", "Up"))

    _picture(plot, alone=False)
    figure = drawn[0].figure
    with style.context(_STYLE):  # which names the fonts
        used, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
    assert page.contains(*used.min)
    assert page.contains(*used.max)
