"""Contracts that outlast a year: their earning, their extension, and the insured's credit."""

from actml.contracts._credit import bad_debt_reserve, credit_charge, surety_cost
from actml.contracts._earning import EarningCurve, earned_premium
from actml.contracts._extensions import pro_rata_premium, rate_guarantee, shared_limit_cost
from actml.contracts._gap import gap_severity, loan_balance
from actml.contracts._retro import retro_schedule

__all__ = [
    "EarningCurve",
    "bad_debt_reserve",
    "credit_charge",
    "earned_premium",
    "gap_severity",
    "loan_balance",
    "pro_rata_premium",
    "rate_guarantee",
    "retro_schedule",
    "shared_limit_cost",
    "surety_cost",
]
