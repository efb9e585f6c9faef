"""A netting set's outstanding cash flows, by currency, with past fixings applied."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.errors import Problem, refuse_any
from engine.market import RateCurve
from engine.portfolio import Deal, NettingSet, Portfolio
from engine.products.legs import FixedLeg, FloatingLeg
from engine.terms import DAYS_PER_YEAR

# In every table below, days count from today and `deal` is a position in the netting set.


class KnownFlows(NamedTuple):
    deal: Ints
    pay: Ints
    amount: Floats


class OpenCoupons(NamedTuple):
    """Floating coupons that are yet to be fixed."""

    deal: Ints
    fixing: Ints
    start: Ints
    end: Ints
    notional: Floats


class ImpliedFixing(NamedTuple):
    """A reset of today's that the market does not quote, taken from today's curve."""

    deal: str
    index_name: str
    date: dt.date
    rate: float


@dataclass(frozen=True)
class CurrencyFlows:
    currency: str
    known: KnownFlows
    coupons: OpenCoupons
    implied: tuple[ImpliedFixing, ...]

    @property
    def last_day(self) -> int:
        return int(max(self.known.pay.max(initial=0), self.coupons.end.max(initial=0)))


def outstanding_flows(
    netting_set: NettingSet, portfolio: Portfolio, after: dt.date | None = None
) -> list[CurrencyFlows]:
    """The flows due after a day: by default today, or the day of the client's default."""
    after = after or netting_set.defaulted_on or portfolio.date
    deals = list(netting_set.deals.values())
    fixed: dict[str, list[tuple[int, FixedLeg]]] = defaultdict(list)
    floating: dict[str, list[tuple[int, FloatingLeg]]] = defaultdict(list)
    for position, deal in enumerate(deals):
        for leg in deal.legs:
            if isinstance(leg, FixedLeg):
                fixed[leg.currency].append((position, leg))
            else:
                floating[leg.currency].append((position, leg))

    problems: list[Problem] = []
    flows = []
    for currency in sorted(fixed.keys() | floating.keys()):
        reset, coupons, implied = _split_coupons(
            floating[currency], deals, portfolio, after, problems
        )
        known = _known_flows(fixed[currency], portfolio.date, after)
        known = KnownFlows(*(np.concatenate(pair) for pair in zip(known, reset, strict=True)))
        if len(known.pay) or len(coupons.end):
            flows.append(CurrencyFlows(currency, known, coupons, implied))
    refuse_any(problems)
    return flows


def _days(columns: Iterable[Ints], today: dt.date) -> Ints:
    days: Ints = np.concatenate([np.empty(0, np.int64), *columns])
    return days - today.toordinal()


def _known_flows(
    legs: Sequence[tuple[int, FixedLeg]], today: dt.date, after: dt.date
) -> KnownFlows:
    deal = np.repeat(np.array([p for p, _ in legs], np.int64), [len(leg.pay) for _, leg in legs])
    pay = _days((leg.pay for _, leg in legs), today)
    amount = np.concatenate([np.empty(0), *(leg.amount for _, leg in legs)])
    due = pay > (after - today).days
    return KnownFlows(deal[due], pay[due], amount[due])


def _split_coupons(
    legs: Sequence[tuple[int, FloatingLeg]],
    deals: Sequence[Deal],
    portfolio: Portfolio,
    after: dt.date,
    problems: list[Problem],
) -> tuple[KnownFlows, OpenCoupons, tuple[ImpliedFixing, ...]]:
    """Unpaid coupons: those already fixed, those still open, and today's implied fixings."""
    today = portfolio.date
    leg_of = np.repeat(np.arange(len(legs)), [len(leg.end) for _, leg in legs])
    deal = np.array([position for position, _ in legs], np.int64)[leg_of]
    notional = np.array([leg.notional for _, leg in legs], np.float64)[leg_of]
    accrual = np.concatenate([np.empty(0), *(leg.accrual for _, leg in legs)])
    fixing = _days((leg.fixing for _, leg in legs), today)
    start = _days((leg.start for _, leg in legs), today)
    end = _days((leg.end for _, leg in legs), today)

    unpaid = (end > (after - today).days) & (accrual > 0)
    reset = np.flatnonzero(unpaid & (fixing <= 0))
    rates, implied = np.zeros(len(reset)), []
    curve: RateCurve | None = None
    for slot, row in enumerate(reset.tolist()):
        owner, leg = deals[deal[row]], legs[leg_of[row]][1]
        day = today + dt.timedelta(days=int(fixing[row]))
        rate = _past_fixing(owner, leg, day, portfolio)
        if rate is None and day == today:
            curve = curve or portfolio.market.curves[leg.currency].forwards(today)
            first, last = curve.integral(np.array([start[row], end[row]]) / DAYS_PER_YEAR)
            rate = float(np.expm1(last - first) / accrual[row])
            implied.append(ImpliedFixing(owner.name, leg.index, day, rate))
        if rate is None:
            problems.append(_missing_fixing(owner.name, leg.index, day))
        else:
            rates[slot] = rate

    ahead = unpaid & (fixing > 0)
    return (
        KnownFlows(deal[reset], end[reset], notional[reset] * accrual[reset] * rates),
        OpenCoupons(deal[ahead], fixing[ahead], start[ahead], end[ahead], notional[ahead]),
        tuple(implied),
    )


def _past_fixing(deal: Deal, leg: FloatingLeg, day: dt.date, portfolio: Portfolio) -> float | None:
    for name in (leg.index, leg.currency):
        if day in (quoted := portfolio.market.fixings.get(name, {})):
            return quoted[day]
    return deal.implied_fixings.get((leg.index, day))


def _missing_fixing(deal: str, index: str, day: dt.date) -> Problem:
    return Problem(
        field="fixings",
        deal=deal,
        cause=f"Deal {deal} needs the {index} fixing of {day}, which the market does not hold.",
        remedy=f'Give it in a market_observed event: "fixings": {{"{index}": {{"{day}": ...}}}}.',
    )
