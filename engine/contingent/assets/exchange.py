"""An option restated as the right to exchange a bond for another leg: a foreign bond, or an asset.

Discounted, both legs are lognormal martingales. The log of the other leg over the bond is the
moneyness, and a European is worth the bond times Black's formula of it.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.moments import Moments, Noise
from engine.portfolio import Portfolio
from engine.products.equity_option import EquityOptionLeg
from engine.products.fx_option import FxOptionLeg
from engine.terms import DAYS_PER_YEAR

LEAST_DEVIATION = 1e-12
"""Stands in for no volatility at all, where Black's formula would divide by zero."""
_NOTHING = 1e-30  # An asset that has failed may fix at zero, which has no logarithm.


@dataclass(frozen=True)
class Exchange:
    currency: str
    """The bond's."""
    other_currency: str
    asset: str | None
    size: float
    """Today's value of the bond, in the book's currency; negative if the bank sold the option."""
    side: float
    """One if the holder receives the other leg, and minus one if the holder receives the bond."""
    moneyness: float
    exercises: Ints
    """Those that are left, in days from today."""
    delivery: int
    """Of both legs after the last exercise, in days from today."""
    physical: bool

    @property
    def name(self) -> str:
        """Of what it is written on."""
        return f"asset:{self.asset}" if self.asset else f"fx:{self.other_currency}{self.currency}"

    def noise(self, moments: Moments) -> Noise:
        """Of the moneyness."""
        years = self.delivery / DAYS_PER_YEAR
        if self.asset:
            return moments.asset_forward(self.asset, self.currency, years)
        return moments.fx_forward(self.other_currency, self.currency, years)

    def variance(self, moments: Moments, days: Floats | Ints) -> Floats:
        """Of the moneyness, from today to each day."""
        return moments.variance(self.noise(moments), 0.0, days / DAYS_PER_YEAR)


def exchange_of(leg: FxOptionLeg | EquityOptionLeg, portfolio: Portfolio) -> Exchange:
    today = portfolio.date.toordinal()
    days = leg.exercises[leg.exercises >= today] - today

    def bond(currency: str, amount: float, day: int) -> float:
        discount = portfolio.discount_curve(currency).decay(np.array([day / DAYS_PER_YEAR]))
        return amount * portfolio.fx_rate(currency) * float(discount[0])

    if isinstance(leg, EquityOptionLeg):
        asset, last = portfolio.market.assets[leg.asset], int(days[-1])
        currency, strike = asset.currency, bond(asset.currency, leg.strike, last)
        quoted = portfolio.market.fixings.get(leg.asset, {}) if last == 0 else {}
        spot = max(quoted.get(portfolio.date, asset.spot), _NOTHING) * portfolio.fx_rate(currency)
        moneyness = math.log(spot / strike) - asset.carry_yield * last / DAYS_PER_YEAR
        size = leg.sign * leg.quantity * strike
        return Exchange(currency, currency, leg.asset, size, leg.side, moneyness, days, last, False)

    amounts, paid = {leg.call_currency: leg.call_amount, leg.put_currency: leg.put_amount}, leg.pay
    worth = {currency: bond(currency, amounts[currency], paid - today) for currency in amounts}
    # Cash is a number of bonds of its own currency. Otherwise any choice serves that calls and
    # puts share, so that they net on every path.
    currency = leg.cash_currency or min(amounts)
    (other,) = amounts.keys() - {currency}
    return Exchange(
        currency=currency,
        other_currency=other,
        asset=None,
        size=leg.sign * worth[currency],
        side=1.0 if other == leg.call_currency else -1.0,
        moneyness=math.log(worth[other] / worth[currency]),
        exercises=days,
        delivery=paid - today,
        physical=leg.cash_currency is None,
    )


def black(side: float, moneyness: Floats, variance: float) -> Floats:
    """A European's value, in bonds."""
    from scipy.special import ndtr  # SciPy loads only when an option is priced.

    deviation = max(math.sqrt(max(variance, 0.0)), LEAST_DEVIATION)
    low = moneyness / deviation - deviation / 2
    value: Floats = side * (np.exp(moneyness) * ndtr(side * (low + deviation)) - ndtr(side * low))
    return value
