"""Rates are zero and the bank borrows for free, so that each answer is plain arithmetic."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from engine.compute.backend import backend_named
from engine.csa import Csa
from engine.portfolio import Margin
from engine.risk.reverse import reverse_stress
from engine.risk.reverse_market import market_levels
from engine.run import Run
from tests.engine.books import TODAY, book, cds, forward, index_swap, netting_set, swap


def plain(*sets, hazards, fx_volatility=0.0, **model):
    terms = {"paths": 1024, "steps_per_year": 2, "zero_rates": (0, 0)} | model
    return book(*sets, hazards={"BANK": 0} | hazards, fx_volatility=fx_volatility, **terms)


def owing(client, amount, days=730, **terms):
    return netting_set(client, forward(2e6, 1.8e6 - amount, days), **terms)


def reversed_(portfolio, cet1=1e7, horizon=1, worst=3):
    return reverse_stress(portfolio, cet1=cet1, horizon=horizon, worst=worst)


def assert_chance(found, exact):
    assert 0 < found.standard_error < 0.2 * exact
    assert abs(found.chance - exact) < 4 * found.standard_error


def test_the_worst_is_the_default_of_both_clients_less_the_reserves_that_it_frees():
    sets = owing("A", 1e6), owing("B", 5e5)
    shock = {"names": ["A", "B"], "hazard_rate": 0.02}
    found = reversed_(plain(*sets, hazards={"A": 0.1, "B": 0.2}, common_shocks=[shock]), cet1=5e5)
    reserves = 6e5 * (1 - math.exp(-0.2)) + 3e5 * (1 - math.exp(-0.4))
    both = 1 - math.exp(-0.1) - math.exp(-0.2) + math.exp(-0.28)
    assert len(found.depletion.worst) == 3
    for scenario in found.depletion.worst:
        assert scenario.amount == pytest.approx(9e5 - reserves)
        assert scenario.reserve_change == pytest.approx(-reserves)
        assert {d.name: d.loss for d in scenario.defaults} == pytest.approx({"A": 6e5, "B": 3e5})
        assert scenario.years == max(d.years for d in scenario.defaults) <= 1
        assert scenario.market == []
        assert_chance(scenario.chance, both)
    # Alone, A costs less than 600,000 less its own reserve, which is below the 500,000.
    assert_chance(found.exhausted, both)
    tail = {d.name: d for d in found.depletion.tail_defaults}
    assert (tail["A"].share, tail["B"].share) == (1, 1)
    assert tail["A"].usual_share == pytest.approx(1 - math.exp(-0.1), rel=0.02)


@pytest.mark.parametrize(("horizon", "reached"), [(0.25, 91 / 365), (1.5, 1.5), (30, 2)])
@pytest.mark.slow
def test_the_chance_grows_with_the_horizon_until_the_book_ends(horizon, reached):
    found = reversed_(plain(owing("A", 1e6), hazards={"A": 0.1}), horizon=horizon)
    assert found.years[-1] == pytest.approx(reached, abs=0.003)
    assert_chance(found.depletion.worst[0].chance, 1 - math.exp(-0.1 * found.years[-1]))
    assert found.shortfall.chance == found.exhausted.chance == 0


@pytest.mark.slow
def test_the_most_funding_is_needed_where_the_dollar_is_highest():
    found = reversed_(plain(owing("A", 0), hazards={"A": 0}, fx_volatility=0.2, paths=2048))
    assert found.depletion.worst == []
    funding, times = found.funding, np.array(found.years)
    for scenario in (*funding.worst, *funding.one_in.values()):
        [dollar] = scenario.market
        assert (dollar.factor, dollar.today) == ("fx:USD", 0.9)
        assert scenario.amount == pytest.approx(2e6 * dollar.level - 1.8e6, rel=1e-5)
    amounts = [scenario.amount for scenario in funding.worst]
    assert amounts == sorted(set(amounts), reverse=True)
    assert funding.tail_market[0].deviations > 2

    steps = 0.2 * np.sqrt(np.diff(times))
    moves = np.random.default_rng(1).standard_normal((100_000, len(steps))) * steps - steps**2 / 2
    peaks = 1.8e6 * np.expm1(moves.cumsum(axis=1).max(axis=1))
    assert_chance(funding.one_in[20].chance, (peaks >= funding.one_in[20].amount).mean())


def test_a_default_needs_funding_if_the_bank_owed_the_client():
    """What the bank owes B funds what A owes it. The reserve and the capital are both zero."""
    found = reversed_(plain(owing("A", 1e6), owing("B", -7e5), hazards={"A": 0, "B": 0.2}))
    worst = found.funding.worst[0]
    assert (found.funding.today, worst.amount) == pytest.approx((3e5, 1e6))
    assert [(d.name, d.loss, d.years) for d in worst.defaults] == [("B", 0, worst.years)]
    assert_chance(worst.chance, 1 - math.exp(-0.2))


@pytest.mark.parametrize("funding", ["unsecured", "specialist_lender"])
@pytest.mark.slow
def test_all_the_initial_margin_posted_is_borrowed(funding):
    csa = Csa(posted_im_level=0.99, im_funding=funding)
    margined = owing("A", 0, csa=csa, margin_period_days=14)
    found = reversed_(plain(margined, hazards={"A": 0}, fx_volatility=0.1, paths=2048))
    deviation = 0.1 * math.sqrt(14 / 365)
    quantile = -1.8e6 * math.expm1(NormalDist().inv_cdf(0.01) * deviation - deviation**2 / 2)
    assert found.funding.mean[-1] == pytest.approx(quantile, rel=0.05)


def test_a_close_out_in_hand_costs_nothing_beyond_its_reserve():
    margin = Margin(initial_posted={"EUR": 5e4})
    failed = owing("A", 1e6, defaulted_on=TODAY, margin_period_days=14, margin=margin)
    found = reversed_(plain(failed, hazards={}))
    assert found.depletion.worst == []
    assert (found.funding.worst[0].amount, found.funding.mean[-1]) == (5e4, 0)


@pytest.mark.slow
def test_the_default_of_a_reference_name_needs_funding_while_protection_is_owed():
    """Protection that is sold for nothing is a debt, which funds the bank until it is paid."""
    sold = cds(direction="sell_protection", spread=0, maturity="2027-12-20")
    over = cds(reference="S", spread=0, notional=1, maturity="2026-03-20")
    sets = owing("A", 1e6), netting_set("B", sold, over)
    cir = {"S": {"mean_reversion": 0.5, "volatility": 0.1}}
    found = reversed_(plain(*sets, hazards={"A": 0, "B": 0, "R": 0.2, "S": 0.2}, credit=cir))
    worst = found.funding.worst[0]
    assert worst.amount == pytest.approx(1e6, rel=1e-5)
    assert ("R", "reference", worst.years, 0, None) in worst.defaults
    assert [move.factor for move in worst.market] == ["credit:S"]
    assert_chance(worst.chance, 1 - math.exp(-0.2))
    tail = {d.name: d for d in found.funding.tail_defaults}
    assert tail["R"].share == 1
    assert tail["R"].usual_share == worst.chance.chance
    # Once its swap has matured, a name's default is no part of the story.
    many = reversed_(plain(*sets, hazards={"R": 0.2, "S": 2}), worst=50).funding.worst
    listed = [default for scenario in many for default in scenario.defaults]
    assert 0 < max(d.years for d in listed if d.name == "S") < 0.3


def test_market_levels_have_their_closed_form_moments():
    rates = {"EUR": {"mean_reversion": 0.1, "volatility": 0.01}}
    cir = {"A": {"mean_reversion": 0.5, "volatility": 0.1}}
    sets = netting_set("A", swap(maturity="2028-01-05"), index_swap(maturity="2028-01-05"))
    run = Run(book(sets, rates=rates, credit=cir, paths=4096), backend_named("cpu"))
    nodes = int(np.searchsorted(run.world.grid.times, 1.0)) + 1
    levels = dict(market_levels(run, nodes))
    today = {name: own[0, 0] for name, own in levels.items()}
    assert today == pytest.approx({"rate:EUR": 0.02, "asset:IDX": 100, "credit:A": 0.012})
    rate, index, spread = (levels[name][-1] for name in ("rate:EUR", "asset:IDX", "credit:A"))
    reach, variance = (1 - math.exp(-0.5)) / 0.1, 1e-4 * (1 - math.exp(-0.2)) / 0.2
    assert rate.std() == pytest.approx(reach / 5 * math.sqrt(variance), rel=0.01)
    drift = 1e-4 / 2 * ((1 - math.exp(-0.1)) / 0.1) ** 2
    assert rate.mean() == pytest.approx(
        0.02 + (reach * drift + reach**2 * variance / 2) / 5, abs=1e-5
    )
    assert index.mean() == pytest.approx(100 * math.exp(0.12), rel=0.002)
    assert spread.std() == pytest.approx(
        0.6 * math.sqrt(0.02 * 0.01 * (1 - math.exp(-1))), rel=0.03
    )
