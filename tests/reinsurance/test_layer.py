"""A layer's terms, as typed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from actml.reinsurance import Layer

AMOUNTS = st.integers(1, 10**9).map(lambda x: x / 4)


@pytest.mark.parametrize(
    ("text", "terms", "cover"),
    [
        ("1.1m xs 250k", {}, np.inf),
        (" 1,100,000 XS 250,000, AAD 1e5 ", {"aggregate_deductible": 1e5}, np.inf),
        ("1.1 m x 0.25m 1@free 2 @ 50%", {"reinstatements": [0, 0.5, 0.5]}, 4.4e6),
        ("1100000xs250000 0@0%", {"reinstatements": []}, 1.1e6),
        ("1.1m xs 250k 1@100% aal 2m", {"reinstatements": [1], "aggregate_limit": 2e6}, 2e6),
    ],
)
def test_a_layer_is_read_as_a_broker_writes_it(text, terms, cover):
    assert Layer.parse(text) == Layer(limit=1.1e6, retention=2.5e5, **terms)
    assert Layer.parse(text).annual_cover == cover


@given(AMOUNTS.filter(lambda x: x < 1e7), st.lists(st.sampled_from([0, 0.125, 1]), max_size=4))
def test_a_layer_reads_back_what_it_writes(size, prices):
    layer = Layer(limit=size, retention=2 * size, aggregate_deductible=size, reinstatements=prices)
    assert Layer.parse(str(layer)) == layer


@pytest.mark.parametrize(
    "text",
    [
        *("1m", "1,5m xs 1m", "1m xs 1,5m", "1m xs 1.000.000", "1m xs 1 000 000", "-1m xs 1m"),
        *("1m xs 1m 1@100", "1m xs 1m aad 1m aad 2m", "unlimited xs 5m", "1m xs 0,500"),
    ],
)
def test_what_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match=r"cannot read .* write a layer like"):
        Layer.parse(text)


def test_terms_that_contradict_are_refused():
    with pytest.raises(ValueError, match="more than the 2,000,000 that its reinstatements allow"):
        Layer.parse("1m xs 1m aal 3m 1@100%")
    with pytest.raises(ValueError, match="such as 1 for 100%"):
        Layer(limit=1, retention=1, reinstatements=[100])
