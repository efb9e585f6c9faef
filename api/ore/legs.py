"""ORE's LegData, period by period."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.schedules import Periods, moved, read_periods, shared_rules
from api.ore.spellings import Index, flag, number
from engine.products.conventions import DayCount
from engine.terms import pillar_date

_is_floating = spellings.one_of({False: "Fixed", True: "Floating"})
_amortisation = spellings.one_of(
    {
        "amount": "FixedAmount",
        "initial": "RelativeToInitialNotional",
        "previous": "RelativeToPreviousNotional",
    }
)
_EXCHANGES = ("NotionalInitialExchange", "NotionalAmortizingExchange", "NotionalFinalExchange")
_SLACK = dt.timedelta(days=4)
"""ORE amortises again if this little is missing from the frequency, to allow for holidays."""


class Matured(Exception):
    """The trade has nothing left to pay."""


@dataclass
class Needs:
    """What a trade asks of the market besides its currencies, and what its reviewer should know."""

    today: dt.date
    fixings: dict[Index, set[dt.date]] = field(default_factory=dict)
    """Each index that it uses, with its resets up to today."""
    assets: dict[str, str] = field(default_factory=dict)
    """With their currencies."""
    names: set[str] = field(default_factory=set)
    remarks: set[str] = field(default_factory=set)

    def require_alive(self, last_day: dt.date) -> None:
        if last_day <= self.today:
            raise Matured

    def resets(self, index: Index, days: Sequence[dt.date]) -> None:
        self.fixings.setdefault(index, set()).update(day for day in days if day <= self.today)


@dataclass(frozen=True)
class Leg:
    pays: bool
    currency: str
    periods: Periods
    payments: list[dt.date]
    payment_lag: int
    live: int
    """The number of the first period that has not been paid."""
    day_count: DayCount
    notionals: list[float]
    rates: list[float]
    """The fixed rates, or the spreads over the index."""
    index: Index | None
    fixing_days: int
    exchanges: tuple[bool, ...]
    """Whether the notional changes hands at the start, as it amortises, and at the end."""

    def unpaid(self, values: list[float]) -> list[tuple[dt.date, float]]:
        """The start of each period that has not been paid, with its value."""
        return list(zip(self.periods.ends, values, strict=False))[self.live :]


def read_leg(data: Element, needs: Needs) -> Leg:
    floats = data.get("LegType", _is_floating)
    periods, currency = (
        read_periods(data.child("ScheduleData")),
        data.get("Currency", spellings.currency),
    )
    lag = data.optional("PaymentLag", lambda text: spellings.count(text.removesuffix("D"))) or 0
    calendar = data.optional("PaymentCalendar", spellings.calendar) or periods.calendar
    adjustment = data.optional("PaymentConvention", spellings.adjustment) or "following"
    payments = [moved(end, lag, calendar, adjustment) for end in periods.ends[1:]]
    day_count, notionals = data.get("DayCounter", spellings.day_count), data.child("Notionals")
    exchanges = notionals.find("Exchanges")
    terms = data.child("FloatingLegData" if floats else "FixedLegData")
    tags = ("Spreads", "Spread") if floats else ("Rates", "Rate")
    rates = terms.find(tags[0]) if floats else terms.child(tags[0])
    index = _index(terms, currency, periods, day_count) if floats else None
    fixing_days = terms.optional("FixingDays", spellings.count) if floats else None
    leg = Leg(
        pays=data.get("Payer", flag),
        currency=currency,
        periods=periods,
        payments=payments,
        payment_lag=lag,
        live=sum(day <= needs.today for day in payments),
        day_count=day_count,
        notionals=_amortised(by_period(notionals, "Notional", periods), data, periods),
        rates=by_period(rates, tags[1], periods) if rates else [0.0] * len(payments),
        index=index,
        fixing_days=index.fixing_days if index and fixing_days is None else fixing_days or 0,
        exchanges=tuple(bool(exchanges and exchanges.optional(tag, flag)) for tag in _EXCHANGES),
    )
    if day_count == "30/360" and data.child("DayCounter").text != spellings.BOND_BASIS:
        _require_bond_basis(periods.ends[leg.live :])
    return leg


def _require_bond_basis(ends: list[dt.date]) -> None:
    """ORE's plain 30/360 is the US rule, which differs from ours at the end of February."""
    for start in ends[:-1]:
        if (start + dt.timedelta(days=1)).timetuple()[1:3] == (3, 1):
            raise Unsupported(f"The US rule of 30/360 for a period from {start} is not supported.")


def _index(terms: Element, currency: str, periods: Periods, day_count: DayCount) -> Index:
    index = terms.get("Index", spellings.index)
    terms.only("IsInArrears", flag, index.is_overnight)
    for tag in ("IsAveraged", "HasSubPeriods", "IncludeSpread", "NakedOption", "LocalCapFloor"):
        terms.only(tag, flag, False)
    terms.only("Lookback", spellings.tenor, "0D")
    terms.only("RateCutoff", spellings.count, 0)
    if index.is_overnight:
        terms.only("FixingDays", spellings.count, 0)
    if set(terms.listed("Gearings", "Gearing", number)) - {1}:
        raise Unsupported("A Gearing other than 1 is not supported.")
    if index.currency != currency:
        raise Unsupported(f"{index.name} paid in {currency} is not supported.")
    if index.tenor not in ("1D", periods.frequency):
        raise Unsupported(f"{index.name} paid every {periods.frequency} is not supported.")
    if index.day_count != day_count:
        raise Unsupported(f"{index.name} accrued on {day_count} is not supported.")
    return index


def by_period(group: Element, tag: str, periods: Periods) -> list[float]:
    """Values in order, the last of which stays; or each from the date of its startDate."""
    items, starts = group.all(tag), periods.ends[:-1]
    dates = [item.attributes.get("startDate") for item in items]
    values = [replace(item, attributes={}).value(number) for item in items]
    if not values:
        raise Unsupported(f"{group.tag} has no {tag}.")
    if not any(dates):
        return (values + values[-1:] * len(starts))[: len(starts)]
    if not all(dates[1:]):
        raise Unsupported(f"Only some of its {group.tag} have a startDate.")
    since = [Element("startDate", 0, {}, text or "").value(spellings.date) for text in dates[1:]]
    if since != sorted(since):
        raise Unsupported(f"The startDates of its {group.tag} are not in order.")
    return [values[sum(day <= start for day in since)] for start in starts]


def _amortised(notionals: list[float], data: Element, periods: Periods) -> list[float]:
    if not (group := data.find("Amortizations")):
        return notionals
    terms = group.child("AmortizationData")
    kind, value = terms.get("Type", _amortisation), terms.get("Value", number)
    first = terms.optional("StartDate", spellings.date) or dt.date.min
    last = terms.optional("EndDate", spellings.date) or dt.date.max
    frequency = terms.optional("Frequency", spellings.tenor) or "0D"
    terms.optional("Underflow", flag)  # A notional that runs out is refused either way.
    amounts, due = notionals[:1], None
    for start, given in zip(periods.ends[1:], notionals[1:], strict=False):
        if first <= start < last and (due is None or start > due - _SLACK):
            base = {"amount": 1.0, "initial": amounts[0], "previous": amounts[-1]}[kind]
            amounts.append(round(amounts[-1] - value * base, 6))
            due = start if frequency == "0D" else pillar_date(frequency, start)
        else:
            amounts.append(amounts[-1] if due else given)
    return amounts


def date_terms(legs: Sequence[Leg], needs: Needs) -> dict[str, Any]:
    """The schedule that all the legs share. It notes the fixings that they need."""
    needs.require_alive(max(leg.payments[-1] for leg in legs))
    terms = shared_rules([(leg.periods, leg.live) for leg in legs], needs.today)
    for leg in legs:
        ends = leg.periods.ends[leg.live :]
        for end, payment in zip(ends[1:], leg.payments[leg.live :], strict=True):
            ours = moved(end, leg.payment_lag, terms["calendar"], "unadjusted")
            if ours != payment:
                raise Unsupported(f"Paying on {payment} for a period to {end} is not supported.")
        if leg.index and leg.index.is_overnight:
            days = [ends[0] + dt.timedelta(days=n) for n in range((needs.today - ends[0]).days + 1)]
            fixed = {
                moved(day, 0, leg.index.calendar, "preceding") for day in days if day < ends[-1]
            }
            needs.resets(leg.index, list(fixed))
        elif leg.index:
            starts = [start for start in ends[:-1] if (start - needs.today).days < 31]
            calendar = leg.index.calendar
            needs.resets(
                leg.index, [moved(s, -leg.fixing_days, calendar, "preceding") for s in starts]
            )
    return terms


def stepped(name: str, *legs: list[tuple[dt.date, float]]) -> dict[str, Any]:
    """A term, and under its plural the dates on which it changes. It must suit every leg."""
    values = sorted({pair for leg in legs for pair in leg})
    if len(dict(values)) < len(values):
        raise Unsupported(f"Legs whose {name}s differ are not supported.")
    steps = {day.isoformat(): new for (_, old), (day, new) in pairwise(values) if new != old}
    return {name: values[0][1]} | ({f"{name}s": steps} if steps else {})
