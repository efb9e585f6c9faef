"""Single-name credit default swaps, of which the standard contract is supported."""

import datetime as dt

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.legs import Needs, read_leg
from api.ore.schedules import moved
from api.ore.spellings import flag, number
from api.ore.swaps import Terms
from engine.products import schedule

_REBATE_DAYS = 3


def cds(data: Element, needs: Needs) -> Terms:
    premiums = data.child("LegData")
    premiums.only("LastPeriodDayCounter", str.lower, "a360 (incl last)", "actual/360 (incl last)")
    leg = read_leg(premiums, needs)
    periods = leg.periods
    needs.require_alive(maturity := periods.ends[-1])
    data.only("SettlesAccrual", flag, True)
    data.only("RebatesAccrual", flag, True)
    data.only("PaysAtDefaultTime", flag, True)
    data.only("ProtectionPaymentTime", str, "atDefault")
    data.only("CashSettlementDays", spellings.count, _REBATE_DAYS)
    data.ignore("IssuerId", "ReferenceObligation")
    fee_day = data.optional("UpfrontDate", spellings.date) or dt.date.max
    if data.optional("UpfrontFee", number) and fee_day > needs.today:
        raise Unsupported("An UpfrontFee that is still to be paid is not supported.")
    if leg.index or leg.payment_lag or any(leg.exchanges):
        raise Unsupported("Only a plain fixed leg of premiums is supported.")
    if len(set(zip(leg.notionals[leg.live :], leg.rates[leg.live :], strict=True))) > 1:
        raise Unsupported("A CDS whose notional or spread changes is not supported.")
    protected = data.optional("ProtectionStart", spellings.date) or periods.starts[0]
    start = data.optional("TradeDate", spellings.date) or protected
    if max(start, protected) > needs.today and start != protected:
        raise Unsupported("Protection that starts after the TradeDate is not supported.")
    # Ours count back from the maturity, and the first is a whole period.
    early = dt.date(min(start, periods.ends[0]).year - 2, 1, 1)
    rules = periods.frequency, periods.calendar, "following", "short_front", False
    ours = schedule.period_ends(early, maturity, *rules).tolist()
    starts = [day.toordinal() for day in periods.ends[leg.live : -1]]
    paid = [moved(end, 0, periods.calendar, "following") for end in periods.ends[1:]]
    if ours[-len(starts) - 1 : -1] != starts or paid[leg.live :] != leg.payments[leg.live :]:
        raise Unsupported("Its coupon dates are not those of the standard contract.")
    rebate = moved(start, _REBATE_DAYS, periods.calendar, "following")
    if rebate > needs.today and not periods.rebates and start != periods.ends[0]:
        raise Unsupported(
            "A first coupon that is not rebated, as the standard one is, is not supported."
        )
    needs.names.add(reference := _reference(data))
    return {
        "kind": "cds",
        "reference": reference,
        "currency": leg.currency,
        "notional": leg.notionals[-1],
        "direction": "buy_protection" if leg.pays else "sell_protection",
        "spread": leg.rates[-1],
        "start": start,
        "maturity": maturity,
        "frequency": periods.frequency,
        "day_count": leg.day_count,
        "calendar": periods.calendar,
    }


def _reference(data: Element) -> str:
    """The entity alone: a name has one credit curve here, whatever its tier and clause."""
    if group := data.find("ReferenceInformation"):
        group.ignore("Tier", "Currency", "DocClause")
        return group.get("ReferenceEntityId", str)
    return data.get("CreditCurveId", str).partition("|")[0]
