"""Cash flows restated as claims of one form, so that a netting set's deals merge.

At time t a claim is worth  amount x unit x exp(c x - c² Var x / 2),  with the driver's unit and
state x, and c = shift + tilt x B(due - t). It counts from `begin` to `end`. A floating coupon is
three: the notional paid at its end; the notional received at its start, until the reset; and the
grown notional at its end, after the reset. The payment of an asset's level is likewise a claim
on the asset until the reset, and after it a bond whose amount is that level.
An overnight coupon grows with the state along the path: its third claim is due when it begins.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.clean import level_values
from engine.columns import DAILY
from engine.flows import CurrencyFlows, Flows
from engine.model import reach
from engine.portfolio import Portfolio
from engine.simulation.drivers import Driver, Level, Source
from engine.simulation.factors import Factors
from engine.terms import DAYS_PER_YEAR

AMOUNT, SHIFT, TILT, DUE, BEGIN, END, PAID, RESET_LOAD = range(8)
"""Columns. `PAID` is when its coupon is paid. `RESET_LOAD` multiplies the state at `BEGIN`;
or, in a claim that is due at `BEGIN`, the state's integral since then."""
ALWAYS = -1e9
_DAY_BITS, _DAY_OFFSET = 18, 1 << 16
_CANCELLED = 1e-12


@dataclass(frozen=True)
class Claims:
    source: Source
    rows: Floats
    """[claim, column], with times in years."""
    deal: Ints
    """The position of each claim's deal; zero once merged."""

    @property
    def last_day(self) -> int:
        return round(float(self.rows[:, END].max()) * DAYS_PER_YEAR)

    def of_deals(self, positions: Ints) -> "Claims":
        """Those of some deals, given in rising order, and numbered anew from zero."""
        theirs = np.isin(self.deal, positions)
        return Claims(self.source, self.rows[theirs], np.searchsorted(positions, self.deal[theirs]))


def claims_of(
    flows: Flows, portfolio: Portfolio, factors: Factors, merge: bool = True
) -> list[Claims]:
    claims = []
    for part in flows.by_currency:
        cash = Driver.of(part.currency, portfolio.currency, portfolio.model, factors)
        claims.append(_currency_claims(part, cash, portfolio, merge))
        claims += _level_claims(part, cash, portfolio, factors, merge)
    return [part for part in claims if len(part.rows)]


def _merged(amount: Floats, *days: Ints) -> tuple[Ints, Floats, list[Ints]]:
    """Amounts summed over equal days. Those that cancel are dropped, as if never dealt."""
    key = np.zeros(len(amount), np.int64)
    for column in days:
        key = (key << _DAY_BITS) + column + _DAY_OFFSET
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    net = np.bincount(group, amount, len(first)).astype(np.float64)
    kept = np.abs(net) > _CANCELLED * np.bincount(group, np.abs(amount), len(first))
    return np.zeros(kept.sum(), np.int64), net[kept], [column[first[kept]] for column in days]


def _currency_claims(
    flows: CurrencyFlows, driver: Driver, portfolio: Portfolio, merge: bool
) -> Claims:
    curve = portfolio.discount_curve(flows.currency)
    known, coupons = flows.known, flows.coupons
    payer, pay_days = (
        np.concatenate([known.deal, coupons.deal]),
        [np.append(known.pay, coupons.end)],
    )
    amount = np.concatenate([known.amount, -coupons.notional])
    owner, notional, days = coupons.deal, coupons.notional * coupons.basis, list(coupons[1:4])
    if merge:
        payer, amount, pay_days = _merged(amount, *pay_days)
        owner, notional, days = _merged(notional, *days)
    pay = np.maximum(pay_days[0], 0) / DAYS_PER_YEAR
    fixing, start, end = (column / DAYS_PER_YEAR for column in days)
    daily = days[0] == DAILY
    fixing = np.where(daily, start, fixing)

    rate = portfolio.fx_rate(flows.currency)
    received = rate * notional * curve.decay(start)
    growth = reach(driver.mean_reversion, end - fixing) - reach(
        driver.mean_reversion, start - fixing
    )
    due, load = np.where(daily, start, end), np.where(daily, 1.0, growth)
    rows = np.concatenate(
        [
            _rows(rate * amount * curve.decay(pay), 0.0, -1.0, pay, ALWAYS, pay, pay, 0.0),
            _rows(received, 0.0, -1.0, start, ALWAYS, fixing, end, 0.0),
            _rows(received, growth, -1.0, due, fixing, end, end, received * load),
        ]
    )
    return Claims(driver, rows, np.concatenate([payer, owner, owner]))


def _level_claims(
    flows: CurrencyFlows, cash: Driver, portfolio: Portfolio, factors: Factors, merge: bool
) -> Iterator[Claims]:
    for name, levels in flows.levels.items():
        asset = Driver.of(cash.currency, portfolio.currency, portfolio.model, factors, name)
        owner, amount = levels.deal, level_values(name, levels, portfolio)
        days = [levels.fixing, levels.end]
        if merge:
            owner, amount, days = _merged(amount, *days)
        fixing, end = (column / DAYS_PER_YEAR for column in days)
        delay = reach(cash.mean_reversion, end - fixing)
        tilt = cash.mean_reversion * delay
        yield Claims(asset, _rows(amount, -delay, tilt, fixing, ALWAYS, fixing, end, 0.0), owner)
        yield Claims(cash, _rows(amount, 0.0, -1.0, end, fixing, end, end, 0.0), owner)
        moved = _rows(0.0 * amount, 0.0, 0.0, end, fixing, end, end, amount)
        yield Claims(Level(asset, cash), moved, owner)


def _rows(amount: Floats, *others: Floats | float) -> Floats:
    rows = np.empty((len(amount), 1 + len(others)))
    for column, values in enumerate((amount, *others)):
        rows[:, column] = values
    return rows
