"""The merged polynomials against a plain pricer that takes each coupon on its own."""

import numpy as np
import pytest

from engine.compute.backend import cpu
from engine.errors import Refusal
from engine.exposure.collateral import exposure_of
from engine.exposure.values import VOLATILITY
from engine.gathering import gather_afresh
from engine.products.legs import FixedLeg
from engine.run import Run
from engine.simulation.drivers import STATE, UNIT, law
from engine.simulation.grid import AFTER
from tests.engine.books import TODAY, book, day, forward, mixed_book, netting_set, swap, with_sets


class PlainPricer:
    def __init__(self, world, currency):
        (self.driver,) = (d for d in world.sources if d.currency == currency)
        self.states = world.market.states[world.market.row[self.driver]].astype(float)
        self.times, self.variance = world.grid.times, law(self.driver, world.grid).state_variance
        self.rate = world.portfolio.market.curves[currency].zero_rate
        self.fx = world.portfolio.fx_rate(currency)

    def bond(self, now, due):
        """Discounted to today, in the book's currency, with the state interpolated to `now`."""
        position = np.interp(now, self.times, np.arange(len(self.times)))
        node, share = int(position), position % 1
        state = (1 - share) * self.states[:, node] + share * self.states[:, node + (share > 0)]
        variance, a = np.interp(now, self.times, self.variance), self.driver.mean_reversion
        span = (1 - np.exp(-a * (due - now))) / a
        price = np.exp(-self.rate * due - span * state[STATE] - span**2 * variance / 2)
        return self.fx * state[UNIT] * price

    def leg(self, leg, now):
        def years(days):
            return (days - TODAY.toordinal()) / 365

        if isinstance(leg, FixedLeg):
            flows = zip(years(leg.pay), leg.amount, strict=True)
            return sum(amount * self.bond(now, due) for due, amount in flows if due > now)
        total = 0
        days = map(years, (leg.fixing, leg.start, leg.end))
        for fixing, start, end, notional in zip(*days, leg.notional, strict=True):
            if end > now:
                at = min(fixing, now)
                growth = self.bond(at, start) / self.bond(at, end)
                total += notional * (growth - 1) * self.bond(now, end)
        return total


def simulated(client, **model):
    run = Run(with_sets(mixed_book(**model), client), cpu(), None)
    return run.world, exposure_of(run.world, run.positions[client.name], run.learner("test"))


def test_merged_values_equal_coupon_by_coupon_values_on_every_path():
    # All dates fall in March and September, well away from the cells that follow whole years.
    client = netting_set(
        "A",
        swap(start="2026-03-10", maturity="2056-03-10", calendar="TARGET", fixing_days=2),
        swap(start="2026-03-20", maturity="2041-09-20", direction="receive_fixed", currency="USD"),
        swap(start="2026-09-15", maturity="2033-09-15", float_frequency="1Y", spread=0.01),
        forward(5e6, 4e6, 2250),
    )
    world, exposure = simulated(client, paths=512, steps_per_year=4)
    pricers = {currency: PlainPricer(world, currency) for currency in ("EUR", "USD")}
    legs = [leg for deal in client.deals.values() for leg in deal.legs]
    for year in (0, 1, 2, 5, 7, 12, 25, 29):
        plain = sum(pricers[leg.currency].leg(leg, year) for leg in legs)
        merged = exposure.value[list(world.grid.times).index(year), AFTER]
        # A fixed coupon is taken as linear in its reset state. The neglected term is about
        # accrual² x the state x its move since the reset, of the notional.
        basis_points = np.abs(merged - plain) / 30e6 * 1e4
        assert basis_points.max() < 2
        assert np.sqrt(np.mean(basis_points**2)) < 0.2


def test_values_are_martingales_also_over_a_margin_period():
    product = swap(start="2030-03-10", maturity="2050-03-10", currency="USD", fixed_rate=0.01)
    world, exposure = simulated(netting_set("A", product, margin_period_days=30), paths=8192)
    unpaid = world.grid.times < 4.4
    for values in (exposure.value, exposure.claim):
        paths = values[unpaid, AFTER]
        errors = paths.std(axis=1) / np.sqrt(world.paths)
        assert (np.abs(paths.mean(axis=1) - exposure.value[0, AFTER, 0]) <= 3 * errors + 1).all()


def test_the_volatility_of_a_value_scales_its_move_over_a_margin_period():
    client = netting_set("A", swap(currency="USD", fixed_rate=0.01), swap(), margin_period_days=7)
    _, exposure = simulated(client, paths=8192)
    gap = (exposure.claim - exposure.value).mean(axis=1)[1:-3]
    scaled = gap / exposure.outlook[1:-3, VOLATILITY] / np.sqrt(7 / 365)
    assert scaled.std(axis=1) == pytest.approx(1, abs=0.04)


def test_a_volatility_typed_as_a_percentage_is_refused():
    rates = {"EUR": {"mean_reversion": 0, "volatility": 0.15}}
    run = Run(book(netting_set("A", swap(maturity=day(14000))), rates=rates, paths=64), cpu(), None)
    with pytest.raises(Refusal, match=r"rates\.EUR\.volatility"):
        gather_afresh(run)
