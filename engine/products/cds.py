"""The single-name credit default swap, on the standard contract."""

import datetime as dt
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator

from engine.products.conventions import USUAL_CDS, Frequency, checked_calendar
from engine.products.legs import Leg
from engine.products.periodic import Dated
from engine.products.protection import ProtectionLeg
from engine.terms import Currency, Date, Name, Number, Quantity, fraction

_REBATE_DAYS = 3
_DAYS_IN_YEAR = {"ACT/360": 360.0, "ACT/365F": 365.0}


class Cds(Dated):
    """Coupon dates count back from the maturity, and the first coupon is paid in full."""

    kind: Literal["cds"] = "cds"
    reference: Name
    currency: Currency
    notional: Quantity
    direction: Literal["buy_protection", "sell_protection"]
    spread: Annotated[Number, fraction(0, 1)]
    start: Date
    """The trade date. Protection runs from it."""
    maturity: Date
    frequency: Frequency = USUAL_CDS.frequency
    day_count: Literal["ACT/360", "ACT/365F"] = "ACT/360"
    calendar: Annotated[str, AfterValidator(checked_calendar)] = USUAL_CDS.calendar

    def currencies(self) -> dict[str, str]:
        return {"currency": self.currency}

    def references(self) -> dict[str, str]:
        return {"reference": self.reference}

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import schedule  # QuantLib loads only when something is priced.

        start, maturity = self.start.toordinal(), self.maturity.toordinal()
        rules = self.frequency, self.calendar, USUAL_CDS.adjustment, "short_front", False
        # Well before the start, so that the period which holds it is a whole one.
        days = schedule.period_ends(self.start - dt.timedelta(days=400), self.maturity, *rules)
        # The buyer's premium runs from the day after the trade.
        begins = days[:-1][days[:-1] <= maturity]
        first = int(np.searchsorted(begins, start + 1, side="right")) - 1
        rebate = schedule.business_days_before(np.array([start]), -_REBATE_DAYS, self.calendar)
        leg = ProtectionLeg(
            reference=self.reference,
            currency=self.currency,
            calendar=self.calendar,
            notional=self.notional if self.direction == "buy_protection" else -self.notional,
            spread=self.spread,
            days_in_year=_DAYS_IN_YEAR[self.day_count],
            start=start,
            periods=np.append(begins[first:], maturity),
            pay=np.append(begins[first + 1 :], days[-1]),
            rebate_day=int(rebate[0]),
        )
        return (leg,)
