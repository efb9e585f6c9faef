from collections.abc import Mapping
from typing import Any

from engine.errors import refusal
from engine.portfolio import Portfolio
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.closing.place import Calendar, TimeZone, usual_calendar, usual_time_zone
from ledger.events.base import (
    Event,
    HurdleRate,
    MoneyCurrency,
    ShortfallLevel,
    Subject,
    UnsignedAmount,
)
from ledger.money import exact_units
from ledger.state import BookState


class BookOpened(Event):
    type = "book_opened"
    driver = "capital"
    may_be_late = False
    instead_of_reversal = "Correct it with capital_raised or policy_changed, or open a new book."

    bank: Name
    currency: MoneyCurrency
    capital: UnsignedAmount
    hurdle_rate: HurdleRate
    es_level: ShortfallLevel
    time_zone: TimeZone | None = None
    calendar: Calendar | None = None

    def settings(self) -> Mapping[Subject, Any]:
        return {
            Subject("hurdle_rate"): self.hurdle_rate,
            Subject("es_level"): self.es_level,
            Subject("time_zone"): self.time_zone or usual_time_zone(self.currency),
            Subject("calendar"): self.calendar or usual_calendar(self.currency),
        }

    def apply(self, state: BookState) -> None:
        if state.is_open:
            raise refusal(
                "type",
                f"The book of {state.setting.bank} is already open.",
                "Leave this event out, or post it to a new book.",
            )
        exact_units(self.capital, self.currency, "capital")
        state.open(Portfolio(self.date, self.bank, self.currency, self.hurdle_rate, self.es_level))
        state.set_policy(**{subject.kind: value for subject, value in self.settings().items()})

    def post(self, books: Books, state: BookState) -> None:
        books.note(bank=self.bank, currency=self.currency)
        capital = exact_units(self.capital, self.currency, "capital")
        books.transfer("capital", capital, debit=accounts.CASH, credit=accounts.PAID_IN)
