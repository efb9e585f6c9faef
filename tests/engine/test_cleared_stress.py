"""A service in the reverse stress, and its members' books in a shocked market."""

import math

import pytest

from engine.market import ZeroCurve
from engine.risk.members import members_values
from engine.risk.reverse import reverse_stress
from engine.valuation import value_portfolio
from tests.engine.books import book, day, forward, swap, with_market
from tests.engine.cleared import joined, own_account

ONE = forward(1e6, 0.9e6, 730)


def house(hazards, **terms):
    """The bank borrows for free. X and Y are short, and Z is long."""
    model = {key: terms.pop(key) for key in ("common_shocks",) if key in terms}
    hazards = dict.fromkeys(("BANK", "X", "Y", "Z"), 0) | hazards
    sizes = {"paths": 1024, "steps_per_year": 2, "zero_rates": (0, 0)}
    portfolio = book(own_account(ONE), hazards=hazards, **sizes, **model)
    positions = {"X": {"f": -30}, "Y": {"f": -10}, "Z": {"f": 40}}
    return joined(portfolio, {"f": ONE}, positions, {"Z": 1}, im_level=0.6, equity=0, **terms)


@pytest.mark.slow
def test_the_worst_scenarios_name_the_members_whose_default_called_the_refill():
    shock = {"names": ["X", "Y"], "hazard_rate": 0.1}
    portfolio = house({"X": 0.1, "Y": 0.1}, common_shocks=[shock])
    found = reverse_stress(portfolio, cet1=1e7, horizon=1, worst=5).depletion
    for scenario in found.worst:
        refills = {(d.name, d.kind, d.service): d.loss for d in scenario.defaults}
        # Nothing else costs anything, and X holds three times what Y does.
        paid = scenario.amount - scenario.reserve_change
        expected = {("X", "member", "CCP"): 0.75 * paid, ("Y", "member", "CCP"): 0.25 * paid}
        assert refills == pytest.approx(expected, rel=1e-4)
    tail = {default.name: default for default in found.tail_defaults}
    assert tail["X"].share == 1
    assert tail["X"].usual_share == pytest.approx(1 - math.exp(-0.1), rel=0.03)


@pytest.mark.slow
def test_the_borrowing_holds_the_margin_and_the_contribution():
    portfolio = house({}, contribution=1234.0)
    funding = reverse_stress(portfolio, cet1=1e7, horizon=1, worst=1).funding
    assert funding.today == pytest.approx(1234)
    # A week on, the calls are met. Their mean is today's, since the dollar is a martingale.
    asked = value_portfolio(portfolio).services["CCP"]
    assert funding.mean[7] == pytest.approx(asked.initial_margin + asked.contribution, rel=0.01)


def test_a_shock_leaves_a_members_running_coupon_as_it_was_fixed():
    """It began 100 days ago, and has one coupon left to fix, from day 81 to day 265."""
    contract = swap(start=day(-100), maturity=day(265), fixed_rate=0.0, notional=1e6)
    portfolio = book(own_account(forward(1e6, 0.8e6)), hazards={"X": 0, "Y": 0}, zero_rates=(0, 0))
    before = joined(portfolio, {"s": contract}, {"X": {"s": 2}, "Y": {"s": -2}}, {"Y": 1})
    after = with_market(before, curves={"EUR": ZeroCurve(zero_rate=0.05)})
    coupon = 1e6 * (math.exp(-0.05 * 81 / 365) - math.exp(-0.05 * 265 / 365))
    banks = 0.9e6 - 0.8e6 * math.exp(-0.25)
    expected = {"X": 2 * coupon, "Y": -2 * coupon - banks}
    assert members_values("CCP", before, after) == pytest.approx(expected)
