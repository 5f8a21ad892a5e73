import datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from actml.contracts import EarningCurve, earned_premium, gap_severity, loan_balance

# Bowron and Kerper's Table 2: month, balance, three percentages, value, severity, percentage.
TABLE_2 = np.array(
    [
        [1, 10000, 3.1, 3.3, 4.3, 8000, 2500, 3.0],
        [2, 9860, 3.1, 3.2, 4.3, 7840, 2520, 3.0],
        [3, 9720, 3.0, 3.2, 4.2, 7683, 2537, 3.0],
        [4, 9579, 3.0, 3.1, 4.1, 7530, 2549, 3.1],
        [5, 9436, 2.9, 3.1, 4.0, 7379, 2557, 3.1],
        [6, 9293, 2.9, 3.0, 3.9, 7231, 2562, 3.1],
        [7, 9150, 2.8, 3.0, 3.8, 7087, 2563, 3.1],
        [8, 9005, 2.8, 2.9, 3.7, 6945, 2560, 3.1],
        [9, 8859, 2.7, 2.8, 3.6, 6806, 2553, 3.1],
        [10, 8713, 2.7, 2.8, 3.5, 6670, 2543, 3.1],
        [11, 8566, 2.7, 2.7, 3.4, 6537, 2529, 3.0],
        [12, 8418, 2.6, 2.7, 3.3, 6406, 2512, 3.0],
        [13, 8269, 2.6, 2.6, 3.2, 6278, 2491, 3.0],
        [14, 8119, 2.5, 2.6, 3.1, 6152, 2467, 3.0],
        [15, 7969, 2.5, 2.5, 3.0, 6029, 2439, 2.9],
        [16, 7817, 2.4, 2.5, 2.9, 5909, 2409, 2.9],
        [17, 7665, 2.4, 2.4, 2.8, 5790, 2374, 2.9],
        [18, 7511, 2.3, 2.3, 2.7, 5675, 2337, 2.8],
        [19, 7357, 2.3, 2.3, 2.6, 5561, 2296, 2.8],
        [20, 7202, 2.2, 2.2, 2.5, 5450, 2252, 2.7],
        [21, 7046, 2.2, 2.2, 2.4, 5341, 2205, 2.7],
        [22, 6889, 2.1, 2.1, 2.3, 5234, 2155, 2.6],
        [23, 6731, 2.1, 2.1, 2.2, 5129, 2102, 2.5],
        [24, 6573, 2.0, 2.0, 2.1, 5027, 2046, 2.5],
        [25, 6413, 2.0, 2.0, 2.0, 4926, 1987, 2.4],
        [26, 6252, 1.9, 1.9, 1.9, 4828, 1925, 2.3],
        [27, 6091, 1.9, 1.9, 1.8, 4731, 1860, 2.2],
        [28, 5928, 1.8, 1.8, 1.7, 4637, 1792, 2.2],
        [29, 5765, 1.8, 1.7, 1.6, 4544, 1721, 2.1],
        [30, 5600, 1.7, 1.7, 1.5, 4453, 1648, 2.0],
        [31, 5435, 1.7, 1.6, 1.4, 4364, 1571, 1.9],
        [32, 5269, 1.6, 1.6, 1.4, 4277, 1492, 1.8],
        [33, 5102, 1.6, 1.5, 1.3, 4191, 1410, 1.7],
        [34, 4933, 1.5, 1.5, 1.2, 4107, 1326, 1.6],
        [35, 4764, 1.5, 1.4, 1.1, 4025, 1239, 1.5],
        [36, 4594, 1.4, 1.4, 1.0, 3945, 1149, 1.4],
        [37, 4423, 1.4, 1.3, 0.9, 3866, 1057, 1.3],
        [38, 4250, 1.3, 1.3, 0.8, 3788, 962, 1.2],
        [39, 4077, 1.3, 1.2, 0.7, 3713, 865, 1.0],
        [40, 3903, 1.2, 1.1, 0.6, 3638, 765, 0.9],
        [41, 3728, 1.2, 1.1, 0.5, 3566, 662, 0.8],
        [42, 3551, 1.1, 1.0, 0.4, 3494, 557, 0.7],
        [43, 3374, 1.0, 1.0, 0.3, 3424, 450, 0.5],
        [44, 3196, 1.0, 0.9, 0.2, 3356, 340, 0.4],
        [45, 3016, 0.9, 0.9, 0.1, 3289, 228, 0.3],
        [46, 2836, 0.9, 0.8, 0.0, 3223, 113, 0.1],
        [47, 2655, 0.8, 0.8, 0.0, 3159, 0, 0.0],
        [48, 2472, 0.8, 0.7, 0.0, 3095, 0, 0.0],
        [49, 2288, 0.7, 0.7, 0.0, 3033, 0, 0.0],
        [50, 2104, 0.7, 0.6, 0.0, 2973, 0, 0.0],
        [51, 1918, 0.6, 0.5, 0.0, 2913, 0, 0.0],
        [52, 1731, 0.5, 0.5, 0.0, 2855, 0, 0.0],
        [53, 1543, 0.5, 0.4, 0.0, 2798, 0, 0.0],
        [54, 1354, 0.4, 0.4, 0.0, 2742, 0, 0.0],
        [55, 1164, 0.4, 0.3, 0.0, 2687, 0, 0.0],
        [56, 973, 0.3, 0.3, 0.0, 2633, 0, 0.0],
        [57, 781, 0.2, 0.2, 0.0, 2581, 0, 0.0],
        [58, 587, 0.2, 0.2, 0.0, 2529, 0, 0.0],
        [59, 393, 0.1, 0.1, 0.0, 2479, 0, 0.0],
        [60, 197, 0.1, 0.1, 0.0, 2429, 0, 0.0],
    ]
)
BALANCE = loan_balance(10_000, 0.07, 60)
SEVERITY = gap_severity(BALANCE, 8000, depreciation=0.02, deductible=500)
CURVES = [
    EarningCurve(BALANCE),
    EarningCurve.rule_of_78(60),
    EarningCurve.rule_of_78(60, elimination=0.25),
    EarningCurve(SEVERITY),
]
BOOK = {
    "premium": [780.0] * 6,
    "start": ["2024-01-01"] * 5 + ["2024-09-01"],
    "term": [12] * 6,
    "claim": [None, "2024-02-10", None, "2024-07-01", None, None],
    "stop": [None, "2024-03-01", "2024-04-01", None, "2024-07-01", None],
}
EVENTS = {"claimed": "claim", "cancelled": "stop", "refund_curve": EarningCurve.pro_rata}


def test_table_1_has_the_leverage_of_used_prices():
    found = [gap_severity(16_000, 13_000, deductible=500, value_shock=x) for x in (0, 0.1, -0.1)]
    assert_allclose(found, [3500, 2200, 4800])
    assert_array_equal(np.round(np.divide(found[1:], found[0]) - 1, 2), [-0.37, 0.37])
    assert_allclose(gap_severity(16_000, [13_000, 14_300, 11_700], deductible=500), found)


def test_table_2_is_reproduced_in_every_row():
    assert_array_equal(BALANCE.round(), TABLE_2[:, 1])
    assert_array_equal(SEVERITY.round(), TABLE_2[:, 6])
    value = 1e5 - gap_severity(np.full(60, 1e5), 8000, depreciation=0.02)
    assert_array_equal(value.round(), TABLE_2[:, 5])
    for curve, printed in zip(CURVES, TABLE_2[:, [2, 3, 4, 7]].T, strict=True):
        assert_array_equal((100 * curve.incremental).round(1), printed)


def test_the_cumulative_shares_are_those_worked_out_apart():
    assert_allclose([BALANCE.sum(), SEVERITY.sum()], [322_408.99, 83_176.99], atol=0.005)
    wanted = [[0.34304, 0.61955], [0.35738, 0.63607], [0.45797, 0.77681], [0.36652, 0.69803]]
    assert_allclose([curve.earned([12, 24]) for curve in CURVES], wanted, atol=5e-6)


@given(st.integers(1, 120), st.sampled_from([0, 1e-14, 0.01, 0.07, 0.3]))
def test_each_balance_follows_from_the_last_by_one_level_payment(term, rate):
    balance = np.r_[loan_balance(500, rate, term), 0]
    payments = balance[:-1] * (1 + rate / 12) - balance[1:]
    assert balance[0] == 500
    assert_allclose(payments, payments[0], rtol=1e-9)


@given(st.integers(1, 120), st.floats(0, 0.99))
def test_the_rule_of_78_has_its_closed_form_and_elimination_only_speeds_it(n, elimination):
    m, plain = np.arange(n + 1), EarningCurve.rule_of_78(n)
    assert_allclose(plain.unearned(m), (n - m) * (n - m + 1) / (n * (n + 1)), atol=1e-14)
    short = EarningCurve.rule_of_78(n, elimination)
    assert (short.earned(m) >= plain.earned(m) - 1e-14).all()
    assert short.unearned(np.ceil(n * (1 - elimination))) == 0


def test_gap_pays_no_more_than_the_loan_where_the_deductible_exceeds_the_value():
    assert gap_severity(1000, 300, deductible=500) == 1000


def test_claims_and_cancellations_count_from_their_own_dates(frame):
    found = earned_premium(frame(BOOK), "2024-06-30", curve=EarningCurve.rule_of_78, **EVENTS)
    # Six months earn 12 + 11 + ... + 7 = 57 parts of 78, and three earn 33.
    assert_allclose(found["earned"], [570, 780, 195, 570, 570, 0])
    assert_allclose(found["unearned"], [210, 0, 0, 210, 210, 780])
    assert_allclose(found["refunded"], [0, 0, 585, 0, 0, 0])
    assert_allclose(found["refundable"], [390, 0, 0, 390, 390, 780])
    assert_allclose(found["earned_contracts"] * 78, [57, 78, 33, 57, 57, 0])


@given(st.dates(datetime.date(1960, 1, 1), datetime.date(2040, 1, 1)), st.integers(0, 900))
def test_age_is_counted_as_the_calendar_counts_it(start, days):
    end, first = pd.Timestamp(start) + pd.Timedelta(days=days + 1), pd.Timestamp(start)
    marks = [(first + pd.DateOffset(months=k) - first).days for k in range(32)]
    book = {"premium": [24], "start": [start], "term": [24]}
    found = earned_premium(book, end - pd.Timedelta(days=1), curve=EarningCurve.pro_rata(24))
    age = np.interp(days + 1, marks, range(32))
    assert_allclose(found.loc[0, ["age", "earned"]], [age, min(age, 24)])


def test_each_contract_may_have_its_own_curve_term_label_and_time_zone():
    start = pd.to_datetime(["2024-01-01 00:30"] * 3).tz_localize("Asia/Tokyo")
    own = [EarningCurve([3, 1]), EarningCurve([1, 1, 2]), EarningCurve([1, 4])]
    book = pd.DataFrame({"p": 100, "s": start, "n": [2, 3, 2], "own": own, "c": np.nan}, [7, 7, 3])
    value = partial(earned_premium, book, "2024-01-31", premium="p", start="s", term="n")
    assert_allclose(value(curve="own", claimed="c")["earned"], [75, 25, 20])
    assert_allclose(value(curve=EarningCurve.pro_rata)["earned"], [50, 100 / 3, 50])
    assert list(value(curve="own").index) == [7, 7, 3]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"term": -12}, {}, r"'term' is not a whole number of months .* 6 rows \(first: row 0\)"),
        ({"term": 1.5}, {}, "not a whole number of months"),
        ({"term": 1826}, {}, "from 1 to 1200"),
        ({"term": 365}, {}, "is in days, not months"),
        ({"premium": -1}, {}, "'premium' is negative"),
        ({"start": None}, {}, "'start' is missing"),
        ({"start": "01/02/2024"}, {}, "year first"),
        ({"claim": "2023-12-31"}, {}, "'claim' is before the start"),
        ({"stop": "2023-12-31"}, {}, "'stop' is before the start"),
        ({"claim": "2024-10-01"}, {}, "after the cancellation in 3 rows"),
        ({"claim": "2025-02-01", "stop": None}, {}, "after the term in 5 rows"),
        ({}, {"refund_curve": None}, "need a refund_curve"),
        ({}, {"valuation": 2024}, "valuation must hold dates"),
        ({}, {"valuation": None}, "valuation must be one date"),
        ({}, {"curve": EarningCurve.pro_rata(60)}, "lasts 60 months, which is not the term in 6"),
        ({}, {"curve": "rule_of_78"}, "a function of the term"),
        ({}, {"curve": "term"}, "must give each contract an EarningCurve"),
    ],
)
def test_a_faulty_book_is_refused(columns, options, message):
    options = {"valuation": "2024-06-30", "curve": EarningCurve.pro_rata} | EVENTS | options
    with pytest.raises(ValueError, match=message):
        earned_premium(pd.DataFrame(BOOK).assign(**columns), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EarningCurve.pro_rata(-12), "whole number of months from 1 to 1200, not -12"),
        (lambda: EarningCurve.rule_of_78(60, 25), "0.05 for 5%, not 25"),
        (lambda: EarningCurve.rule_of_78(60, 1), "below 1"),
        (lambda: EarningCurve([0, 0]), "all 0"),
        (lambda: EarningCurve([1, -1]), "not negative"),
        (lambda: EarningCurve([1]).earned(-1), "age must be 0 or more"),
        (lambda: EarningCurve(pd.Series([5, 2], pd.Index([1, 3], name="age"))), "every month"),
        (lambda: EarningCurve([1]).earned(np.timedelta64(9, "D")), "not dates or times"),
        (lambda: gap_severity([9, 8], 5, depreciation=0.2), "would be 0.0184 a month"),
        (lambda: loan_balance(1000, 7, 60), "annual_rate must be a fraction"),
        (lambda: gap_severity([9, 8], 5, depreciation=2), "depreciation must be a fraction"),
        (lambda: gap_severity([9, 8], [5, 4], depreciation=0.1), "one first value"),
        (lambda: gap_severity([9, 8], [5]), "one for each balance"),
        (lambda: gap_severity(9, 5, value_shock=-10), "value_shock must be a fraction"),
    ],
)
def test_faulty_terms_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
