"""A netting set's outstanding cash flows, by currency, with past fixings applied."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contingent.family import Family
from engine.errors import refuse_any
from engine.fixings import Fixings, ImpliedFixing
from engine.portfolio import NettingSet, Portfolio
from engine.products.legs import ContingentLeg, FixedLeg, FloatingLeg, IndexLeg, OptionLeg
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


class OpenLevels(NamedTuple):
    """Payments of `units` x an asset's level that is yet to be fixed."""

    deal: Ints
    fixing: Ints
    end: Ints
    units: Floats


@dataclass(frozen=True)
class CurrencyFlows:
    currency: str
    known: KnownFlows
    coupons: OpenCoupons
    levels: dict[str, OpenLevels]
    """By asset."""


@dataclass(frozen=True)
class Flows:
    by_currency: list[CurrencyFlows]
    implied: list[ImpliedFixing]
    contingent: list[Family[Any]]


def outstanding_flows(
    netting_set: NettingSet, portfolio: Portfolio, after: dt.date | None = None
) -> Flows:
    """The flows due after a day: by default today, or the day of the client's default."""
    paid_until = ((after or netting_set.defaulted_on or portfolio.date) - portfolio.date).days
    deals = list(netting_set.deals.values())
    legs: dict[tuple[str, object], list[tuple[int, Any]]] = defaultdict(list)
    contingent: list[tuple[int, ContingentLeg]] = []
    for position, deal in enumerate(deals):
        for leg in deal.legs:
            if isinstance(leg, ContingentLeg):
                contingent.append((position, leg))
            elif isinstance(leg, IndexLeg):
                legs[portfolio.market.assets[leg.asset].currency, leg.asset].append((position, leg))
            else:
                legs[leg.currency, type(leg)].append((position, leg))

    fixings, flows = Fixings(deals, portfolio), []
    families = _families(contingent, fixings, paid_until)
    for position, certain in (payments for family in families for payments in family.known()):
        legs[certain.currency, FixedLeg].append((position, certain))
    for currency in sorted({currency for currency, _ in legs}):
        reset, coupons = _split_coupons(legs[currency, FloatingLeg], fixings, paid_until)
        parts, levels = [_known_flows(legs[currency, FixedLeg], portfolio.date), reset], {}
        for asset in sorted(a for c, a in legs if c == currency and isinstance(a, str)):
            settled, levels[asset] = _split_levels(legs[currency, asset], fixings, paid_until)
            parts.append(settled)
        known = KnownFlows(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
        due = known.pay > paid_until
        known = KnownFlows(known.deal[due], known.pay[due], known.amount[due])
        if len(known.pay) or len(coupons.end):
            flows.append(CurrencyFlows(currency, known, coupons, levels))
    refuse_any(fixings.missing)
    return Flows(flows, fixings.implied, [family for family in families if family.gross])


def _families(
    legs: Iterable[tuple[int, ContingentLeg]], fixings: Fixings, paid_until: int
) -> list[Family[Any]]:
    today = fixings.portfolio.date.toordinal()
    by_kind: dict[type[ContingentLeg], list[tuple[int, ContingentLeg]]] = defaultdict(list)
    for position, leg in legs:
        if not isinstance(leg, OptionLeg) or leg.last_day > today:
            by_kind[type(leg)].append((position, leg))
    return [kind.family()(members, fixings, paid_until) for kind, members in by_kind.items()]


def _days(columns: Iterable[Ints], today: dt.date) -> Ints:
    days: Ints = np.concatenate([np.empty(0, np.int64), *columns])
    return days - today.toordinal()


def _amounts(columns: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *columns])


def _owners(legs: Sequence[tuple[int, object]], sizes: Sequence[int]) -> tuple[Ints, Ints]:
    """For each row: its leg, and its deal."""
    leg_of = np.repeat(np.arange(len(legs)), sizes)
    return leg_of, np.array([position for position, _ in legs], np.int64)[leg_of]


def _known_flows(legs: Sequence[tuple[int, FixedLeg]], today: dt.date) -> KnownFlows:
    _, deal = _owners(legs, [len(leg.pay) for _, leg in legs])
    pay = _days((leg.pay for _, leg in legs), today)
    return KnownFlows(deal, pay, _amounts(leg.amount for _, leg in legs))


def _split_coupons(
    legs: Sequence[tuple[int, FloatingLeg]], fixings: Fixings, paid_until: int
) -> tuple[KnownFlows, OpenCoupons]:
    """Unpaid coupons: those already fixed, and those still open."""
    portfolio, today = fixings.portfolio, fixings.portfolio.date
    leg_of, deal = _owners(legs, [len(leg.end) for _, leg in legs])
    notional = np.array([leg.notional for _, leg in legs], np.float64)[leg_of]
    accrual = _amounts(leg.accrual for _, leg in legs)
    fixing = _days((leg.fixing for _, leg in legs), today)
    start = _days((leg.start for _, leg in legs), today)
    end = _days((leg.end for _, leg in legs), today)

    unpaid = (end > paid_until) & (accrual > 0)
    reset, ahead = np.flatnonzero(unpaid & (fixing <= 0)), unpaid & (fixing > 0)
    rates = np.zeros(len(reset))
    if len(reset):
        curve = portfolio.discount_curve(legs[0][1].currency)
        first, last = (curve.integral(days[reset] / DAYS_PER_YEAR) for days in (start, end))
        rates = np.expm1(last - first) / accrual[reset]
    for slot, row in enumerate(reset.tolist()):
        position, leg = legs[leg_of[row]]
        names = leg.index, leg.currency
        rates[slot] = fixings.of(position, names, int(fixing[row]), float(rates[slot]))
    return (
        KnownFlows(deal[reset], end[reset], notional[reset] * accrual[reset] * rates),
        OpenCoupons(deal[ahead], fixing[ahead], start[ahead], end[ahead], notional[ahead]),
    )


def _split_levels(
    legs: Sequence[tuple[int, IndexLeg]], fixings: Fixings, paid_until: int
) -> tuple[KnownFlows, OpenLevels]:
    """The strikes with the levels already fixed, and the levels still open."""
    today, asset = fixings.portfolio.date, legs[0][1].asset
    leg_of, deal = _owners(legs, [len(leg.end) for _, leg in legs])
    fixing = _days((leg.fixing for _, leg in legs), today)
    end = _days((leg.end for _, leg in legs), today)
    units = _amounts(leg.units for _, leg in legs)
    net = -np.array([leg.strike for _, leg in legs])[leg_of]
    spot = fixings.portfolio.market.assets[asset].spot
    for row in np.flatnonzero((end > paid_until) & (fixing <= 0)).tolist():
        net[row] += fixings.of(int(deal[row]), (asset,), int(fixing[row]), spot)
    ahead = fixing > 0
    return (
        KnownFlows(deal, end, units * net),
        OpenLevels(deal[ahead], fixing[ahead], end[ahead], units[ahead]),
    )
