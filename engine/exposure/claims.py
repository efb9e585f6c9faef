"""Cash flows restated as claims of one form, so that a netting set's deals merge.

At time t a claim is worth  amount x unit x exp(c x - c² Var x / 2),  with the driver's unit and
state x, and c = shift + tilt x B(due - t). It counts from `begin` to `end`. A floating coupon is
three: the notional paid at its end; the notional received at its start, until the reset; and the
grown notional at its end, after the reset.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.flows import CurrencyFlows
from engine.portfolio import Portfolio
from engine.simulation.drivers import Driver, reach
from engine.simulation.factors import Factors
from engine.terms import DAYS_PER_YEAR

AMOUNT, SHIFT, TILT, DUE, BEGIN, END, PAID, RESET_LOAD = range(8)
"""Columns. `PAID` is when its coupon is paid. `RESET_LOAD` multiplies the state at `BEGIN`."""
ALWAYS = -1e9
_DAY_BITS, _DAY_OFFSET = 18, 1 << 16
_CANCELLED = 1e-12


@dataclass(frozen=True)
class Claims:
    driver: Driver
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
        return Claims(self.driver, self.rows[theirs], np.searchsorted(positions, self.deal[theirs]))


def claims_of(
    flows: Sequence[CurrencyFlows], portfolio: Portfolio, factors: Factors, merge: bool = True
) -> list[Claims]:
    claims = (_currency_claims(part, portfolio, factors, merge) for part in flows)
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
    flows: CurrencyFlows, portfolio: Portfolio, factors: Factors, merge: bool
) -> Claims:
    driver = Driver.of(flows.currency, portfolio.currency, portfolio.model, factors)
    curve = portfolio.market.curves[flows.currency].forwards(portfolio.date)
    known, coupons = flows.known, flows.coupons
    payer, pay_days = (
        np.concatenate([known.deal, coupons.deal]),
        [np.append(known.pay, coupons.end)],
    )
    amount = np.concatenate([known.amount, -coupons.notional])
    owner, notional, days = coupons.deal, coupons.notional, list(coupons[1:4])
    if merge:
        payer, amount, pay_days = _merged(amount, *pay_days)
        owner, notional, days = _merged(notional, *days)
    pay = np.maximum(pay_days[0], 0) / DAYS_PER_YEAR
    fixing, start, end = (column / DAYS_PER_YEAR for column in days)

    rate = portfolio.fx_rate(flows.currency)
    received = rate * notional * curve.decay(start)
    growth = reach(driver.mean_reversion, end - fixing) - reach(
        driver.mean_reversion, start - fixing
    )
    rows = np.concatenate(
        [
            _rows(rate * amount * curve.decay(pay), 0.0, -1.0, pay, ALWAYS, pay, pay, 0.0),
            _rows(received, 0.0, -1.0, start, ALWAYS, fixing, end, 0.0),
            _rows(received, growth, -1.0, end, fixing, end, end, received * growth),
        ]
    )
    return Claims(driver, rows, np.concatenate([payer, owner, owner]))


def _rows(amount: Floats, *others: Floats | float) -> Floats:
    rows = np.empty((len(amount), 1 + len(others)))
    for column, values in enumerate((amount, *others)):
        rows[:, column] = values
    return rows
