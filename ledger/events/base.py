"""What every event has, and the field types that events share."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from engine.errors import refusal
from engine.terms import Date, Name, Number, Terms, fraction
from ledger.books import Books
from ledger.facts import Marks
from ledger.money import DECIMALS
from ledger.state import BookState

if TYPE_CHECKING:
    from ledger.events.undoing import Undoing
    from ledger.past import Past

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_MOST_CHARACTERS = 60
_LONGEST_REASON = 1000


def _amount(given: Any) -> Decimal:
    text = str(given)
    if len(text) > _MOST_CHARACTERS or not _NUMBER.fullmatch(text):
        raise ValueError(
            f"{text[:_MOST_CHARACTERS]!r} is not an amount; write digits with a decimal point "
            "and no separators, as in 1250000.50"
        )
    if isinstance(given, float):
        raise ValueError(f"a float cannot hold an amount exactly; give it as text, as in '{text}'")
    return Decimal(text)


def _one_spelling(amount: Decimal) -> str:
    text = f"{amount:f}" if amount else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _positive(amount: Decimal) -> Decimal:
    if amount <= 0:
        raise ValueError(f"{amount:f} is not above zero")
    return amount


def _not_negative(amount: Decimal) -> Decimal:
    if amount < 0:
        raise ValueError(f"{amount:f} is below zero")
    return amount


def _known_currency(code: str) -> str:
    if code not in DECIMALS:
        raise ValueError(f"{code[:20]!r} is not a known currency; use an ISO code, such as EUR")
    return code


def _level(level: float) -> float:
    if not 0.5 < level < 1:
        raise ValueError(f"{level:g} is not between 0.5 and 1; 97.5% is written 0.975")
    return level


def _reason(text: str) -> str:
    if not text.strip() or not text.isprintable() or len(text) > _LONGEST_REASON:
        raise ValueError(
            f"{text[:_MOST_CHARACTERS]!r} is not a reason; "
            f"say why on one line, in at most {_LONGEST_REASON:,} characters"
        )
    return text


def _in_key_order(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _in_key_order(given[key]) for key in sorted(given, key=str)}
    return [_in_key_order(item) for item in given] if isinstance(given, list | tuple) else given


class InKeyOrder(Terms):
    """Stored JSON has sorted keys, and a book must have one digest before and after storage."""

    @model_validator(mode="before")
    @classmethod
    def _ordered(cls, given: Any) -> Any:
        return _in_key_order(given)


_AMOUNT_SCHEMA = WithJsonSchema({"type": ["string", "number"], "pattern": f"^{_NUMBER.pattern}$"})
Amount = Annotated[Decimal, PlainValidator(_amount), PlainSerializer(_one_spelling), _AMOUNT_SCHEMA]
PositiveAmount = Annotated[Amount, AfterValidator(_positive)]
UnsignedAmount = Annotated[Amount, AfterValidator(_not_negative)]
MoneyCurrency = Annotated[str, AfterValidator(_known_currency)]
HurdleRate = Annotated[Number, fraction(0, 1)]
ShortfallLevel = Annotated[Number, AfterValidator(_level)]
Reason = Annotated[str, AfterValidator(_reason)]
Driver = Literal[
    "deals", "time", "market", "margin", "defaults", "model_and_policy", "adjustments", "capital"
]


class Subject(NamedTuple):
    """A part of the book that an event sets or relies on, such as one deal or one quote."""

    kind: str
    name: str = ""
    day: dt.date | None = None


class Event(Terms):
    """A fact in treasury's words. Each type overrides the steps that it needs."""

    type: ClassVar[str]
    driver: ClassVar[Driver]
    """The heading under which reports explain what it moved."""
    stands_alone: ClassVar[bool] = False
    """Whether later events can still be judged fairly when this one is refused."""
    may_be_late: ClassVar[bool] = True
    instead_of_reversal: ClassVar[str] = "Post an event that corrects it."
    """The remedy, for a type that does not override `undo`."""

    id: Name
    date: Date
    effective_date: Date | None = None
    """When it happened, if that was before the open day on which it is posted."""

    @field_validator("effective_date")
    @classmethod
    def _not_ahead(cls, day: dt.date | None, given: ValidationInfo) -> dt.date | None:
        if day and not cls.may_be_late:
            raise ValueError(f"this type, {cls.type}, takes effect on its own date; leave it out")
        if day and day > given.data.get("date", day):
            raise ValueError(f"{day} is after the event's date; post the event on that day")
        return day

    @property
    def effective(self) -> dt.date:
        return self.effective_date or self.date

    @property
    def is_late(self) -> bool:
        return self.effective < self.date

    @property
    def heading(self) -> Driver:
        """Its driver; for a reversal, that of the original."""
        return self.driver

    def settings(self) -> Mapping[Subject, Any]:
        """What it sets, and to what, until another event sets the same."""
        return {}

    def needs(self) -> Set[Subject]:
        """What an earlier event must have set."""
        return frozenset()

    def forerunners(self, others: Iterable["Event"], state: BookState) -> Iterable["Event"]:
        """Those that it cannot have come before, for a reason that its needs do not show."""
        return ()

    def recall(self, past: "Past") -> Self:
        """The event with all that it needs to know of earlier records, ready to be applied."""
        return self

    def prepare(self, state: BookState) -> None:
        """Supply what the book needs in order to move on to this event's date."""

    def apply(self, state: BookState) -> None:
        """Change the state, or refuse and leave it alone. Replay runs this: it must not price."""

    def check(self, state: BookState) -> None:
        """Refuse if the engine could not value the state just applied. Replay skips this."""

    def notices(self, state: BookState) -> Iterable[str]:
        """What looks like a mistake in it, once it is applied, though it may be meant."""
        return ()

    def post(self, books: Books, state: BookState) -> None:
        """Make the event's own entries. The re-mark follows them."""

    def post_valued(self, books: Books, state: BookState, marks: Marks) -> None:
        """Make those of its entries that need the valuation after it."""

    def undo(self, state: BookState, undoing: "Undoing") -> None:
        """Take it out of today's state, or refuse and leave that alone. It must not price."""
        cause = f"Event {self.id} ({self.type}) cannot be reversed."
        raise refusal("event", cause, self.instead_of_reversal)

    def unpost(self, books: Books, state: BookState, undoing: "Undoing") -> None:
        """Take back its own entries. The re-mark follows, and takes back what came of them."""
