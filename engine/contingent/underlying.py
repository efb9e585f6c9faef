"""What an option would be exercised into, as flows and as a value."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from engine.clean import present_values
from engine.flows import Flows, flows_of
from engine.portfolio import Portfolio
from engine.products.legs import FloatingLeg, LinearLeg, OptionLeg
from engine.terms import DAYS_PER_YEAR


@dataclass(frozen=True)
class _Underlying:
    """It is priced as a deal is, but has not been booked, and so has had no reset."""

    legs: tuple[LinearLeg, ...]
    name: str = ""
    implied_fixings: Mapping[tuple[str, dt.date], float] = field(default_factory=dict)


def underlying_flows(choices: Iterable[tuple[OptionLeg, int]], portfolio: Portfolio) -> Flows:
    """Of options, each on one of its exercise days that is not past. Each counts as a deal.

    Until exercise, a coupon is priced from the curve even if its rate is fixed before that.
    """
    tomorrow = portfolio.date.toordinal() + 1
    deals = [
        _Underlying(_unfixed(option.underlying(day), max(day, tomorrow))) for option, day in choices
    ]
    return flows_of(deals, "", portfolio, after=portfolio.date - dt.timedelta(days=1))


def _unfixed(legs: Sequence[LinearLeg], until: int) -> tuple[LinearLeg, ...]:
    return tuple(
        replace(leg, fixing=np.maximum(leg.fixing, until))
        if isinstance(leg, FloatingLeg) and leg.fixing[0] < until
        else leg
        for leg in legs
    )


def exercise_today(option: OptionLeg, portfolio: Portfolio) -> tuple[float, float | None]:
    """What it would be worth to the holder; and the cash to the bank, if it settles in cash."""
    today, currency = portfolio.date.toordinal(), option.cash_currency
    value = float(present_values(underlying_flows([(option, today)], portfolio), 1, portfolio)[0])
    if currency is None:
        return option.sign * value, None
    delay = np.array([(option.cash_day(today) - today) / DAYS_PER_YEAR])
    unit = portfolio.fx_rate(currency) * float(portfolio.discount_curve(currency).decay(delay)[0])
    return option.sign * value, value / unit
