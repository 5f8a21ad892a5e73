import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from actml.exceptions import DataWarning
from actml.io import join_claims

claim_lists = st.lists(
    st.tuples(st.integers(0, 7), st.integers(-50, 500), st.sampled_from(["fire", "wind", None])),
    min_size=1,
    max_size=30,
)


@pytest.mark.filterwarnings("ignore::actml.exceptions.DataWarning")
@given(claim_lists, st.sampled_from([None, 100]))
def test_every_amount_is_accounted_for(listed, cap):
    policies = pd.DataFrame({"id": [5, 1, 3, 2]}, index=list("wxyz"))
    claims = pd.DataFrame(listed, columns=["id", "paid", "cause"])
    joined = join_claims(policies, claims, on="id", amount="paid", peril="cause", cap=cap)
    own = [[min(paid, cap or paid) for key, paid, _ in listed if key == i] for i in policies["id"]]
    assert joined.table["loss"].to_dict() == dict(zip("wxyz", map(sum, own), strict=True))
    assert joined.table["claims"].tolist() == list(map(len, own))
    assert joined.table.filter(like="loss_").sum(axis=1).equals(joined.table["loss"])
    amounts = joined.reconciliation["amount"]
    assert amounts[:3].sum() == amounts["listing"] == claims["paid"].sum()
    assert amounts["orphaned"] == joined.orphans["paid"].sum()


def test_keys_match_across_types_and_missing_ones_never_do(frame):
    policies = frame({"id": [7, 7, None], "year": [2020, 2021, 2021]})
    claims = frame({"id": ["7", None], "year": [2021.0, 2021.0], "paid": [10, 99]})
    with pytest.warns(DataWarning, match="1 claim, worth 99.00 of 109.00"):
        assert join_claims(policies, claims, on=["id", "year"], amount="paid").table[
            "loss"
        ].tolist() == [0, 10, 0]


def test_a_duplicate_key_never_doubles_the_money():
    arguments, options = (
        ({"id": [1, 1, 2]}, {"id": [1], "paid": [10]}),
        {"on": "id", "amount": "paid"},
    )
    with pytest.raises(ValueError, match="more than one policy"):
        join_claims(*arguments, **options)
    with pytest.warns(DataWarning, match="2 policies share a key"):
        joined = join_claims(*arguments, duplicates="first", **options)
    assert (joined.table["loss"].tolist(), len(joined.duplicates)) == ([10, 0, 0], 2)


def test_an_existing_column_is_not_overwritten():
    with pytest.raises(ValueError, match="already have 'loss'"):
        join_claims({"id": [1], "loss": [5]}, {"id": [1], "paid": [1]}, on="id", amount="paid")


def test_the_french_files_have_195_orphans(public_file):
    tables = [
        pd.read_csv(public_file(name)) for name in ("fremtpl2_freq.csv.gz", "fremtpl2_sev.csv")
    ]
    with pytest.warns(DataWarning, match="195 claims"):
        table = join_claims(*tables, on="IDpol", amount="ClaimAmount", cap=100_000).table
    assert ((table["ClaimNb"] > 0) & (table["claims"] == 0)).sum() == 9116


def test_an_empty_listing_gives_no_losses():
    joined = join_claims({"id": [1, 2]}, {"id": [], "paid": []}, on="id", amount="paid")
    assert joined.table["loss"].tolist() == [0, 0]
