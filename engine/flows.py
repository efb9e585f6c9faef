"""A netting set's outstanding cash flows, by currency, with past fixings applied."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.columns import (
    NO_COUPONS,
    KnownFlows,
    OpenCoupons,
    amounts,
    days_from,
    joined,
    owners,
    rows_of,
)
from engine.contingent.family import Family
from engine.fixings import Fixings, ImpliedFixing, Priced
from engine.floating import split_coupons
from engine.portfolio import NettingSet, Portfolio
from engine.products.legs import ContingentLeg, FixedLeg, FloatingLeg, IndexLeg, OptionLeg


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
    after = after or netting_set.defaulted_on or portfolio.date
    return flows_of(list(netting_set.deals.values()), netting_set.counterparty, portfolio, after)


def flows_of(
    deals: Sequence[Priced],
    counterparty: str,
    portfolio: Portfolio,
    after: dt.date,
    *,
    needs_fixings: bool = True,
) -> Flows:
    paid_until = (after - portfolio.date).days
    legs: dict[tuple[str, object], list[tuple[int, Any]]] = defaultdict(list)
    contingent: list[tuple[int, ContingentLeg]] = []
    for position, deal in enumerate(deals):
        for leg in deal.legs:
            if isinstance(leg, ContingentLeg):
                contingent.append((position, leg))
            elif isinstance(leg, IndexLeg):
                legs[portfolio.market.assets[leg.asset].currency, leg.asset].append((position, leg))
            else:
                kind = FixedLeg if isinstance(leg, FixedLeg) else FloatingLeg
                legs[leg.currency, kind].append((position, leg))

    fixings, flows = Fixings(deals, portfolio), []
    families = _families(contingent, fixings, paid_until)
    for family in families:
        family.counterparty = counterparty
    for position, certain in (payments for family in families for payments in family.known()):
        legs[certain.currency, FixedLeg].append((position, certain))
    for currency in sorted({currency for currency, _ in legs}):
        splits = list(split_coupons(legs[currency, FloatingLeg], fixings, paid_until))
        coupons = joined([ahead for _, ahead in splits] or [NO_COUPONS])
        parts, levels = [_known_flows(legs[currency, FixedLeg], portfolio.date)], {}
        parts += (reset for reset, _ in splits)
        for asset in sorted(a for c, a in legs if c == currency and isinstance(a, str)):
            settled, levels[asset] = _split_levels(legs[currency, asset], fixings, paid_until)
            parts.append(settled)
        known = joined(parts)
        known = rows_of(known, known.pay > paid_until)
        if len(known.pay) or len(coupons.end):
            flows.append(CurrencyFlows(currency, known, coupons, levels))
    if needs_fixings:
        fixings.refuse_missing()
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


def _known_flows(legs: Sequence[tuple[int, FixedLeg]], today: dt.date) -> KnownFlows:
    _, deal = owners(legs, [len(leg.pay) for _, leg in legs])
    pay = days_from(today, (leg.pay for _, leg in legs))
    return KnownFlows(deal, pay, amounts(leg.amount for _, leg in legs))


def _split_levels(
    legs: Sequence[tuple[int, IndexLeg]], fixings: Fixings, paid_until: int
) -> tuple[KnownFlows, OpenLevels]:
    """The strikes with the levels already fixed, and the levels still open."""
    today, asset = fixings.portfolio.date, legs[0][1].asset
    leg_of, deal = owners(legs, [len(leg.end) for _, leg in legs])
    fixing = days_from(today, (leg.fixing for _, leg in legs))
    end = days_from(today, (leg.end for _, leg in legs))
    units = amounts(leg.units for _, leg in legs)
    net = -np.array([leg.strike for _, leg in legs])[leg_of]
    spot = fixings.portfolio.market.assets[asset].spot
    for row in np.flatnonzero((end > paid_until) & (fixing <= 0)).tolist():
        net[row] += fixings.of(int(deal[row]), (asset,), int(fixing[row]), spot)
    ahead = fixing > 0
    return (
        KnownFlows(deal, end, units * net),
        OpenLevels(deal[ahead], fixing[ahead], end[ahead], units[ahead]),
    )
