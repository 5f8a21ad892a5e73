import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from actml import GLM, TweedieGLM
from actml.endorsements import CoverageRatio, endorsement_prices
from actml.exceptions import DataWarning
from actml.rules import Shrink

COVERS = {"cover": [100.0, 200, 50, 80], "art": [0.0, 50, 10, 0], "pool": [20.0, 0, 25, 0]}
ART, POOL = (1 + np.divide(COVERS[name], COVERS["cover"]) for name in ("art", "pool"))
LOSS = 30 * ART**2 * POOL**0.5


def pipeline(**options):
    glm = TweedieGLM(features=["art_ratio", "pool_ratio"], **options)
    return make_pipeline(CoverageRatio("cover", ["art", "pool"]), glm)


def test_prices_follow_the_known_model(frame):
    model = pipeline().fit(frame(COVERS), LOSS)
    prices = endorsement_prices(model, frame(COVERS), ["art", "pool"])
    assert_allclose(prices, np.c_[LOSS * (1 - ART**-2), LOSS * (1 - POOL**-0.5)], atol=1e-9)
    assert list(model[0].get_feature_names_out()) == ["cover", "art_ratio", "pool_ratio"]


def test_an_endorsement_shrunk_to_nothing_is_flagged():
    model = pipeline(rules=[Shrink(["art_ratio"], 9, kind="lasso")]).fit(COVERS, LOSS)
    with pytest.warns(DataWarning, match="no prediction changes without 'art'"):
        assert not endorsement_prices(model, COVERS, ["art"])["art"].any()


def test_an_endorsement_needs_a_base():
    with pytest.raises(ValueError, match="'cover' is 0 in 1 row with 'art'"):
        CoverageRatio("cover", ["art"]).fit_transform({"cover": [0, 0], "art": [0, 5]})


def test_covers_in_an_array_are_priced_by_position():
    covers = np.array([[100.0, 0], [100, 25]])
    model = make_pipeline(CoverageRatio(0, [1]), GLM(features=["x1_ratio"])).fit(covers, [40, 50])
    assert_allclose(endorsement_prices(model, covers, [1])["x1"], [0, 10], atol=1e-6)
