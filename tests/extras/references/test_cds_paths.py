"""Credit default swaps on the paths, against closed forms and plain quadrature."""

import datetime as dt
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from engine.allocation import allocate
from engine.caching.cache import Cache
from engine.clean import clean_values
from engine.compute.backend import cpu
from engine.contingent.credit.reference import ShockPaths
from engine.csa import Csa
from engine.exposure.client import Fate
from engine.exposure.collateral import exposure_of
from engine.margin_calls import margin_due
from engine.market import Credit
from engine.measures import exposure_measures
from engine.options import Options
from engine.portfolio import Margin
from engine.products.protection import CreditEvent
from engine.run import Run
from engine.runoff import project_run_off
from engine.shocks import shocks_of
from engine.simulation.draws import batch_means
from engine.simulation.grid import AFTER
from engine.valuation import value_portfolio
from tests.engine.books import TODAY, book, cds, day, netting_set, swap, with_market, with_sets

CIR = {"mean_reversion": 0.4, "volatility": 0.15}
HULL_WHITE = {"mean_reversion": 0.05, "volatility": 0.012}
SELLER, NAME, JOINT, PROTECTION, YEARS = 0.03, 0.05, 0.01, 600_000, 1095 / 365


def within_errors(samples, expected):
    batches = batch_means(cpu(), samples)
    return abs(batches.mean() - expected) <= 3 * batches.std(ddof=1) / math.sqrt(32)


def margined(portfolio):
    """With variation margin at today's value."""
    for own in portfolio.netting_sets.values():
        held = Margin({"EUR": sum(clean_values(own, portfolio).values())})
        portfolio = with_sets(portfolio, replace(own, csa=Csa(), margin=held))
    return portfolio


def wrong_way(days=0, joint=JOINT, names=("A", "R"), bank=0.0, **terms):
    """Free protection, and nothing random but the defaults."""
    product = cds(spread=0, maturity=day(1095), calendar="none", **terms)
    portfolio = book(
        netting_set("A", product, margin_period_days=days),
        hazards={"A": SELLER, "R": NAME, "BANK": bank},
        zero_rates=(0, 0),
        paths=16_384,
        steps_per_year=6,
        common_shocks=[{"names": names, "hazard_rate": joint}] if joint else [],
    )
    return margined(portfolio)


def losses(now, until, days, joint):
    """The chance that the protection is lost at each time, given both alive now; and the loss."""
    edges = np.linspace(now, min(until, YEARS), 1001)
    times = (edges[1:] + edges[:-1]) / 2
    late = -np.expm1(-NAME * np.minimum(days / 365, YEARS - times))
    both = np.exp(-(SELLER + NAME - joint) * (times - now))
    unmargined = PROTECTION * np.exp(-NAME * (YEARS - times))
    return (joint + (SELLER - joint) * late) * both * np.diff(edges), 0.6 * unmargined


def cva(now, days, joint):
    return float(np.dot(*losses(min(now, YEARS), YEARS, days, joint)))


def capital(now, days, joint):
    """The tail holds every loss, and then years in which both names live."""
    odds, loss = losses(now, now + 1, days, joint)
    tail = odds @ loss + (0.025 - odds.sum()) * cva(now + 1, days, joint)
    return tail / 0.025 - cva(now, days, joint)


def test_cva_of_a_joint_default_under_a_full_csa():
    rate = SELLER - JOINT
    expected = (
        0.6 * PROTECTION * JOINT * math.exp(-NAME * YEARS) * -math.expm1(-rate * YEARS) / rate
    )
    assert cva(0, 0, JOINT) == pytest.approx(expected)
    assert value_portfolio(wrong_way(joint=0)).cva == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("days", "joint"), [(0, JOINT), (14, JOINT), (60, 0)])
def test_the_jump_reaches_cva_ec_and_kva(days, joint):
    found = value_portfolio(wrong_way(days, joint))
    times = (np.arange(300) + 0.5) * YEARS / 300
    alive = np.exp(-(0.1 + SELLER + NAME - joint) * times)
    kva = 0.1 * YEARS * np.mean(alive * [capital(t, days, joint) for t in times])
    expected = {"cva": cva(0, days, joint), "ec": capital(0, days, joint), "kva": kva}
    for name, figure in expected.items():
        assert getattr(found, name) == pytest.approx(figure, abs=3 * found.standard_errors[name])


def test_protection_sold_on_a_name_that_dies_with_the_bank_is_dva():
    portfolio = wrong_way(names=("BANK", "R"), bank=0.02, direction="sell_protection")
    found, rate = value_portfolio(portfolio), SELLER + 0.02 - JOINT
    expected = (
        0.6 * PROTECTION * JOINT * math.exp(-NAME * YEARS) * -math.expm1(-rate * YEARS) / rate
    )
    assert found.ftd_dva == pytest.approx(expected, abs=3 * found.standard_errors["ftd_dva"])
    assert found.cva == pytest.approx(0, abs=1)


def test_one_shock_kills_the_name_for_all_who_sold_it():
    portfolio = wrong_way(names=("A", "B", "R"))
    other = replace(portfolio.netting_sets["A-1"], name="B-1", counterparty="B")
    credit = {
        "B": Credit(hazard_rate=JOINT, recovery=0.4),
        "A": Credit(hazard_rate=JOINT, recovery=0.4),
    }
    run = Run(with_market(with_sets(portfolio, other), credit=credit), cpu())
    first, second = (run.profile(key).default_loss for key in run.clients)
    assert (first > 0).mean() > 0.02
    assert np.array_equal(first, second)


def test_a_swap_on_a_client_dies_with_it_in_the_first_draw():
    run = Run(wrong_way(joint=0), cpu())
    position = run.positions["A-1"]
    value = exposure_of(run.world, position, run.learner("A")).value[20, AFTER]
    assert np.array_equal(value > 0, Fate(run.world, "R", position.grid).cells[0] > 40)


def test_the_name_may_default_while_a_set_awaits_close_out():
    portfolio = wrong_way(days=30)
    frozen = replace(portfolio.netting_sets["A-1"], defaulted_on=day(-10))
    found = value_portfolio(with_sets(portfolio, frozen))
    expected = 0.6 * -math.expm1(-NAME * 20 / 365) * PROTECTION * math.exp(-NAME * YEARS)
    assert found.cva == pytest.approx(expected, rel=1e-4)
    assert found.ec == pytest.approx(
        expected / 0.025 - expected, abs=3 * found.standard_errors["ec"]
    )


def test_exposure_measures_hold_the_jump():
    found = exposure_measures(wrong_way())["A-1"]
    jump = PROTECTION * math.exp(-NAME * YEARS)
    assert found.epe[0] == pytest.approx(jump * JOINT / SELLER, rel=1e-3)
    assert found.pfe[0] == pytest.approx(jump, rel=1e-3)


def moving(*products, days=14, **model):
    """Every kind of randomness, and a curve that the CIR parts must be shifted to fit."""
    terms = {
        "paths": 16_384,
        "rates": {"EUR": HULL_WHITE, "USD": HULL_WHITE},
        "credit": {"R": CIR},
        "common_shocks": [{"names": ["R", "S"], "hazard_rate": 0.01, **CIR}],
        "correlations": [{"between": ["rate:USD", "fx:USD"], "value": -0.4}],
    }
    portfolio = book(netting_set("A", *products, margin_period_days=days), **terms | model)
    credit = {
        "R": Credit(hazard_rates={"1Y": 0.04, "3Y": 0.07, "5Y": 0.09}, recovery=0.3),
        "S": Credit(hazard_rate=0.02, recovery=0.4),
    }
    return with_market(portfolio, credit=credit)


def expected_flows(portfolio):
    """Of the usual swap in dollars at 3%, up to each day: the premiums, and the protection."""
    ends = [dt.date(year, month, 20) for year in range(2025, 2031) for month in (3, 6, 9, 12)][3:]
    ends = [(end - TODAY).days + {5: 2, 6: 1}.get(end.weekday(), 0) for end in ends]
    days = np.arange(2200)
    alive, daily = portfolio.hazard_curve("R").decay(days / 365), 1e6 * 0.03 / 360
    flows = np.zeros((2, len(days)))
    flows[0, 3] = daily * (1 - ends[0])
    for begin, end in pairwise(ends):
        flows[0, end] -= daily * (end - begin + (end == ends[-1])) * alive[end]
        within = np.arange(max(begin, 0), end)
        payoff = 700_000 - daily * (within + 0.5 - begin)
        flows[1, within + 1] += payoff * (alive[within] - alive[within + 1])
    return np.cumsum(0.9 * flows * np.exp(-0.03 * days / 365), axis=1)


def test_discounted_value_plus_flows_is_a_martingale():
    portfolio = moving(cds(currency="USD", spread=0.03))
    run, (premiums, protection) = Run(portfolio, cpu()), expected_flows(portfolio)
    position = run.positions["A-1"]
    exposure = exposure_of(run.world, position, run.learner("A"))
    closed = sum(outcome.odds * outcome.claim for outcome in exposure.defaults.outcomes())
    assert position.clean_value == pytest.approx(premiums[-1] + protection[-1], rel=1e-3)
    for node in (17, 23, 27, 31, 35):
        days = np.linspace(*365 * position.grid.edges[node, 1:], 500)
        paid = premiums[days.astype(int)] + np.interp(days, np.arange(len(protection)), protection)
        to_come = position.clean_value - paid.mean()
        assert within_errors(exposure.value[node, AFTER], to_come)
        assert within_errors(closed[node, AFTER], to_come)


def test_the_closed_form_of_shifted_cir_matches_the_paths_and_quantlib():
    portfolio = moving(cds(), common_shocks=[], steps_per_year=12)
    run = Run(portfolio, cpu())
    grid = run.world.grid
    shock = ShockPaths(run.world, grid, shocks_of("R", portfolio)[0])
    first, last = np.searchsorted(grid.times, [1.5 - 1e-9, 4.5 - 1e-9])
    cells = shock.hazard_in_cells().reshape(-1, run.world.paths)
    to_first, to_last = (np.exp(-cells[: 2 * node + 1].sum(axis=0)) for node in (first, last))
    fixed, weight = shock.survival(grid.times[[first]], grid.times[[last]])
    bond = np.exp(-fixed - weight * shock.moving[first])
    for chosen in (bond > bond.mean(), bond <= bond.mean()):
        assert within_errors(chosen * (to_first * bond - to_last), 0)

    # The shift only scales the bond, so an option on it is one on a plain CIR bond.
    plain = ql.CoxIngersollRoss(0.04, 0.04, 0.4, 0.15)
    near, far = portfolio.hazard_curve("R").decay(np.array([1.5, 4.5]))
    shifts = near / plain.discountBond(0, 1.5, 0.04), far / plain.discountBond(0, 4.5, 0.04)
    strike = far / near
    call = plain.discountBondOption(ql.Option.Call, strike * shifts[0] / shifts[1], 1.5, 4.5)
    assert within_errors(to_first * np.maximum(bond - strike, 0), shifts[1] * call)


def test_todays_initial_margin_follows_the_intensity():
    """The value is monotone in the one intensity, whose law is a non-central chi-square."""
    from scipy.stats import ncx2

    portfolio = moving(
        cds(spread=0),
        common_shocks=[],
        rates={"EUR": HULL_WHITE | {"volatility": 0}},
        correlations=[],
    )
    portfolio = with_market(portfolio, credit={"R": Credit(hazard_rate=0.04, recovery=0.4)})
    portfolio = with_market(portfolio, curves={"EUR": book(zero_rates=(0, 0)).market.curves["EUR"]})
    own = replace(portfolio.netting_sets["A-1"], csa=Csa(received_im_level=0.99))
    delay, years = 14 / 365, (dt.date(2030, 12, 20) - TODAY).days / 365
    scale = 0.15**2 * -math.expm1(-0.4 * delay) / 1.6
    law = ncx2(1.6 * 0.04 / 0.15**2, 0.04 * math.exp(-0.4 * delay) / scale, scale=scale)
    plain = ql.CoxIngersollRoss(0.04, 0.04, 0.4, 0.15)
    shift = math.exp(-0.04 * (years - delay)) * plain.discount(delay) / plain.discount(years)
    usual = law.expect(lambda rate: plain.discountBond(delay, years, rate), lb=0, ub=0.2)
    expected = PROTECTION * shift * (usual - plain.discountBond(delay, years, law.ppf(0.99)))
    assert margin_due(own, portfolio).initial_received_required == pytest.approx(expected, rel=0.02)


def hedged(size=1.0):
    products = (
        cds(notional=5e6 * size),
        cds(direction="sell_protection", reference="S"),
        swap(maturity=day(1500)),
    )
    shocks = [{"names": ["A", "R"], "hazard_rate": 0.008, **CIR}]
    return margined(moving(*products, paths=4096, common_shocks=shocks))


def test_a_deals_share_is_the_derivative_by_its_size():
    shares = allocate(hedged()).deals
    up, down = (value_portfolio(hedged(size)) for size in (1.02, 0.98))
    assert shares["A-1/1"].cva == pytest.approx((up.cva - down.cva) / 0.04, rel=0.01)
    assert shares["A-1/1"].kva == pytest.approx((up.kva - down.kva) / 0.04, rel=0.05)


def test_run_off_earns_the_hurdle():
    found = project_run_off(hedged(), cet1=5e6, paid_in=4e6)
    assert found.earned.mean[-1] == pytest.approx(
        found.hurdle.mean[-1], abs=3 * found.gap_standard_error
    )


def test_the_cache_sees_the_references_credit_and_default():
    options, portfolio = Options(cache=Cache(memory_bytes=10**8)), moving(cds(), paths=256)
    wider = with_market(portfolio, credit={"R": Credit(hazard_rate=0.2, recovery=0.1)})
    failed = replace(wider, defaults={"R": CreditEvent(TODAY, TODAY, 0.2)})
    for each in (portfolio, wider, failed):
        cached, afresh = value_portfolio(each, options), value_portfolio(each)
        assert (cached.mtm, cached.cva, cached.kva) == (afresh.mtm, afresh.cva, afresh.kva)
