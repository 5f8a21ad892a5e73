"""Work on Dask partitions never pairs two makings of the same rows."""

import dask
import dask.dataframe as dd
import pandas as pd
import pytest

from actml._parts import partitions


@pytest.fixture
def parts():
    with dask.config.set(scheduler="synchronous"):
        yield partitions(x=dd.from_pandas(pd.Series([1, 2, 3, 4]), npartitions=2))


def test_a_step_that_two_others_share_runs_once(parts):
    calls = []
    totals = parts.map(lambda own: calls.append(1) or own[0].sum())
    doubled, squared = totals.map(lambda x: 2 * x), totals.map(lambda x: x**2)
    assert doubled.gather(lambda *pair: pair, squared) == [(6, 9), (14, 49)]
    assert len(calls) == 2


def test_kept_parts_cannot_meet_their_source(parts):
    with pytest.raises(RuntimeError, match="different sources"):
        parts.map(lambda *pair: pair, parts.keep())
