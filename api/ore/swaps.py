"""Swaps of every kind, and FRAs."""

from typing import Any

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.legs import Leg, Needs, date_terms, read_leg, stepped
from api.ore.schedules import moved
from api.ore.spellings import Index, number

Terms = dict[str, Any]
settlement = spellings.one_of({"physical": "Physical|P", "cash": "Cash|C"})


def swap(data: Element, needs: Needs) -> Terms:
    data.only("Settlement", settlement, "physical")
    return two_legs(data, needs)


def two_legs(data: Element, needs: Needs) -> Terms:
    legs = sorted((read_leg(leg, needs) for leg in data.all("LegData")), key=lambda leg: leg.pays)
    if [leg.pays for leg in legs] != [False, True]:
        raise Unsupported("Only one leg that is paid and one that is received are supported.")
    received, paid = legs
    dates = date_terms(legs, needs)
    if any(leg.live == len(leg.payments) for leg in legs):
        raise Unsupported("One of its legs has ended before the other, which is not supported.")
    if paid.currency != received.currency:
        return _cross_currency(paid, received) | dates
    if any(paid.exchanges + received.exchanges):
        raise Unsupported("An exchange of notionals in one currency is not supported.")
    shared = {"currency": paid.currency}
    shared |= stepped("notional", *(leg.unpaid(leg.notionals) for leg in legs))
    if paid.index and received.index:
        sides = {"pay": _side(paid), "receive": _side(received)}
        return {"kind": "basis_swap"} | shared | dates | sides
    fixed, floating = (received, paid) if paid.index else (paid, received)
    if not floating.index:
        raise Unsupported("Two fixed legs in one currency are not supported.")
    if fixed.payment_lag != floating.payment_lag:
        raise Unsupported("Legs whose PaymentLags differ are not supported.")
    overnight = floating.index.is_overnight
    return {
        "kind": "ois" if overnight else "swap",
        **shared,
        "direction": "pay_fixed" if fixed.pays else "receive_fixed",
        **stepped("fixed_rate", fixed.unpaid(fixed.rates)),
        **dates,
        "fixed_frequency": fixed.periods.frequency,
        "fixed_day_count": fixed.day_count,
        "float_frequency": floating.periods.frequency,
        "float_day_count": floating.day_count,
        **reset_terms(floating.index, floating.fixing_days, dates["calendar"]),
        **stepped("spread", floating.unpaid(floating.rates)),
        **({"payment_lag": fixed.payment_lag} if overnight or fixed.payment_lag else {}),
    }


def reset_terms(index: Index, fixing_days: int, calendar: str | None) -> Terms:
    if index.is_overnight:
        return {"index": index.name, "fixing_calendar": index.calendar}
    own = {"fixing_calendar": index.calendar} if index.calendar != calendar else {}
    return {"index": index.name, "fixing_days": fixing_days} | own


def _side(leg: Leg) -> Terms:
    terms: Terms = {"frequency": leg.periods.frequency, "day_count": leg.day_count}
    terms["payment_lag"] = leg.payment_lag
    if leg.index:
        terms |= {"overnight": leg.index.is_overnight} | reset_terms(
            leg.index, leg.fixing_days, None
        )
    return terms | stepped("spread" if leg.index else "fixed_rate", leg.unpaid(leg.rates))


def _cross_currency(paid: Leg, received: Leg) -> Terms:
    (initial, _, final), sides = paid.exchanges, {}
    for name, leg in (("pay", paid), ("receive", received)):
        if leg.exchanges[::2] != (initial, final):
            raise Unsupported("An exchange of notionals on one leg alone is not supported.")
        if leg.payment_lag and any(leg.exchanges):
            raise Unsupported("A PaymentLag with an exchange of notionals is not supported.")
        notionals = stepped("notional", leg.unpaid(leg.notionals))
        if "notionals" in notionals and leg.exchanges[1] != final:
            raise Unsupported(
                "Amortisations must be exchanged if and only if the last notional is."
            )
        sides[name] = {"currency": leg.currency} | notionals | _side(leg)
    exchanges = {"initial_exchange": initial, "final_exchange": final}
    return {"kind": "cross_currency_swap"} | sides | exchanges


def fra(data: Element, needs: Needs) -> Terms:
    index, currency = data.get("Index", spellings.index), data.get("Currency", spellings.currency)
    start, end = data.get("StartDate", spellings.date), data.get("EndDate", spellings.date)
    first = moved(start, 0, index.calendar, "modified_following")
    needs.require_alive(first)
    if index.is_overnight or index.currency != currency:
        raise Unsupported(f"A FRA in {currency} on {index.name} is not supported.")
    if abs((end - start).days - spellings.days(index.tenor)) > 10:
        raise Unsupported(f"{index.name} for {(end - start).days} days is not supported.")
    needs.resets(index, [moved(first, -index.fixing_days, index.calendar, "preceding")])
    return {
        "kind": "fra",
        "currency": currency,
        "notional": data.get("Notional", number),
        "direction": "pay_fixed" if data.get("LongShort", spellings.is_long) else "receive_fixed",
        "fixed_rate": data.get("Strike", number),
        "start": start,
        "maturity": end,
        "day_count": index.day_count,
        "calendar": index.calendar,
        **reset_terms(index, index.fixing_days, index.calendar),
    }
