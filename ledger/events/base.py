"""What every event has, and the field types that events share."""

import re
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from engine.terms import Date, Name, Number, Terms, fraction
from ledger.books import Books
from ledger.money import DECIMALS
from ledger.state import BookState

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_MOST_CHARACTERS = 60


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


def in_key_order(given: Any) -> Any:
    """Stored JSON has sorted keys, and a book must have one digest before and after storage."""
    if isinstance(given, dict):
        return {key: in_key_order(given[key]) for key in sorted(given, key=str)}
    return [in_key_order(item) for item in given] if isinstance(given, list | tuple) else given


Amount = Annotated[Decimal, PlainValidator(_amount), PlainSerializer(_one_spelling)]
PositiveAmount = Annotated[Amount, AfterValidator(_positive)]
UnsignedAmount = Annotated[Amount, AfterValidator(_not_negative)]
MoneyCurrency = Annotated[str, AfterValidator(_known_currency)]
HurdleRate = Annotated[Number, fraction(0, 1)]
ShortfallLevel = Annotated[Number, AfterValidator(_level)]
Driver = Literal["deals", "time", "market", "margin", "defaults", "model_and_policy", "capital"]


class Event(Terms):
    """A fact in treasury's words. Each type overrides the steps that it needs."""

    type: ClassVar[str]
    driver: ClassVar[Driver]
    """The heading under which reports explain what it moved."""
    stands_alone: ClassVar[bool] = False
    """Whether later events can still be judged fairly when this one is refused."""

    id: Name
    date: Date

    def prepare(self, state: BookState) -> None:
        """Supply what the book needs in order to move on to this event's date."""

    def apply(self, state: BookState) -> None:
        """Change the state, or refuse and leave it alone. Replay runs this: it must not price."""

    def check(self, state: BookState) -> None:
        """Refuse if the engine could not value the state just applied. Replay skips this."""

    def post(self, books: Books, state: BookState) -> None:
        """Make the event's own entries. The re-mark follows them."""
