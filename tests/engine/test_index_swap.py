import math
from dataclasses import replace

import numpy as np
import pytest

from engine.clean import annuity, clean_values, implied_fixings, payments_due
from engine.compute.backend import cpu
from engine.errors import Refusal
from engine.exposure.collateral import exposure_of
from engine.market import Asset
from engine.run import Run
from engine.simulation.grid import AFTER
from engine.valuation import value_portfolio
from tests.engine.books import (
    STILL,
    TODAY,
    book,
    day,
    forward,
    index_swap,
    netting_set,
    swap,
    with_market,
)


def quanto_book(client, **model):
    """The index is in dollars, and moves with both their rate and their price."""
    portfolio = book(
        client,
        rates={"EUR": STILL, "USD": {"mean_reversion": 0.1, "volatility": 0.03}},
        correlations=[
            {"between": ["asset:IDX", "rate:USD"], "value": 0.7},
            {"between": ["asset:IDX", "fx:USD"], "value": -0.4},
        ],
        **model,
    )
    return with_market(portfolio, assets={"IDX": Asset(currency="USD", spot=100, carry_yield=0.01)})


LATE = index_swap(start="2030-02-10", maturity="2031-02-10", frequency="1Y", strike=0)


def test_a_level_paid_a_year_late_matches_a_plain_simulation():
    rng, paths, steps = np.random.default_rng(11), 40_000, 120
    fixing, a, sigma = 1497 / 365, 0.1, 0.03
    dt, x, brownian = fixing / steps, np.zeros(paths), np.zeros(paths)
    for _ in range(steps):
        first, second = (np.concatenate([z, -z]) for z in rng.normal(size=(2, paths // 2)))
        x += -a * x * dt + sigma * math.sqrt(dt) * first
        brownian += math.sqrt(dt) * (0.7 * first + math.sqrt(0.51) * second)
    span = -math.expm1(-a) / a
    drift = sigma**2 / 2 * (-math.expm1(-a * fixing) / a) ** 2
    variance = sigma**2 * -math.expm1(-2 * a * fixing) / (2 * a)
    bond = np.exp(-0.03 - span * (x + drift) - span**2 * variance / 2)
    discounted_level = np.exp(0.2 * brownian)
    level = (
        100 * math.exp(-0.01 * fixing) * (bond * discounted_level).mean() / discounted_level.mean()
    )

    client = netting_set("A", LATE)
    (value,) = clean_values(client, quanto_book(client)).values()
    assert value == pytest.approx(0.9 * 10_000 * level, rel=5e-4)


def test_its_value_is_a_martingale_through_the_reset():
    client = netting_set("A", LATE, margin_period_days=20)
    run = Run(quanto_book(client, paths=16384), cpu(), None)
    exposure = exposure_of(run.world, run.positions["A-1"], run.learner("test"))
    times, today = run.world.grid.times, run.positions["A-1"].clean_value
    for values in (exposure.value, exposure.closed):
        paths = values[times < 4.9, AFTER]
        assert paths.mean(axis=1) == pytest.approx(today, rel=0.003)
    # Once the level is fixed, only the dollar and a little discounting move the value.
    fixed = np.flatnonzero(times == 4.75)[0]
    move = np.log(exposure.closed[fixed, AFTER] / exposure.value[fixed, AFTER])
    assert move.std() == pytest.approx(0.15 * math.sqrt(20 / 365), rel=0.03)


def test_it_pays_the_level_at_the_start_of_each_period():
    client = netting_set("A", index_swap(strike=90))
    assert implied_fixings(client, book(client)) == [("A-1/1", "IDX", TODAY, 100)]
    later = replace(book(client, fixings={"IDX": {TODAY: 104}}), date=day(90))
    (payment,) = payments_due(client, later, TODAY)
    assert payment == ("A-1/1", day(90), "EUR", pytest.approx(10_000 * 90 / 365 * 14))
    with pytest.raises(Refusal, match="IDX fixing of 2026-01-05"):
        clean_values(client, replace(book(client), date=day(1)))


def test_an_asset_that_the_model_lacks_is_refused_by_name():
    with pytest.raises(Refusal, match=r"product\.asset: .* IDX, which is not in model_set"):
        value_portfolio(book(netting_set("A", index_swap()), assets={}))


def test_annuities():
    products = swap(maturity="2027-01-05"), index_swap(maturity="2026-04-05"), forward(1e6, 1, 730)
    client = netting_set("A", *products)
    got = [annuity(deal, book(client, zero_rates=(0, 0.03))) for deal in client.deals.values()]
    assert got == pytest.approx([1e7, 1e6 * 90 / 365, 0.9e6 * 2 * math.exp(-0.06)])
