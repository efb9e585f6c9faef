from collections.abc import Mapping
from typing import Any

from engine.errors import refusal
from ledger.closing.place import Calendar, TimeZone
from ledger.events.base import Event, HurdleRate, ShortfallLevel, Subject
from ledger.events.book_opened import BookOpened
from ledger.events.undoing import Undoing
from ledger.state import BookState


class PolicyChanged(Event):
    type = "policy_changed"
    driver = "model_and_policy"
    stands_alone = True

    hurdle_rate: HurdleRate | None = None
    es_level: ShortfallLevel | None = None
    time_zone: TimeZone | None = None
    calendar: Calendar | None = None

    def settings(self) -> Mapping[Subject, Any]:
        given = {
            "hurdle_rate": self.hurdle_rate,
            "es_level": self.es_level,
            "time_zone": self.time_zone,
            "calendar": self.calendar,
        }
        return {Subject(name): level for name, level in given.items() if level is not None}

    def apply(self, state: BookState) -> None:
        changes = {subject.kind: level for subject, level in self.settings().items()}
        if not changes:
            raise refusal(
                "hurdle_rate",
                "The event changes nothing.",
                "Give hurdle_rate, es_level, time_zone or calendar.",
            )
        state.set_policy(**changes)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        setters = undoing.setters(self.settings(), PolicyChanged, BookOpened)
        state.set_policy(**{subject.kind: e.settings()[subject] for subject, e in setters.items()})
