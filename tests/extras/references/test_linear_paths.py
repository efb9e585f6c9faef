"""Linear products on the simulated paths."""

from dataclasses import replace

import numpy as np
import pytest

from engine.allocation import allocate
from engine.compute.backend import cpu
from engine.csa import Csa
from engine.exposure.collateral import exposure_of
from engine.run import Run
from engine.runoff import project_run_off
from engine.simulation.drivers import UNIT
from engine.simulation.grid import AFTER
from engine.valuation import value_portfolio
from tests.engine.books import book, day, mixed_book, netting_set
from tests.engine.linear_cases import CASES, case, on_the_market, product
from tests.engine.test_linear import FRA, OIS
from tests.engine.test_values import PlainPricer, simulated


def quoted_book(*products, paths, **terms):
    client = netting_set("A", *products, margin_period_days=10, **terms)
    return on_the_market(
        replace(book(client), model=mixed_book(paths=paths, common_shocks=[]).model)
    )


@pytest.mark.parametrize("name", CASES)
def test_discounted_value_plus_flows_is_a_martingale(name):
    """The flows are worth what QuantLib says. Cells that hold one are left out."""
    terms, today, flows = case(name)
    run = Run(quoted_book(terms, paths=8192), cpu(), None)
    position = run.positions["A-1"]
    exposure = exposure_of(run.world, position, run.learner("test"))
    days, worth = np.array(flows).T
    cells = position.grid.edges[:, 1:] * 365
    clear = [n for n, (a, b) in enumerate(cells) if not ((days > a) & (days < b)).any()]
    paid = np.array([worth[days <= cells[node, 0] + 1e-9].sum() for node in clear])
    assert len(clear) >= 2
    for values in (exposure.value, exposure.claim):
        paths = values[clear, AFTER]
        errors = paths.std(axis=1) / np.sqrt(8192)
        assert (np.abs(paths.mean(axis=1) + paid - today) <= 3 * errors + 0.05).all()


def test_a_running_overnight_coupon_follows_the_bank_account_on_every_path():
    dates = {"start": day(5 * 365), "maturity": day(6 * 365), "calendar": "none", "payment_lag": 0}
    client = netting_set("A", product(OIS | dates | {"fixed_rate": 0}))
    world, exposure = simulated(client, paths=1024, steps_per_year=12)
    pricer, times = PlainPricer(world, "EUR"), list(np.round(world.grid.times, 9))
    # The notional is invested at the start, so once discounted it stays what it was then.
    invested = pricer.states[UNIT, times.index(5)] * np.exp(-0.02 * 5)
    for now in (5, 5.25, 5.5, 5.75):
        plain = 1e6 * (invested - pricer.bond(now, 6))
        error = exposure.value[times.index(now), AFTER] - plain
        # Between two nodes the rate's integral has a variance of volatility² x step³ / 12.
        bridge = 1e6 * 0.009 * np.sqrt((now - 5) / 12**3)
        assert np.sqrt(np.mean(error**2)) <= 1.2 * bridge + 1 < plain.std() / 50


def test_an_fra_on_every_path_before_and_after_its_fixing():
    dates = {"start": day(740), "maturity": day(923), "calendar": "none", "fixing_days": 10}
    world, exposure = simulated(
        netting_set("A", product(FRA | dates)), paths=512, steps_per_year=52
    )
    pricer, times = PlainPricer(world, "EUR"), world.grid.times
    start, end, agreed = 740 / 365, 923 / 365, 1 + 0.02 * 183 / 360
    for node in np.flatnonzero(np.isin(np.round(times * 52, 6), (52, 104))):
        plain = 1e6 * (pricer.bond(times[node], start) - agreed * pricer.bond(times[node], end))
        assert exposure.value[node, AFTER] == pytest.approx(plain, abs=1e-3 * plain.std())
    node = int(np.flatnonzero(np.isclose(times * 52, 105))[0])
    fixed = 1e6 * (1 - agreed * pricer.bond(2, end) / pricer.bond(2, start))
    error = exposure.value[node, 0] - fixed * pricer.bond(times[node], start)
    assert error.std() < 0.01 * fixed.std()


def test_a_margined_set_of_every_kind_is_valued_allocated_and_run_off():
    names = [name for name in CASES if name != "forward OIS"]
    products, values, _ = zip(*map(case, names), strict=True)
    bare = value_portfolio(quoted_book(*products, paths=1024))
    portfolio = quoted_book(*products, paths=1024, csa=Csa(posted_im_level=0.99))
    valued, shares = value_portfolio(portfolio), allocate(portfolio).deals.values()
    assert valued.netting_sets["A-1"].mtm == pytest.approx(sum(values), abs=0.01)
    assert 0 < valued.cva < bare.cva / 2
    assert valued.mva > bare.mva == 0
    assert sum(share.cva for share in shares) == pytest.approx(valued.cva)
    assert project_run_off(portfolio, cet1=2e6, paid_in=1e6)
