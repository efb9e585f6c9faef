"""A Bermudan's premium over its European, by least-squares Monte Carlo that regresses later.

Going backwards, the value on each exercise date is fitted on that date's own state: the moneyness,
and the short rate, centred under the weights of the bond. The value at any earlier time is the
fit's conditional mean, in closed form. So it is a martingale between dates, and no label is noisy.
Values are in bonds. A call's premium is fitted in units of the asset, in which it is bounded.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contingent.assets.exchange import Exchange, black
from engine.contingent.assets.regression import KNOTS, POWERS, expected, fitted, looked_up, sample
from engine.portfolio import Portfolio
from engine.terms import DAYS_PER_YEAR
from engine.volatility import reach

TIE = 1e-9
"""A holder who gains no more than this by exercise waits, so that rounding decides nothing."""
_WIDENING = 0.05
"""The share of the last date's variance added to each sample's: margin periods reach beyond it."""
_KEPT_RULES = 1024


class Spread(NamedTuple):
    """The covariances that the moneyness and the short rate gather over some periods."""

    moneyness: Floats
    cross: Floats
    rate: Floats
    decay: Floats
    """What is left of the short rate that each period starts with."""

    def at(self, rows: Ints | slice) -> "Spread":
        return Spread(*(column[rows] for column in self))

    def since(self, start: "Spread", decay: Floats) -> "Spread":
        """Where both run from today, and the rate decays by so much between their ends."""
        return Spread(
            np.maximum(self.moneyness - start.moneyness, 0.0),
            self.cross - decay * start.cross,
            self.rate - decay**2 * start.rate,
            decay,
        )


def spread_until(exchange: Exchange, portfolio: Portfolio, days: Floats | Ints) -> Spread:
    moments, currency, years = portfolio.moments, exchange.currency, days / DAYS_PER_YEAR
    return Spread(
        exchange.variance(moments, days),
        moments.covariance(exchange.noise(moments), moments.state(currency, years), 0.0, years),
        moments.state_variance(currency, 0.0, years),
        np.exp(-portfolio.model.rates[currency].mean_reversion * years),
    )


class Premiums(NamedTuple):
    tables: Floats
    """[period, power, knot]"""
    maps: Floats
    """[period, 5]: u by 1 and the moneyness; w by 1, the moneyness and the short rate."""


@dataclass(frozen=True)
class Rule:
    side: float
    moneyness: float
    spread: Spread
    """From today to each exercise date."""
    gains: Floats
    """[date, 3]: exercise pays a exp(moneyness) + b exp(c x short rate)."""
    tables: Floats
    """[date, power, knot]: the premium just before each date but the last, where it is zero."""

    def premiums(self, dates: Ints, left: Spread) -> Premiums:
        """At times before some exercise dates, given what is `left` to gather until each."""
        u_scale, w_scale, lean, centre = self.axes(dates)
        in_asset = float(self.side > 0)
        drift = (in_asset - 0.5) * left.moneyness - self.moneyness
        w_drift = in_asset * left.cross - lean * drift - centre
        maps = drift / u_scale, 1 / u_scale, *np.array([w_drift, -lean, left.decay]) / w_scale
        across = left.cross - lean * left.moneyness
        tables = expected(
            self.tables[dates],
            left.moneyness / u_scale**2,
            across / (u_scale * w_scale),
            (left.rate - lean * (left.cross + across)) / w_scale**2,
        )
        return Premiums(tables, np.stack(maps, axis=1))

    def axes(self, dates: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """u is the moneyness, scaled. w is what it leaves unexplained of the short rate."""
        variance, cross, rate = (own[dates] + _WIDENING * own[-1] for own in self.spread[:3])
        variance += 1e-10
        lean, deviation = cross / variance, np.sqrt(variance)
        rest = np.sqrt(np.maximum(rate - lean * cross, 0.02 * rate) + 1e-14)
        # The moneyness has its mean half a variance to either side, by the leg that weighs it.
        return deviation * (1 + deviation / 10), rest, lean, self.spread.cross[dates] / 2

    def premium(self, date: int, left: Spread, moneyness: Floats, rate: Floats) -> Floats:
        if date == len(self.tables):
            return np.zeros_like(moneyness)
        (table,), (to,) = self.premiums(np.array([date]), left)
        u, w = to[0] + to[1] * moneyness, to[2] + to[3] * moneyness + to[4] * rate
        return looked_up(table, u, w) * self.unit(moneyness)

    def unit(self, moneyness: Floats) -> Floats | float:
        return np.exp(moneyness) if self.side > 0 else 1.0

    def gain(self, date: int, moneyness: Floats, rate: Floats) -> Floats:
        asset, strike, load = self.gains[date]
        paid: Floats = asset * np.exp(moneyness) + strike * np.exp(load * rate)
        return paid

    def value(self) -> float:
        """Today's, if all its dates are ahead."""
        now = np.array([self.moneyness])
        european = black(self.side, now, self.spread.moneyness[-1])
        premium = self.premium(0, self.spread.at(slice(1)), now, np.zeros(1))
        return float(european[0] + max(premium[0], 0.0))


def gains_of(exchange: Exchange, portfolio: Portfolio, days: Ints, rate_variance: Floats) -> Floats:
    """As `Rule.gains`. To exercise early is to have the carry, and to move the strike sooner."""
    years, last = days / DAYS_PER_YEAR, np.array([exchange.delivery / DAYS_PER_YEAR])
    curve = portfolio.discount_curve(exchange.currency)
    carry = portfolio.market.assets[exchange.asset].carry_yield if exchange.asset else 0.0
    load = reach(portfolio.model.rates[exchange.currency].mean_reversion, last - years)
    strike = np.exp(curve.integral(last) - curve.integral(years) - load**2 * rate_variance / 2)
    asset = np.exp(carry * (last - years))
    return np.stack([exchange.side * asset, -exchange.side * strike, load], axis=1)


def rule_of(exchange: Exchange, portfolio: Portfolio) -> Rule:
    """A rule is kept by the numbers that it is fitted to, so only a change in those redoes it."""
    days = exchange.exercises
    spread = spread_until(exchange, portfolio, days)
    reversion = portfolio.model.rates[exchange.currency].mean_reversion
    decays = np.exp(-reversion * np.diff(days, prepend=0) / DAYS_PER_YEAR)
    gains = gains_of(exchange, portfolio, days, spread.rate)
    numbers = np.column_stack([*spread, decays, gains])
    return _fit(exchange.side, exchange.moneyness, numbers.tobytes())


@lru_cache(maxsize=_KEPT_RULES)
def _fit(side: float, today: float, numbers: bytes) -> Rule:
    columns = np.frombuffer(numbers).reshape(-1, 8)
    spread, decays, early = Spread(*columns.T[:4]), columns[:, 4], len(columns) - 1
    rule = Rule(side, today, spread, columns[:, 5:], np.zeros((early, POWERS, KNOTS)))
    steps = spread.at(slice(1, None)).since(spread.at(slice(-1)), decays[1:])
    states, (u_scale, w_scale, lean, centre) = sample(), rule.axes(np.arange(early))
    for date in reversed(range(early)):
        moved = u_scale[date] * states.u
        moneyness = today + moved
        rate = centre[date] + lean[date] * moved + w_scale[date] * states.w
        held = rule.premium(date + 1, steps.at(slice(date, date + 1)), moneyness, rate)
        european = black(side, moneyness, spread.moneyness[-1] - spread.moneyness[date])
        taken = rule.gain(date, moneyness, rate) - european
        best = np.where(taken > np.maximum(held, 0.0) + TIE, taken, held)
        rule.tables[date] = fitted(best / rule.unit(moneyness))
    return rule
