"""The triangles that the reserving papers print."""

from itertools import product

import numpy as np
import pandas as pd

# Duvall (1992), Table 1, and the last column of Table 2.
_REPORTED = (
    (2897, 5160, 10714, 15228, 16661, 20899, 22892, 23506),
    (4828, 10707, 16907, 22840, 26211, 31970, 32316),
    (5455, 11941, 20733, 30928, 42395, 48377),
    (8732, 18633, 32143, 57196, 61163),
    (11228, 19967, 50143, 73733),
    (8706, 33459, 63477),
    (12928, 48904),
    (15791,),
)
_CLAIMS = (2625, 2846, 3973, 4581, 4921, 4586, 4524, 4879)

# Wright (1992), Tables A.1 to A.3. All three are incremental.
_PAID = (
    (125, 281, 1037, 1543, 1481, 3712, 4459, 3177),
    (43, 486, 1487, 1625, 3882, 6772, 4688),
    (295, 852, 1332, 2592, 6328, 6308),
    (50, 736, 3024, 5961, 8747),
    (213, 620, 2766, 7693),
    (172, 1415, 4680),
    (210, 1355),
    (209,),
)
_CLOSED = (
    (311, 521, 349, 179, 161, 293, 261, 191),
    (391, 529, 271, 178, 303, 367, 240),
    (418, 764, 236, 526, 487, 422),
    (311, 854, 523, 629, 621),
    (294, 1146, 691, 657),
    (332, 1015, 613),
    (406, 907),
    (398,),
)
_NOTIFIED = (
    (1060, 612, 511, 383, -11, 24, 29, 17),
    (1051, 826, 463, 379, 48, 27, 24),
    (1296, 1215, 627, 605, 116, 50),
    (1354, 1372, 790, 695, 249),
    (1382, 1446, 843, 994),
    (1365, 1400, 858),
    (1544, 1241),
    (1594,),
)
_ULTIMATE_CLAIMS = (2664, 2896, 4065, 4771, 5280, 4837, 5169, 6257)
_ULTIMATE_ERRORS = (70, 102, 148, 215, 314, 461, 690, 1097)

# Medina (2011), portfolio X-01, in whole percentages so that halves round as in the paper.
_EXPOSURE = {2004: 198016, 2005: 215837, 2006: 232025, 2007: 225064, 2008: 211560, 2009: 192520}
_SHARE = {1: (17, 8, 7), 2: (23, 14, 10), 3: (12, 5, 4)}  # by territory, then class
_FREQUENCY = 5
_TERRITORY, _CLASS = {1: 150, 2: 100, 3: 80}, {1: 100, 2: 200, 3: 75}
_EMERGING = {12: 50, 24: 30, 36: 20}


def load_medical_malpractice() -> pd.DataFrame:
    """Return Berquist and Sherman's medical malpractice triangle, for 1969 to 1976.

    Case reserves were strengthened late in this period. Amounts are in thousands of dollars.

    Returns
    -------
    DataFrame
        One row for each of 36 cells, by `origin` (accident year) and `age` (months).

        From Duvall: cumulative `reported` losses, and his estimate of each year's `claims`.

        From Wright: `paid_in_period` and `closed_in_period`; his estimate of each year's
        `ultimate_claims` and its standard error, `ultimate_claims_error`; and, by adding up his
        tables, cumulative `paid` losses and the `open_claims` at each valuation.

    References
    ----------
    Berquist and Sherman (1977), "Loss Reserve Adequacy Testing", PCAS LXIV, as printed in
    Duvall (1992), "Testing for Shifts in Reserve Adequacy", Tables 1 and 2, and in Wright (1992),
    "Stochastic Claims Reserving When Past Claim Numbers Are Known", Appendix A; both PCAS LXXIX.

    Examples
    --------
    >>> load_medical_malpractice()[["origin", "age", "reported", "paid", "open_claims"]].head(2)
       origin  age  reported  paid  open_claims
    0    1969   12      2897   125          749
    1    1969   24      5160   406          840
    """
    years = [
        pd.DataFrame(
            {
                "origin": 1969 + i,
                "age": 12 * np.arange(1, len(reported) + 1),
                "reported": reported,
                "claims": _CLAIMS[i],
                "paid": np.cumsum(_PAID[i]),
                "open_claims": np.cumsum(_NOTIFIED[i]) - np.cumsum(_CLOSED[i]),
                "paid_in_period": _PAID[i],
                "closed_in_period": _CLOSED[i],
                "ultimate_claims": _ULTIMATE_CLAIMS[i],
                "ultimate_claims_error": _ULTIMATE_ERRORS[i],
            }
        )
        for i, reported in enumerate(_REPORTED)
    ]
    return pd.concat(years, ignore_index=True)


def load_medina_portfolio() -> pd.DataFrame:
    """Return Medina's simulated portfolio X-01, for 2004 to 2009.

    The counts are rounded expectations, with no noise and no trend. The base frequency is 0.05;
    territories 1 to 3 have relativities 1.5, 1 and 0.8, and classes 1 to 3 have 1, 2 and 0.75;
    50%, 80% and 100% of claims have emerged by 12, 24 and 36 months.

    Returns
    -------
    DataFrame
        135 rows, by `origin`, `age`, `territory` and `driver_class`, with the rating cell's
        `exposure` and its cumulative `claims`.

    References
    ----------
    Medina (2011), "Towards Multivariate Ratemaking: Claim Frequency Analysis Examples", CAS
    E-Forum, Winter 2011.

    Examples
    --------
    >>> load_medina_portfolio().head(2)
       origin  age territory driver_class  exposure  claims
    0    2004   12         1            1     33663    1262
    1    2004   24         1            1     33663    2019
    """
    rows = []
    for year, territory, driver_class in product(_EXPOSURE, _TERRITORY, _CLASS):
        exposure = _round(_EXPOSURE[year] * _SHARE[territory][driver_class - 1], 100)
        expected, claims = exposure * _FREQUENCY * _TERRITORY[territory] * _CLASS[driver_class], 0
        for age, share in _EMERGING.items():
            claims += _round(expected * share, 100**4)
            if year + age // 12 - 1 <= max(_EXPOSURE):
                rows.append((year, age, str(territory), str(driver_class), exposure, claims))
    columns = ["origin", "age", "territory", "driver_class", "exposure", "claims"]
    return pd.DataFrame(rows, columns=columns)


def _round(numerator: int, denominator: int) -> int:
    """Divide, with halves rounded up."""
    return (2 * numerator + denominator) // (2 * denominator)
