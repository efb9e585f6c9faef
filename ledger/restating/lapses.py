"""Options that a reversal brought back after their expiry. They lapse in both views."""

import datetime as dt

from ledger.events.deals import DealEvent
from ledger.events.event_reversed import EventReversed
from ledger.events.option_exercised import OptionExercised
from ledger.facts import Exercised
from ledger.history import Record


class Lapses:
    """As reported, the book decides on an option once, as the date passes its expiry.

    Were the restated book to decide anew, it would hold a deal that no event could reach.
    """

    def __init__(self) -> None:
        self.expiries: dict[str, dt.date] = {}
        """By deal: those in the money that the restated book has let lapse."""
        self._deals: dict[str, str] = {}
        self._reversed_on: dict[str, dt.date] = {}
        self._exercised: set[str] = set()

    def add(self, record: Record) -> None:
        """The next record as reported."""
        if record.roll:
            self._exercised |= {exercise.deal for exercise in record.roll.exercises}
        for event in record.events:
            if isinstance(event, DealEvent | OptionExercised):
                self._deals[event.id] = event.deal
            elif isinstance(event, EventReversed) and event.event in self._deals:
                self._reversed_on[self._deals[event.event]] = event.date

    def allows(self, exercise: Exercised) -> bool:
        """Whether the restated book may make this exercise by itself. If not, it is noted."""
        deal, expiry = exercise.deal, dt.date.fromisoformat(exercise.date)
        if deal in self._exercised or self._reversed_on.get(deal, expiry) <= expiry:
            return True
        self.expiries[deal] = expiry
        return False
