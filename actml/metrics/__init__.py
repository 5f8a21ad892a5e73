"""Measures of how well predictions order and price risks, as functions and as scorers.

Losses, predictions and premiums are in one unit: all totals, or all rates with the exposure as
``sample_weight``. The Gini, lift and deviance measures and `actual_expected` also take the columns
of a Dask frame, and leave the rows in their partitions.
"""

from actml.metrics._calibration import actual_expected, actual_expected_table
from actml.metrics._criteria import information_criteria
from actml.metrics._dependence import dependence_ratios
from actml.metrics._deviance import (
    DevianceTest,
    deviance_difference_test,
    deviance_explained,
    mean_deviance,
)
from actml.metrics._experience import experience_table
from actml.metrics._gini import (
    GiniComparison,
    GiniTest,
    compare_gini,
    gini_difference_test,
    gini_index,
    gini_test,
    lorenz_curve,
    normalized_gini,
)
from actml.metrics._lift import double_lift_table, lift_table, local_lift
from actml.metrics._modification import QuintilesTest, efficiency_test, quintiles_test
from actml.metrics._probability_integral import probability_integral
from actml.metrics._scorers import (
    actual_expected_scorer,
    deviance_scorer,
    efficiency_scorer,
    gini_scorer,
    lift_scorer,
    quintiles_scorer,
    spearman_scorer,
)
from actml.metrics._spearman import spearman_correlation

__all__ = [
    "DevianceTest",
    "GiniComparison",
    "GiniTest",
    "QuintilesTest",
    "actual_expected",
    "actual_expected_scorer",
    "actual_expected_table",
    "compare_gini",
    "dependence_ratios",
    "deviance_difference_test",
    "deviance_explained",
    "deviance_scorer",
    "double_lift_table",
    "efficiency_scorer",
    "efficiency_test",
    "experience_table",
    "gini_difference_test",
    "gini_index",
    "gini_scorer",
    "gini_test",
    "information_criteria",
    "lift_scorer",
    "lift_table",
    "local_lift",
    "lorenz_curve",
    "mean_deviance",
    "normalized_gini",
    "probability_integral",
    "quintiles_scorer",
    "quintiles_test",
    "spearman_correlation",
    "spearman_scorer",
]
