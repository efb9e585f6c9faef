"""FX and equity options on the paths, and the equity references."""

import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql  # noqa: N813

from engine.allocation import allocate
from engine.contingent.sums import Sums
from engine.csa import Csa
from engine.curves.evaluation_date import evaluation_date
from engine.exposure.values import VOLATILITY
from engine.flows import outstanding_flows
from engine.margin_calls import margin_due
from engine.runoff import project_run_off
from engine.simulation.drivers import UNIT, Driver
from engine.simulation.grid import AFTER, BEFORE
from engine.valuation import value_portfolio
from tests.engine.asset_options import (
    MOVING,
    equity_forward,
    equity_option,
    flat,
    fx_option,
    holding,
    lognormal,
    priced,
    value,
)
from tests.engine.books import TODAY, day, forward, with_sets
from tests.engine.rate_options import on_paths

MARGIN_PERIOD = {"margin_period_days": 14}
JUMP = {"asset:IDX": -0.3}
CROSS = {"call_currency": "GBP", "put_currency": "USD", "put_amount": 128}
STEPS = {"IDX": {"volatilities": {"3M": 0.3, "6M": 0.0, "5Y": 0.15}}, "US": {"volatility": 0}}


def assert_mean(paths, expected, errors=3):
    error = paths.std(axis=-1) / math.sqrt(paths.shape[-1])
    assert (np.abs(paths.mean(axis=-1) - expected) <= errors * error + 1e-3).all()


def assert_runs_off(exposure, expected):
    assert_mean(exposure.value, expected)
    # Each node's branch has draws of its own. Of hundreds, some must fall beyond three errors.
    assert_mean(exposure.closed.sum(axis=(0, 1)), expected.sum())
    assert_mean(exposure.closed, expected, errors=4)


def test_the_exposure_of_the_reference_call_and_forward():
    terms = {"rate": 0, "carry": 0, "volatility": 0.25, "paths": 2**16}
    call = holding(equity_option("call", 365), **terms)
    assert value(call) == pytest.approx(9.9476, abs=1e-4)
    world, exposure = on_paths(call)
    assert exposure.value.min() >= 0
    assert_mean(exposure.value[1:, BEFORE], 9.9476)
    assert value_portfolio(call).cva == pytest.approx(0.6 * 9.9476 * -math.expm1(-0.02), rel=3e-3)

    # The forward's EPE is the call that expires at that time, and the nodes are at whole days.
    world, exposure = on_paths(holding(equity_forward(365), **terms))
    for days, years, reference in (91, 0.25, 4.9835), (183, 0.5, 7.0432):
        stretched = terms | {"volatility": 0.25 * math.sqrt(years * 365 / days)}
        option = equity_option("call", days)
        assert value(holding(option, **stretched)) == pytest.approx(reference, abs=1e-4)
        node = np.searchsorted(world.grid.times, (days - 0.1) / 365)
        for sign in 1, -1:
            epe = np.maximum(sign * exposure.value[node, AFTER], 0)
            assert_mean(epe, reference * math.sqrt(days / 365 / years))


@pytest.mark.parametrize(
    ("option_type", "rate", "carry", "correlation"),
    [("put", 0.005, 0.0, 0.5), ("put", 0.04, 0.01, -0.5), ("call", 0.02, 0.04, 0.5)],
)
def test_bermudans_match_quantlib_under_hull_white(option_type, rate, carry, correlation):
    days = list(range(182, 2921, 182))
    with evaluation_date(TODAY):
        # Heston with a variance that stays where it is.
        spot, rates = ql.makeQuoteHandle(100), ql.HullWhiteProcess(flat(rate), 0.05, 0.015)
        process = ql.HestonProcess(flat(rate), flat(carry), spot, 0.04, 1, 0.04, 1e-4, 0)
        grid = 64, 120, 4, 31, 0, False
        engine = ql.FdHestonHullWhiteVanillaEngine(
            ql.HestonModel(process), rates, correlation, *grid
        )
        expected = priced(option_type, 100, days, engine)
    portfolio = holding(
        equity_option(option_type, *days),
        rate=rate,
        carry=carry,
        rates={"EUR": {"mean_reversion": 0.05, "volatility": 0.015}},
        correlations=[{"between": ["asset:IDX", "rate:EUR"], "value": correlation}],
    )
    assert value(portfolio) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("model", [MOVING, MOVING | {"assets": STEPS}, {"volatility": 0}])
@pytest.mark.parametrize(
    ("product", "paid"),
    [
        (fx_option(1080), 1080),
        (fx_option(100, payment_date=day(300), position="sold", **CROSS), 300),
        (fx_option(500, payment_date=day(800), settlement="cash", **CROSS), 800),
        (fx_option(0, payment_date=day(2)), 2),
        (equity_option("put", 10), 10),
        (equity_option("call", 1500, asset="US"), 1500),
        (equity_forward(700, asset="US", payment_date=day(900)), 900),
    ],
)
def test_a_european_keeps_its_value_on_average_until_it_pays(product, paid, model):
    portfolio = holding(product, terms=MARGIN_PERIOD, paths=8192, **model)
    world, exposure = on_paths(portfolio)
    assert_runs_off(exposure, value(portfolio) * world.grid.share_before(paid / 365))


@pytest.mark.parametrize("model", [MOVING, MOVING | {"assets": STEPS}])
@pytest.mark.parametrize(("option_type", "side"), [("put", -1), ("call", 1)])
def test_a_bermudan_and_what_it_has_paid_are_a_martingale(option_type, side, model):
    option = equity_option(option_type, *range(365, 2191, 365), asset="US")
    portfolio = holding(option, carry=0.03, paths=2**15, **model)
    world, exposure = on_paths(portfolio)
    driver = Driver.of("USD", "EUR", portfolio.model, world.factors, "US")
    asset = 90 * np.exp(-0.03 * world.grid.times)[:, None]
    asset = asset * world.market.states[world.market.row[driver], UNIT]
    gain = side * (asset - 100 * world.cash("USD", world.grid))
    # Each date is a node, and the option ends there on the paths where it is exercised.
    ends = (exposure.value[:, BEFORE] > 0) & (exposure.value[:, AFTER] == 0) & (gain > 0)
    ends &= np.isin(world.grid.times, range(1, 7))[:, None]
    assert 0.05 < ends[:-1].any(axis=0).mean() < 0.7
    assert_mean(exposure.value[:, AFTER] + np.cumsum(gain * ends, axis=0), value(portfolio))


def test_a_bermudan_runs_off_as_a_binomial_tree_says_between_the_nodes_too():
    days, rate, steps = range(20, 741, 30), 0.06, 4 * 740
    up, discount = math.exp(0.2 / math.sqrt(4 * 365)), math.exp(-rate / (4 * 365))
    chance = (1 / discount - 1 / up) / (up - 1 / up)
    gains = {4 * d: 105 - 100 * up ** np.arange(-4.0 * d, 4 * d + 1, 2) for d in days}
    held, taken = np.zeros(steps + 1), {}
    for step in range(steps, 0, -1):
        if step in gains:
            taken[step], held = gains[step] > held, np.maximum(gains[step], held)
        held = discount * (chance * held[1:] + (1 - chance) * held[:-1])
    prices, paid = np.ones(1), {}
    for step in range(1, steps + 1):
        prices = discount * np.convolve(prices, [1 - chance, chance])
        if step in gains:
            paid[step / 4], prices = (
                (prices * gains[step])[taken[step]].sum(),
                prices * ~taken[step],
            )

    option = equity_option("put", *days, strike=105)
    portfolio = holding(option, rate=rate, carry=0, terms=MARGIN_PERIOD, paths=8192)
    assert value(portfolio) == pytest.approx(held[0], rel=1e-3)
    world, exposure = on_paths(portfolio)
    left = sum(worth / held[0] * world.grid.share_before(d / 365) for d, worth in paid.items())
    assert_runs_off(exposure, value(portfolio) * left)


def test_a_bermudans_value_is_right_in_the_tails():
    days = [*range(400, 1461, 106)]
    portfolio = holding(equity_option("put", *days), rate=0.05, paths=2**14)
    world, exposure = on_paths(portfolio)
    node = list(world.grid.times).index(1)
    driver = Driver.of("EUR", "EUR", portfolio.model, world.factors, "IDX")
    units = world.market.states[world.market.row[driver], UNIT, node]
    for path in np.argsort(units)[[1, 100, 8000, -100, -2]]:
        spot = 100 * math.exp(0.04) * float(units[path])
        with evaluation_date(TODAY):
            engine = ql.FdBlackScholesVanillaEngine(lognormal(spot, 0.05, 0.01, 0.2), 400, 600, 4)
            expected = math.exp(-0.05) * priced("put", 100, [d - 365 for d in days], engine)
        assert exposure.value[node, BEFORE, path] == pytest.approx(expected, rel=0.01)


def test_a_bought_call_and_a_sold_put_net_with_the_forward_on_every_path():
    put = {"call_currency": "EUR", "call_amount": 88, "put_currency": "USD", "put_amount": 100}
    pair = fx_option(1000), fx_option(1000, position="sold", **put)
    _, exposure = on_paths(holding(*pair, forward(-100, -88, 1000), terms=MARGIN_PERIOD, **MOVING))
    for paths in exposure.value, exposure.closed, exposure.outlook[:, VOLATILITY]:
        assert np.abs(paths[:-1]).max() < 2e-3
        assert np.abs(paths[-1]).mean() < 0.2


def test_after_its_expiry_a_delivery_moves_and_cash_does_not():
    def after_expiry(settlement):
        option = fx_option(365, payment_date=day(1095), settlement=settlement)
        world, exposure = on_paths(holding(option, terms=MARGIN_PERIOD))
        nodes = [list(world.grid.times).index(year) for year in (1.25, 2)]
        return *exposure.value[nodes, AFTER], exposure.closed[nodes[1], AFTER]

    cash, *later = after_expiry("cash")
    assert all(np.allclose(paths, cash) for paths in later)
    _, delivered, _ = after_expiry("physical")
    assert ((delivered != 0) == (cash > 0)).all()
    assert delivered.min() < -10


@pytest.mark.parametrize("days", [0, 1, 7, 13])
def test_a_delivery_within_the_margin_period_moves_until_its_end(days):
    def closed(*products):
        held = holding(*products, terms=MARGIN_PERIOD, paths=2**14)
        return value(held), on_paths(held)[1].closed[0, AFTER]

    paid = {"payment_date": day(400)}
    worth, call = closed(fx_option(days, **paid))
    assert_mean(call, worth)
    put = {"call_currency": "EUR", "call_amount": 88, "put_currency": "USD", "put_amount": 100}
    _, sold = closed(fx_option(days, position="sold", **put, **paid))
    assert call + sold == pytest.approx(closed(forward(100, 88, 400))[1], abs=2e-3)


def test_the_volatility_on_the_paths_scales_the_move_of_options_and_their_hedge():
    products = (
        equity_option("put", *range(50, 1500, 91), asset="US", quantity=2),
        equity_forward(1500, asset="US", quantity=0.4),
        fx_option(1500, **CROSS),
    )
    _, exposure = on_paths(holding(*products, terms={"margin_period_days": 3}, **MOVING))
    move = (exposure.closed - exposure.value).mean(axis=1)[1:-3]
    risk = np.sqrt((exposure.outlook[1:-3, VOLATILITY] ** 2).mean(axis=1) * 3 / 365)
    assert move.std(axis=1) / risk == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("days", [(500,), (3, 200, 500)])
def test_todays_initial_margin_is_the_value_at_the_quantile_of_the_spot(days):
    terms = MARGIN_PERIOD | {"csa": Csa(received_im_level=0.99)}
    portfolio = holding(equity_option("put", *days), rate=0.05, terms=terms)
    years = 14 / 365
    spot = 100 * math.exp((0.04 - 0.02) * years - 2.326348 * 0.2 * math.sqrt(years))
    with evaluation_date(TODAY):
        engine = ql.FdBlackScholesVanillaEngine(lognormal(spot, 0.05, 0.01, 0.2), 200, 400, 4)
        later = math.exp(-0.05 * years) * priced(
            "put", 100, [d - 14 for d in days if d > 14], engine
        )
    due = margin_due(portfolio.netting_sets["A-1"], portfolio)
    assert due.initial_received_required == pytest.approx(later - due.value, rel=0.02)


@pytest.mark.parametrize("days", [5, 700])
def test_a_jump_at_default_counts_in_full_however_near_the_expiry(days):
    portfolio = holding(equity_option("put", days), paths=8192, jumps_at_default={"A": JUMP})
    world, _ = on_paths(portfolio)
    later = world.jump("A").applied(world.market.after(14), world.market.row, world.grid.nodes)
    families = outstanding_flows(portfolio.netting_sets["A-1"], portfolio).contingent
    closed = Sums.of(families, world, world.grid, 14, later).closed
    jumped = value(holding(equity_option("put", days, strike=100 / 0.7, quantity=0.7)))
    assert_mean(closed, jumped * world.grid.share_before(days / 365))


def test_allocation_run_off_and_close_out_take_them():
    products = (
        equity_option("put", 200, 400, 700, quantity=1e5),
        fx_option(call_amount=1e7, put_amount=88e5),
    )
    portfolio = holding(*products, terms=MARGIN_PERIOD, paths=2048, **MOVING)
    shares = allocate(portfolio).deals
    for name, product in zip(portfolio.netting_sets["A-1"].deals, products, strict=True):
        # Bought options never net, so each one's share is its CVA alone.
        alone = value_portfolio(holding(product, terms=MARGIN_PERIOD, paths=2048, **MOVING))
        assert shares[name].cva == pytest.approx(alone.cva, rel=1e-3)
    run_off = project_run_off(portfolio, cet1=1e7, paid_in=1e7)
    assert abs(run_off.earned.mean[-1] - run_off.hurdle.mean[-1]) < 3 * run_off.gap_standard_error

    defaulted = replace(portfolio.netting_sets["A-1"], defaulted_on=day(-4))
    loss = value_portfolio(with_sets(portfolio, defaulted)).cva
    assert loss == pytest.approx(0.6 * value(portfolio), rel=1e-6)
