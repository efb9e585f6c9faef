"""Cleared books, against closed forms, a plain NumPy CCP and the recomputed nine-member example."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from engine import gathering
from engine.allocation import allocate
from engine.caching.cache import Cache
from engine.clearing.house import House
from engine.compute.backend import Cpu, cpu
from engine.csa import Csa
from engine.margin_calls import margin_due
from engine.market import Credit
from engine.options import Options
from engine.portfolio import Margin, NettingSet
from engine.run import Run
from engine.valuation import value_portfolio
from tests.engine.books import (
    book,
    day,
    forward,
    index_swap,
    netting_set,
    swap,
    with_market,
    with_sets,
)
from tests.engine.cleared import joined, mixed_cleared_book, nine_members, own_account
from tests.engine.small_house import DAYS, UNIT, UNITS, VOLATILITY, SmallHouse, small_book
from tests.engine.test_caching import cached, profiled  # noqa: F401


def near(valuation, figure, expected, bias=0.0):
    slack = bias * abs(expected) + 3 * valuation.standard_errors[figure]
    return abs(getattr(valuation, figure) - expected) <= slack


def with_service(portfolio, **changes):
    return replace(portfolio, services={"CCP": replace(portfolio.services["CCP"], **changes)})


def quick(**model):
    return mixed_cleared_book(**{"paths": 256, "steps_per_year": 1} | model)


def test_the_nine_member_example():
    """Its costs stop at the bank's default, and its estate recovers nothing."""
    got = value_portfolio(nine_members(paths=2048))
    assert got.services["CCP"].initial_margin == pytest.approx(127.75, rel=0.003)
    assert near(got, "ftd_cva", 5.286, bias=0.01)
    assert near(got, "ftd_dva", 0.6 * 1.104, bias=0.01)


@pytest.fixture(scope="module")
def small():
    return SmallHouse(0.8), value_portfolio(small_book(0.8, paths=2048))


def test_todays_calls_are_those_of_the_closed_form(small):
    house, got = small[0], small[1].services["CCP"]
    expected = house.margins[0], house.fund, house.contribution, house.equity
    assert (got.initial_margin, got.fund, got.contribution, got.equity) == pytest.approx(
        expected, rel=1e-3
    )


def test_ccva_cmva_and_capital_match_a_plain_simulation(small):
    house, got = small
    assert near(got, "ccva", house.cva[0, 7], bias=0.005)
    assert near(got, "cmva", house.mva[0, 7], bias=0.002)  # Nothing is posted on the first day.
    assert near(got, "ec", house.capital(0, 7, np.random.default_rng(1), 200_000), bias=0.03)
    assert (got.cva, got.mva) == (got.ccva, got.cmva)


def test_the_trading_loss_has_a_mean_of_zero_at_every_date():
    gathered = gathering.gather(small_book(0.8, paths=2048), Options())
    left = np.array([at.surprise.reshape(-1, 2048).mean(axis=0) for at in gathered.sweep()[1]])
    loss = left[-1] - left[:-1]
    assert (np.abs(loss.mean(axis=1)) < 4 * loss.std(axis=1) / math.sqrt(2048) + 1e-3).all()
    assert loss[0].std() > 1000


def test_a_member_in_close_out_is_reserved_for_until_its_loss_is_allocated():
    """No one else can default, so the reserve is a call on its gap."""
    portfolio = small_book(0.7, equity=0, paths=8192, steps_per_year=1, common_shocks=())
    safe = {name: Credit(hazard_rate=0, recovery=0.4) for name in "XYZ"}
    portfolio, house = with_market(portfolio, credit=safe), SmallHouse(0.7)
    assert value_portfolio(with_service(portfolio, closed_out=("X",))).ccva == 0
    portfolio = with_service(portfolio, in_default={"X": day(-3)}, contribution=30_000)
    got = value_portfolio(portfolio)
    cover = house.margins[1] * (1 + house.fund / house.margins.sum())
    strike, gap = 1 + cover / (-UNITS[1] * UNIT), VOLATILITY * math.sqrt(DAYS / 365)
    upper, chance = gap / 2 - math.log(strike) / gap, NormalDist().cdf
    call = -UNITS[1] * UNIT * (chance(upper) - strike * chance(upper - gap))
    others = house.fund * house.margins[2:].sum() / house.margins.sum()
    assert near(got, "ccva", call * 30_000 / (30_000 + others))
    years, reserve = (np.array(got.profiles[key]) for key in ("years", "cva"))
    assert reserve[years < 6.5 / 365] == pytest.approx(got.ccva)
    assert not reserve[years > 7.5 / 365].any()


def test_ending_its_deals_does_not_free_the_bank_of_a_default_that_has_happened():
    portfolio = with_service(quick(), in_default={"X": day(-20)}, contribution=2000)
    portfolio = replace(portfolio, netting_sets={"CCP": own_account()})
    got = value_portfolio(portfolio)
    assert got.netting_sets["CCP"].cva == got.ccva > 0
    assert allocate(portfolio).deals == {}
    assert value_portfolio(with_service(portfolio, contribution=0)).ccva == 0


def test_the_ccps_equity_shields_the_bank_until_it_is_used():
    portfolio = small_book(0.7, equity=1e9, paths=256)
    assert value_portfolio(portfolio).ccva == 0
    spent = value_portfolio(with_service(portfolio, equity_used=1e9))
    years, reserve = (np.array(spent.profiles[key]) for key in ("years", "cva"))
    bare = value_portfolio(small_book(0.7, equity=0, paths=256))
    assert spent.services["CCP"].equity == 0
    assert not reserve[years >= 1].any()
    assert spent.ccva == pytest.approx(bare.ccva - np.interp(1, years, bare.profiles["cva"]))


def test_a_cleared_clients_deals_net_to_nothing_and_cost_margin_while_it_lives():
    terms = {"margin_period_days": 10, "csa": Csa(received_im_level=0.9)}
    client = netting_set("A", forward(1e6, 0.7e6, 730), **terms)
    bilateral = book(client, hazards={"A": 0.2, "X": 0}, zero_rates=(0, 0), paths=1024)
    cleared = with_sets(bilateral, replace(client, cleared_at="CCP"))
    got = value_portfolio(joined(cleared, {}, {"X": {}}, margin_period_days=5))
    service, sets = got.services["CCP"], got.netting_sets
    assert (got.mtm, sets["A-1"].mtm, sets["CCP/clients"].mtm) == pytest.approx((0, 2e5, -2e5))
    assert got.profiles["mtm"] == pytest.approx(np.zeros(len(got.profiles["mtm"])), abs=1000)
    assert got.ccva == service.client_cva == value_portfolio(bilateral).cva
    # The mirror is short the dollars, so it owes when they rise.
    gap = 0.15 * math.sqrt(5 / 365)
    margin = 9e5 * math.expm1(gap * NormalDist().inv_cdf(0.99) - gap**2 / 2)
    assert service.client_initial_margin == pytest.approx(margin, rel=1e-3)
    years = (math.exp(-0.2 / 365) - math.exp(-0.4)) / 0.2
    assert sets["CCP/clients"].mva == pytest.approx(0.012 * margin * years, rel=0.005)


def test_the_two_accounts_are_not_netted_and_the_others_take_only_the_net():
    client = netting_set("A", forward(1e6, 0.7e6, 365), cleared_at="CCP")
    portfolio = book(client, own_account(forward(1e6, 0.7e6, 365)), hazards={"A": 0, "X": 0.1})
    got = value_portfolio(joined(portfolio, {}, {"X": {}}))
    service = got.services["CCP"]
    assert min(service.initial_margin, service.client_initial_margin) > 30_000
    assert service.contribution == pytest.approx(service.fund)
    assert got.netting_sets["CCP"].cva == 0


def test_margin_is_breached_as_often_as_its_level_says():
    run = Run(mixed_cleared_book(paths=4096), cpu())
    house = House(run.world, run.services["service:CCP"], run.learner("test"))
    steps = range(int(np.searchsorted(house.grid.times, 2.9)))
    breaches = house.owed(steps) > house.margins(steps)
    assert breaches.mean(axis=(0, 2)) == pytest.approx(np.full(6, 0.05), abs=0.003)


def test_a_book_whose_slopes_cancel_is_margined_for_its_curvature():
    """The plain quantile, on many more paths, is what a bilateral set with the same deals posts."""
    hedge = swap(direction="receive_fixed", notional=1.8e7, maturity="2031-01-05")
    account = own_account(swap(), hedge, margin_period_days=5)
    portfolio = with_sets(mixed_cleared_book(paths=4096), account)
    bilateral = replace(account, cleared_at=None, csa=Csa(posted_im_level=0.95))
    got, expected = (margin_due(s, portfolio).initial_posted_required for s in (account, bilateral))
    assert got == pytest.approx(expected, rel=0.1)


def test_actual_balances_are_funded_until_the_next_call():
    bare, margin = quick(credit={}), Margin({"EUR": -5e6}, initial_posted={"EUR": 3e6})
    funded = with_sets(bare, replace(bare.netting_sets["CCP"], margin=margin))
    before, after = map(value_portfolio, (bare, with_service(funded, contribution=1e6)))
    a_day = 0.012 / 365
    assert after.cmva - before.cmva == pytest.approx(4e6 * a_day)
    assert after.services["CCP"].fund_mva - before.services["CCP"].fund_mva == pytest.approx(
        1e6 * a_day
    )
    assert 4e6 * a_day < after.fva_gross - before.fva_gross <= 5.001e6 * a_day
    assert after.netting_sets["CCP"].funded_margin == 3e6


def test_the_margin_due_is_the_valuations():
    portfolio, held = quick(), Margin({"EUR": 1000.0})
    got, clients = value_portfolio(portfolio), NettingSet("CCP/clients", "CCP", cleared_at="CCP")
    required = got.services["CCP"].initial_margin, got.services["CCP"].client_initial_margin
    for account, margin in zip((portfolio.netting_sets["CCP"], clients), required, strict=True):
        due = margin_due(replace(account, margin=held), portfolio)
        assert due.initial_posted_required == pytest.approx(margin)
        assert due.variation_call == pytest.approx(got.netting_sets[account.name].mtm - 1000)


def test_a_contract_needs_no_past_fixing_and_may_have_matured():
    past = {"start": day(-400)}
    contracts = {"a": swap(**past), "b": index_swap(**past), "c": swap(**past, maturity=day(-30))}
    positions = {"A": dict.fromkeys(contracts, 1), "X": dict.fromkeys(contracts, -1)}
    both = value_portfolio(joined(quick(), contracts, positions))
    positions = {name: held | {"c": 0} for name, held in positions.items()}
    assert both.ccva == value_portfolio(joined(quick(), contracts, positions)).ccva > 0


def test_a_service_that_is_not_used_moves_nothing():
    plain = book(netting_set("A", forward(1e6, 0.8e6, 200)), paths=256)
    before = value_portfolio(plain)
    after = value_portfolio(joined(with_sets(plain, own_account()), {}, {"A": {}}))
    assert (after.batches, after.profiles) == (before.batches, before.profiles)
    assert after.inputs != before.inputs


def test_shares_sum_to_the_book_and_margin_goes_by_the_size_of_a_deal():
    deals = (forward(n * 1e6, n * 9e5, 365) for n in (3, -1))
    portfolio = with_sets(quick(), own_account(*deals))
    got, shares = value_portfolio(portfolio), allocate(portfolio)
    for figure in ("cva", "fva", "mva", "kva"):
        total = sum(getattr(share, figure) for share in shares.deals.values())
        assert total == pytest.approx(getattr(got, figure))
    assert shares.netting_sets.keys() == got.netting_sets.keys()
    long, hedge = shares.deals["CCP/1"], shares.deals["CCP/2"]
    assert (long.cva, long.mva) == pytest.approx((-3 * hedge.cva, -3 * hedge.mva), rel=1e-4)
    assert shares.deals["A-1/1"].mva > got.netting_sets["CCP/clients"].mva > 0


def test_the_cache_redoes_a_service_only_when_something_in_it_changes(profiled):  # noqa: F811
    cache, portfolio, service = Cache(), quick(paths=64), "service:CCP"
    riskier = Credit(hazard_rate=0.07, recovery=0.4)
    client = replace(portfolio.netting_sets["A-1"], defaulted_on=day(0))
    changes = [
        (lambda p: p, ["client:A", "client:B", service]),
        (lambda p: with_market(p, credit={"B": riskier}), ["client:B"]),
        (lambda p: with_market(p, credit={"Z": riskier}), [service]),
        (lambda p: with_service(p, in_default={"Y": day(0)}), [service]),
        (lambda p: with_sets(p, own_account(swap())), [service]),
        (lambda p: with_sets(p, client), ["close-out:A-1", service]),
    ]
    for change, redone in changes:
        portfolio = change(portfolio)
        assert cached(portfolio, cache, profiled) == redone


def test_a_pooled_service_can_be_taken_out_again(profiled):  # noqa: F811
    larger = (netting_set(f"C{n}", forward(1e7, 5e6, 30)) for n in range(16))
    small = own_account(forward(1e5, 9e4, 60))
    portfolio = book(*larger, small, hazards={"X": 0.05}, paths=64)
    portfolio, cache = joined(portfolio, {}, {"X": {}}, im_level=0.7), Cache()
    assert "service:CCP" not in gathering.gather(portfolio, Options()).population.named
    cached(portfolio, cache, profiled)
    changed = with_sets(portfolio, own_account(forward(2e5, 18e4, 60)))
    assert set(cached(changed, cache, profiled)) == {"service:CCP"}


def test_one_thread_and_three_give_the_same_bits(monkeypatch):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(gathering, "backend_named", lambda _, n=threads: Cpu(n))
        results.append(value_portfolio(quick(paths=2100, default_draws=1)))
    assert results[0] == results[1]
