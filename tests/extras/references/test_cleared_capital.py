"""Cleared books against a plain NumPy CCP at every date, and the nine-member example in full."""

import numpy as np
import pytest

from engine.valuation import value_portfolio
from tests.engine.cleared import SHOCKS, nine_members
from tests.engine.small_house import SmallHouse, small_book


@pytest.mark.parametrize(("level", "spread"), [(0.7, 0.012), (0.99, 0.012), (0.99, 0)])
def test_capital_and_its_margin_match_a_simulation_from_every_state(level, spread):
    """With no spread nothing is funded, and rare breaches make all of the capital."""
    years, capital, kva = SmallHouse(level, spread=spread).capital_and_margin(200_000, every=12)
    got = value_portfolio(small_book(level, spread=spread, paths=32_768, steps_per_year=12))
    assert got.kva == pytest.approx(kva, rel=0.02, abs=3 * got.standard_errors["kva"])
    profile = np.interp(years, got.profiles["years"], got.profiles["ec"])
    assert profile == pytest.approx(capital, abs=0.05 * capital.max())


def test_a_fund_of_the_emir_minimum():
    house, got = SmallHouse(0.7, "emir"), value_portfolio(small_book(0.7, sizing="emir"))
    assert got.services["CCP"].fund == pytest.approx(house.fund, rel=1e-3)
    assert house.fund < 0.8 * SmallHouse(0.7).fund
    assert got.ccva == pytest.approx(house.cva[0, 7], abs=3 * got.standard_errors["ccva"])


@pytest.mark.parametrize(
    ("level", "cva", "dva", "mva"), [(0.7, 5.286, 1.104, 2.100), (0.95, 0.716, 0.145, 6.799)]
)
def test_the_nine_member_example(level, cva, dva, mva):
    """Its costs stop at the bank's default, nothing is recovered, and its fund is free."""
    got = value_portfolio(nine_members(level, paths=16_384))
    errors, years = got.standard_errors, np.array(got.profiles["years"])
    assert abs(got.ftd_cva - cva) < 0.01 * cva + 3 * errors["ftd_cva"]
    assert abs(got.ftd_dva / 0.6 - dva) < 0.01 * dva + 3 * errors["ftd_dva"] / 0.6
    early, late = (
        np.sum([rates for names, rates in SHOCKS.items() if "BANK" in names], axis=0) / 1e4
    )
    middles = (years[1:] + years[:-1]) / 2
    alive = np.exp(-early * np.minimum(middles, 3) - late * np.maximum(middles - 3, 0))
    on_margin = 1 - got.services["CCP"].fund_mva / got.cmva
    assert on_margin * alive @ -np.diff(got.profiles["mva"]) == pytest.approx(mva, rel=0.01)
