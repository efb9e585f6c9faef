"""What each type of event may ask of history while it is being reversed."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from engine.errors import Refusal, refusal
from ledger.books import Books
from ledger.events.base import Event, Subject
from ledger.state import BookState

if TYPE_CHECKING:
    from ledger.past import Past

_Kind = TypeVar("_Kind", bound=Event)
_MOST_NAMED = 5


@dataclass(frozen=True)
class Undoing:
    original: Event
    sequence: int
    """The original's record."""
    past: "Past"
    """Up to the record before the reversal."""

    def others(self, kind: type[_Kind], naming: str | None = None) -> Iterator[tuple[int, _Kind]]:
        """The events of a kind that will still be in force, with their records, newest first."""
        for sequence, event in self.past.in_force(kind, naming=naming):
            if isinstance(event, kind) and event.id != self.original.id:
                yield sequence, event

    def since(self, kind: type[_Kind], naming: str | None = None) -> list[_Kind]:
        later = self.past.in_force(kind, after=self.sequence, naming=naming)
        return [event for _, event in later if isinstance(event, kind)]

    def setters(self, subjects: Collection[Subject], *kinds: type[Event]) -> dict[Subject, Event]:
        """For each subject, the event that will decide it: of those left, the last in effect."""
        found: dict[Subject, Event] = {}
        for _, event in self.past.in_force(*kinds):
            # An event never takes effect after its date, so none further back can prevail.
            if len(found) == len(subjects) and all(
                event.date <= setter.effective for setter in found.values()
            ):
                break
            if event.id != self.original.id:
                for subject in event.settings().keys() & subjects:
                    if subject not in found or event.effective > found[subject].effective:
                        found[subject] = event
        return found

    def negate(self, books: Books, kind: str) -> None:
        """Post the opposite of the original's entries of a kind."""
        for entry in self.past.outcome(self.sequence).entries:
            if entry.kind == kind:
                books.post(kind, {account: -units for account, units in entry.postings.items()})

    def require_no_dependents(self, subject: Subject) -> None:
        later = self.since(Event, subject.name)
        if dependents := [event for event in later if subject in event.needs()]:
            raise self.blocked_by(dependents)

    def require_live(self, state: BookState, netting_set: str) -> None:
        """A default freezes all that went before it in the client's netting sets."""
        from ledger.events.counterparty_defaulted import CounterpartyDefaulted

        if netting_set in state.closed_out:
            closing = Subject("netting_set", netting_set)
            later = self.since(Event, netting_set)
            raise self.blocked_by(event for event in later if closing in event.settings())
        terms = state.agreements[netting_set]
        if terms.defaulted_on:
            defaults = self.since(CounterpartyDefaulted, terms.counterparty)
            raise self.blocked_by(d for d in defaults if d.counterparty == terms.counterparty)

    def blocked_by(self, newest_first: Iterable[Event]) -> Refusal:
        names = [f"{event.id} ({event.type})" for event in newest_first]
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        return refusal(
            "event",
            f"Later events depend on {self.original.id}: {', '.join(names[:_MOST_NAMED])}{more}.",
            "Reverse those first, in this order, and post again any that should stand.",
        )
