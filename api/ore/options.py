"""Caps, floors, swaptions, and options on currencies and shares."""

import datetime as dt

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.forwards import exchanged, position_of, share
from api.ore.legs import Matured, Needs, by_period, date_terms, read_leg, stepped
from api.ore.spellings import flag, number
from api.ore.swaps import Terms, reset_terms, settlement, two_legs

_is_bermudan = spellings.one_of({False: "European", True: "Bermudan"})
_right = spellings.one_of({"call": "Call", "put": "Put"})


def _premiums(holder: Element, needs: Needs) -> None:
    """One that has been paid is no longer part of the trade."""
    listed = group.all("Premium") if (group := holder.find("Premiums")) else []
    premiums = [(holder, "Premium"), *((premium, "") for premium in listed)]
    for element, prefix in premiums:
        element.ignore(f"{prefix}Currency")
        day = element.optional(f"{prefix}PayDate", spellings.date)
        if element.optional(f"{prefix}Amount", number) and (day or dt.date.max) > needs.today:
            raise Unsupported("A premium that is still to be paid is not supported.")


def _exercise(option: Element, needs: Needs) -> Terms:
    days = sorted(set(option.listed("ExerciseDates", "ExerciseDate", spellings.date)))
    bermudan = option.get("Style", _is_bermudan)
    if not days or (len(days) > 1 and not bermudan):
        raise Unsupported(f"OptionData has {len(days)} ExerciseDates.")
    needs.require_alive(days[-1])
    if days[0] <= needs.today:
        needs.remarks.add("Past exercise dates are taken to have gone by unused")
    _premiums(option, needs)
    option.only("NoticePeriod", spellings.tenor, "0D")
    option.ignore("NoticeCalendar", "NoticeConvention", "AutomaticExercise")
    ahead = [day for day in days if day > needs.today]
    dates = {"exercise_dates": ahead} if bermudan else {"expiry": ahead[0]}
    option.optional("PayOffAtExpiry", flag)  # It concerns American options alone.
    return {"position": position_of(option)} | dates


def swaption(data: Element, needs: Needs) -> Terms:
    option = data.child("OptionData")
    settled = option.get("Settlement", settlement)
    option.ignore("OptionType")  # The legs say who pays, from the holder's side.
    methods = ["PhysicalOTC"] if settled == "physical" else ["CollateralizedCashPrice"]
    option.only("SettlementMethod", str, *methods)
    if settled == "cash" and not option.find("SettlementMethod"):
        needs.remarks.add("A cash swaption with no SettlementMethod pays the swap's value")
    swap = two_legs(data, needs) if settled == "physical" else None
    try:
        exercise = _exercise(option, needs)
    except Matured:
        if not swap:
            raise
        cause = "It has expired, and the file does not say whether it became a swap."
        raise Unsupported(cause) from None
    swap = swap or two_legs(data, needs)
    if (kind := swap.pop("kind")) != "swap":
        raise Unsupported(f"An option on a deal of the kind {kind} is not supported.")
    return {"kind": "swaption", "settlement": settled} | exercise | swap


def cap_floor(data: Element, needs: Needs) -> list[Terms]:
    """A collar is two deals: the cap as it is held, and the floor the other way."""
    leg, position = read_leg(data.child("LegData"), needs), position_of(data)
    dates = date_terms([leg], needs)
    _premiums(data, needs)
    if not leg.index or leg.index.is_overnight:
        raise Unsupported("Only caps and floors on a term rate are supported.")
    if any(leg.exchanges) or leg.payment_lag:
        raise Unsupported("A cap with a PaymentLag or an exchange of notionals is not supported.")
    deals: list[Terms] = []
    for kind, tag in (("cap", "Cap"), ("floor", "Floor")):
        if not (group := data.find(f"{tag}s")):
            continue
        levels = zip(by_period(group, tag, leg.periods), leg.rates, strict=True)
        strikes = [round(level - spread, 12) for level, spread in levels]
        deals.append(
            {
                "kind": kind,
                "position": {"bought": "sold", "sold": "bought"}[position] if deals else position,
                "currency": leg.currency,
                **stepped("notional", leg.unpaid(leg.notionals)),
                **stepped("strike", leg.unpaid(strikes)),
                **dates,
                "float_frequency": leg.periods.frequency,
                "float_day_count": leg.day_count,
                **reset_terms(leg.index, leg.fixing_days, dates["calendar"]),
            }
        )
    if not deals:
        raise Unsupported("CapFloorData has neither Caps nor Floors.")
    return deals


def fx_option(data: Element, needs: Needs) -> Terms:
    option = data.child("OptionData")
    exercise, amounts = _exercise(option, needs), exchanged(data)
    if "expiry" not in exercise:
        raise Unsupported("A Bermudan FX option is not supported.")
    data.ignore("FXIndex")
    # A put is the right to make the exchange the other way.
    sides = ("buy", "sell") if option.get("OptionType", _right) == "call" else ("sell", "buy")
    terms: Terms = {"kind": "fx_option"} | exercise
    for right, side in zip(("call", "put"), sides, strict=True):
        terms |= {f"{right}_{term}": amounts[f"{side}_{term}"] for term in ("currency", "amount")}
    terms["settlement"] = option.optional("Settlement", settlement) or "cash"
    in_cash = terms["settlement"] == "cash"
    return terms | ({"settlement_currency": amounts["sell_currency"]} if in_cash else {})


def equity_option(data: Element, needs: Needs) -> Terms:
    option = data.child("OptionData")
    exercise = _exercise(option, needs)
    if option.optional("Settlement", settlement) == "physical":
        needs.remarks.add("Shares that would be delivered are settled in cash at their value")
    right = {"option_type": option.get("OptionType", _right)}
    terms = {"kind": "equity_option"} | right | exercise | share(data, needs)
    return terms | {"currency": needs.assets[terms["asset"]]}
