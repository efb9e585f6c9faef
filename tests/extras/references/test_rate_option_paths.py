"""Caps, floors and swaptions on the paths, and the Hull-White references for them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from engine.allocation import allocate
from engine.contingent.family import Family
from engine.csa import Csa
from engine.exposure.values import VOLATILITY
from engine.flows import outstanding_flows
from engine.margin_calls import margin_due
from engine.market import ZeroCurve
from engine.runoff import project_run_off
from engine.simulation.grid import AFTER
from engine.valuation import value_portfolio
from tests.engine.books import TODAY, day, swap, with_market, with_sets
from tests.engine.rate_options import cap, holding, on_paths, swaption, values, yearly

PAPER = {"notional": 1e4, "fixed_rate": 0.01, "start": "2027-01-05", "maturity": "2036-01-05"}
PAPER |= {"fixed_frequency": "1Y", "float_frequency": "1Y", "fixed_day_count": "30/360"}
YEARLY = {"fixed_frequency": "1Y", "float_frequency": "1Y"}
FOREIGN = [{"between": ["rate:USD", "fx:USD"], "value": -0.5}]
MONTHLY = [f"{year}-{month:02}-17" for year in (2027, 2028) for month in range(1, 13)]


def errors(paths):
    return paths.std(axis=-1) / np.sqrt(paths.shape[-1])


@pytest.mark.parametrize(
    ("reversion", "volatility", "expected"),
    [
        (0.5, 0.03, (185.8, 207.2, 86.3)),
        (0.5, 0.06, (369.3, 413.0, 172.4)),
        (1, 0.03, (79.6, 80.7, 49.1)),
    ],
)
def test_the_exposure_of_the_reference_swap(reversion, volatility, expected):
    # A swap for each period, since the reference's years all have 365 days.
    periods = pairwise(day(365 * year) for year in range(1, 11))
    terms = YEARLY | {"notional": 1e4, "fixed_rate": 0.01}
    strip = [swap(**terms, start=start, maturity=end) for start, end in periods]
    portfolio = holding(*strip, reversion=reversion, volatility=volatility, rate=0.01, paths=16384)
    assert sum(values(portfolio)) == pytest.approx(4.2535, abs=1e-3)
    world, exposure = on_paths(portfolio)
    nodes = [list(world.grid.times).index(year) for year in (1, 5, 9)]
    assert np.maximum(exposure.value[nodes, AFTER], 0).mean(axis=1) == pytest.approx(
        expected, rel=0.02
    )


def test_the_reference_bermudan_and_its_first_european():
    products = swaption(**PAPER, exercise_dates=yearly(2027, 2035, "01-05")), swaption(**PAPER)
    portfolio = holding(*products, reversion=0.5, volatility=0.02, rate=0.01)
    assert values(portfolio) == pytest.approx([311.0, 124.6], rel=0.02)


LATE = {"start": "2031-02-17", "maturity": "2036-02-17", "currency": "USD", "fixed_rate": 0.032}
STEPS = {"2027-03-01": 0.006, "2028-01-01": 0.0, "2040-01-01": 0.012}


@pytest.mark.parametrize("model", [{}, {"reversion": 0}, {"volatility": STEPS, "rate": -0.01}])
@pytest.mark.parametrize(
    "product",
    [
        swaption(**LATE, expiry="2027-11-20"),
        swaption(**LATE, expiry="2027-11-20", settlement="cash", direction="receive_fixed"),
        swaption(**LATE, expiry=TODAY, direction="receive_fixed"),
        swaption(**LATE, exercise_dates=[*MONTHLY, "2030-05-01"], position="sold"),
        cap(
            currency="USD",
            strike=0.03,
            start="2030-08-17",
            maturity="2031-08-17",
            float_frequency="1Y",
        ),
    ],
)
def test_values_are_martingales_until_the_first_payment(product, model):
    portfolio = holding(product, **model, days=14, paths=8192, correlations=FOREIGN)
    portfolio = with_market(portfolio, curves={"USD-6M": ZeroCurve(zero_rate=0.031)})
    world, exposure = on_paths(portfolio)
    unpaid, [today] = world.grid.edges[:, 2] < 5.1, values(portfolio)
    for paths in exposure.value[unpaid, AFTER], exposure.closed[unpaid, AFTER]:
        assert (np.abs(paths.mean(axis=1) - today) <= 3 * errors(paths) + 3).all()


def expected_by_cell(grid, flows):
    """Each flow's value today, for the share of each cell in which it is outstanding."""
    return sum(worth * grid.share_before((pay - TODAY).days / 365) for pay, worth in flows)


def test_a_cap_runs_off_as_its_caplets_are_paid():
    starts = yearly(2026, 2031, "03-01")
    caplets = [cap(start=a, maturity=b, float_frequency="1Y") for a, b in pairwise(starts)]
    flows = zip([c.maturity for c in caplets], values(holding(*caplets)), strict=True)
    whole = cap(start=starts[0], maturity=starts[-1], float_frequency="1Y")
    world, exposure = on_paths(holding(whole, paths=16384, steps_per_year=2))
    gap = exposure.value.mean(axis=2) - expected_by_cell(world.grid, flows)
    assert (np.abs(gap) <= 3 * errors(exposure.value) + 3).all()
    assert exposure.value.min() > -3


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_a_bermudan_and_its_flows_equal_a_plain_simulation(settlement):
    """Its expected value, and exposure, after each year, with exercise by least squares."""
    a, sigma, rate, paths, years = 0.1, 0.012, 0.02, 200_000, 6
    dates = yearly(2027, 2026 + years)
    terms = YEARLY | {"start": dates[0], "maturity": dates[-1], "notional": 1, "fixed_rate": rate}
    product = swaption(**terms, settlement=settlement, exercise_dates=dates[:-1])
    times = np.array([(d - TODAY).days / 365 for d in (*product.exercise_dates, product.maturity)])

    def reach(t):
        return (1 - np.exp(-a * t)) / a

    # The linear Gaussian form: one driftless state, and bonds over the numeraire in closed form.
    zeta = sigma**2 * np.expm1(2 * a * times) / (2 * a)
    steps = np.random.default_rng(1).standard_normal((years, paths))
    z = np.cumsum(steps * np.sqrt(np.diff(zeta, prepend=0))[:, None], axis=0)

    def swap_from(k):
        h = reach(times[k:, None])
        bonds = np.exp(-rate * times[k:, None] - h * z[k] - h * h * zeta[k] / 2)
        return bonds[0] - bonds[-1] - rate * np.diff(times[k:]) @ bonds[1:]

    payoff, when = np.zeros(paths), np.full(paths, years)
    for k in reversed(range(years - 1)):
        taken, x = swap_from(k), z[k] / np.sqrt(zeta[k])
        rich = taken > 0
        now = rich & (taken > np.polyval(np.polyfit(x[rich], payoff[rich], 4), x))
        payoff[now], when[now] = taken[now], k

    portfolio = holding(product, reversion=a, volatility=sigma, paths=16384)
    assert values(portfolio)[0] == pytest.approx(payoff.mean(), rel=0.01)
    world, exposure = on_paths(portfolio)
    for k in range(years - 1 - (settlement == "cash")):
        theirs = payoff * (when > k) + (settlement == "physical") * (when <= k) * swap_from(k)
        ours = exposure.value[np.searchsorted(world.grid.times, times[k] + 0.3), AFTER]
        assert ours.mean() == pytest.approx(
            theirs.mean(), abs=3 * np.hypot(errors(ours), errors(theirs))
        )
    assert (exposure.value.min() < -1e-3) == (settlement == "physical")


def test_a_bought_payer_and_a_sold_receiver_are_the_swap_on_every_path():
    terms = {"start": "2028-02-17", "maturity": "2033-02-17"}
    pair = swaption(**terms), swaption(**terms, direction="receive_fixed", position="sold")
    (_, options), (_, plain) = (on_paths(holding(*p, days=14)) for p in (pair, [swap(**terms)]))
    # The options take the first reset from the bridge, and the swap from between the nodes.
    for ours, theirs in (options.value, plain.value), (options.closed, plain.closed):
        gaps = np.abs(ours - theirs).mean(axis=(1, 2)) / 10e6
        assert gaps.max() < 2e-3
        assert np.median(gaps) < 1e-6
    assert np.median(options.outlook[:-3] / plain.outlook[:-3], axis=2)[
        1:, VOLATILITY
    ] == pytest.approx(1, abs=0.02)


def test_an_options_volatility_scales_its_move_and_nets_with_its_hedge():
    products = swaption(), cap(currency="USD"), swap(direction="receive_fixed", notional=2e6)
    _, exposure = on_paths(holding(*products, days=7, paths=8192))
    move = (exposure.closed - exposure.value).mean(axis=1)[1:-3]
    risk = np.sqrt((exposure.outlook[1:-3, VOLATILITY] ** 2).mean(axis=1) * 7 / 365)
    assert move.std(axis=1) / risk == pytest.approx(1, abs=0.06)


def test_the_cva_of_a_bought_option_is_its_value_times_the_expected_loss():
    portfolio = holding(swaption(settlement="cash"), paths=8192)
    years = (swaption().start - TODAY).days / 365
    valuation = value_portfolio(portfolio)
    assert valuation.cva == pytest.approx(
        0.6 * values(portfolio)[0] * -np.expm1(-0.02 * years), rel=3e-3
    )
    assert value_portfolio(holding(swaption(settlement="cash", position="sold"))).cva < 0.01


def mixed(**terms):
    bermudan = swaption(exercise_dates=yearly(2028, 2031), direction="receive_fixed")
    products = (
        bermudan,
        swaption(),
        swaption(settlement="cash"),
        cap(),
        cap("floor", position="sold"),
    )
    return holding(*products, days=14, paths=2048, steps_per_year=2, **terms)


def test_weighted_sums_equal_those_of_the_deals_one_by_one():
    portfolio = mixed()
    world, _ = on_paths(portfolio)
    weights = np.random.default_rng(2).random((world.grid.nodes, 2, 2, world.paths))
    arguments = world, world.grid, weights, 14, world.market.after(14)
    for family in outstanding_flows(portfolio.netting_sets["A-1"], portfolio).contingent:
        assert family.weighted(*arguments) == pytest.approx(Family.weighted(family, *arguments))


def test_a_deals_share_of_cva_is_its_derivative():
    portfolio = mixed()
    client, shares = portfolio.netting_sets["A-1"], allocate(portfolio).deals
    for name, deal in client.deals.items():
        cvas = []
        for size in (0.99, 1.01):
            product = deal.product.model_copy(update={"notional": size * deal.product.notional})
            deals = client.deals | {name: replace(deal, product=product)}
            cvas.append(value_portfolio(with_sets(portfolio, replace(client, deals=deals))).cva)
        assert shares[name].cva == pytest.approx((cvas[1] - cvas[0]) / 0.02, rel=0.01)


def test_margin_covers_options():
    csa = Csa(posted_im_level=0.99, received_im_level=0.99)
    assert value_portfolio(mixed(csa=csa)).cva < 0.01 * value_portfolio(mixed()).cva
    # So deep in the money, the option moves as its swap does.
    terms = {"fixed_rate": -0.05, "start": "2026-07-05", "maturity": "2031-07-05"}
    books = (holding(p, days=14, csa=csa) for p in (swaption(**terms), swap(**terms)))
    option, plain = (vars(margin_due(b.netting_sets["A-1"], b)) for b in books)
    assert option == pytest.approx(plain, rel=1e-3)


def test_a_close_out_and_a_run_off_count_options():
    portfolio = mixed()
    frozen = replace(portfolio.netting_sets["A-1"], defaulted_on=day(-2))
    assert value_portfolio(with_sets(portfolio, frozen)).cva == pytest.approx(
        0.6 * sum(values(portfolio)), rel=1e-3
    )
    run_off = project_run_off(portfolio, cet1=1e7, paid_in=1e7)
    gap = run_off.earned.mean[-1] - run_off.hurdle.mean[-1]
    assert abs(gap) < 3 * run_off.gap_standard_error
