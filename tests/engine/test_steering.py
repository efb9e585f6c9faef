"""The figures behind management's reports."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from engine.csa import Csa
from engine.hurdle import CapitalProfile, implied_hurdle_rate
from engine.market import Credit
from engine.measures import exposure_measures
from engine.portfolio import Deal
from engine.results import FIGURES
from engine.runoff import project_run_off
from engine.valuation import value_portfolio
from tests.engine.books import book, forward, mixed_book, netting_set, swap, with_market, with_sets

CERTAIN = {"zero_rates": (0, 0), "fx_volatility": 0, "paths": 256}


def profile_of(portfolio):
    result = value_portfolio(portfolio)
    years, ec = result.profiles["years"], result.profiles["ec"]
    return CapitalProfile(years, ec, result.kva, portfolio.hurdle_rate)


@pytest.mark.parametrize("csa", [None, Csa(threshold=1e5, posted_im_level=0.99)])
def test_a_deal_and_its_mirror_leave_the_xvas_where_they_were(csa):
    portfolio = mixed_book()
    client = replace(portfolio.netting_sets["A-1"], csa=csa)
    pair = {
        d: Deal(d, swap(direction=d, maturity="2046-01-05")) for d in ("pay_fixed", "receive_fixed")
    }
    before = value_portfolio(with_sets(portfolio, client))
    after = value_portfolio(with_sets(portfolio, replace(client, deals={**client.deals, **pair})))
    for name in FIGURES:
        assert getattr(after, name) == pytest.approx(getattr(before, name), abs=0.01)


def test_a_wider_bank_spread_never_lowers_the_reserve_on_a_receivable():
    portfolio = book(netting_set("A", forward(100e6, 70e6)), paths=1024)
    results = [
        value_portfolio(
            with_market(portfolio, credit={"BANK": Credit(hazard_rate=h, recovery=0.4)})
        )
        for h in (0, 0.01, 0.0101, 0.05, 0.4)
    ]
    assert len({result.cva for result in results}) == 1
    assert (np.diff([result.ca for result in results]) > 0).all()


@pytest.mark.parametrize("rate", [0.03, 0.2])
def test_the_implied_hurdle_rate_recovers_the_rate_of_a_full_valuation(rate):
    margin = value_portfolio(replace(mixed_book(), hurdle_rate=rate)).kva
    assert implied_hurdle_rate(profile_of(mixed_book()).kva_at, margin) == pytest.approx(
        rate, rel=0.02
    )


def test_kva_along_a_flat_profile_has_a_closed_form():
    flat = CapitalProfile([0, 1, 5], [100, 100, 100], 100 * -math.expm1(-0.5), 0.1)
    assert flat.kva_at(0.3) == pytest.approx(100 * -math.expm1(-1.5))
    assert flat.kva_as_liability() == pytest.approx(50)
    assert implied_hurdle_rate(flat.kva_at, 50) == pytest.approx(math.log(2) / 5)
    assert implied_hurdle_rate(lambda rate: -flat.kva_at(rate), -50) == pytest.approx(
        math.log(2) / 5
    )
    assert [implied_hurdle_rate(flat.kva_at, margin) for margin in (-1, 0, 101)] == [None, 0, None]


@pytest.mark.parametrize("seed", [1, 2])
def test_on_fresh_paths_dividends_average_the_hurdle_on_capital_at_risk(seed):
    portfolio = mixed_book(paths=8192, seed=seed)
    today = value_portfolio(portfolio)
    run_off = project_run_off(portfolio, cet1=5e6 + today.kva, paid_in=5e6)
    assert abs(run_off.earned.mean[-1] - run_off.hurdle.mean[-1]) < 3 * run_off.gap_standard_error
    assert run_off.gap_standard_error < 0.01 * today.kva
    assert run_off.hurdle.mean[-1] == pytest.approx(today.kva, rel=0.03)
    assert (run_off.rc.mean[0], run_off.ec.mean[0]) == pytest.approx((today.ca, today.ec), rel=1e-4)
    assert run_off.rc.mean[-1] == run_off.rm.mean[-1] == 0


def test_paying_the_margin_on_day_one_leaves_nothing_to_absorb_a_loss():
    portfolio = book(netting_set("A", forward(10e6, 8e6)), hazards={"A": 0.05}, **CERTAIN)
    margin = value_portfolio(portfolio).kva
    run_off = project_run_off(portfolio, cet1=2e6 + margin, paid_in=2e6)
    assert run_off.day_one.dividends.mean[0] == pytest.approx(margin)
    assert run_off.sustainable.dividends.mean[0] == pytest.approx(0, abs=0.01)
    year = run_off.years.index(1)
    worst = [policy.cet1.quantiles[0.01][year] for policy in (run_off.sustainable, run_off.day_one)]
    assert worst[0] - worst[1] == pytest.approx(margin, rel=0.1)
    assert run_off.day_one.capital_impaired[year] == pytest.approx(-math.expm1(-0.05), abs=0.004)


def test_an_empty_book_runs_off_to_its_capital():
    run_off = project_run_off(book(paths=64), cet1=120, paid_in=100)
    assert (run_off.sustainable.dividends.mean, run_off.sustainable.cet1.mean) == ([20], [100])


def test_a_receivable_has_a_funding_cost_and_a_payable_a_benefit():
    sets = netting_set("A", forward(10e6, 8e6)), netting_set("B", forward(-10e6, -8e6))
    measures = exposure_measures(book(*sets, **CERTAIN))
    cost = pytest.approx(0.012 * 1e6 * -math.expm1(-0.04 * 5) / 0.04, rel=1e-4)
    assert [(m.fca, m.fba) for m in measures.values()] == [(cost, 0), (0, cost)]


def test_exposure_profiles_of_a_forward_are_options():
    client = netting_set("A", forward(100, 90, 730))
    portfolio = book(client, zero_rates=(0.05, 0.05), fx_volatility=0.25, paths=16384)
    measures = exposure_measures(portfolio, pfe_level=0.9)["A-1"]
    year, normal = measures.years.index(1), NormalDist()
    option = 90 * math.exp(-0.1) * (2 * normal.cdf(0.125) - 1)
    assert (measures.epe[year], measures.ene[year]) == pytest.approx((option, option), rel=0.005)
    quantile = 90 * math.exp(-0.05) * math.expm1(0.25 * normal.inv_cdf(0.9) - 0.25**2 / 2)
    assert measures.pfe[year] == pytest.approx(quantile, rel=0.015)


def test_swap_exposure_just_after_its_payments():
    # Ten years of 365 days from 2026-01-05 end two days before the anniversary.
    annual = {"fixed_frequency": "1Y", "float_frequency": "1Y", "notional": 1e4, "fixed_rate": 0.01}
    product = swap(start="2027-01-03", maturity="2036-01-03", **annual)
    rates = {"EUR": {"mean_reversion": 0.5, "volatility": 0.03}}
    portfolio = book(netting_set("A", product), zero_rates=(0.01, 0), rates=rates, paths=8192)
    measures = exposure_measures(portfolio)["A-1"]
    epe = [measures.epe[measures.years.index(year)] for year in (1, 5, 9)]
    assert epe == pytest.approx([185.8, 207.2, 86.3], rel=0.02)
