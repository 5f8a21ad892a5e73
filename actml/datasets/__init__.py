"""Simulated portfolios, the papers' triangles, and fetchers of public data."""

from actml.datasets._fetch import fetch_fremtpl2, fetch_lgpif
from actml.datasets._homeowners import simulate_homeowners
from actml.datasets._mortality import simulate_mortality
from actml.datasets._portfolio import simulate_portfolio
from actml.datasets._triangles import load_medical_malpractice, load_medina_portfolio

__all__ = [
    "fetch_fremtpl2",
    "fetch_lgpif",
    "load_medical_malpractice",
    "load_medina_portfolio",
    "simulate_homeowners",
    "simulate_mortality",
    "simulate_portfolio",
]
