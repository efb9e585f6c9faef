"""What the terms of products that run in periods have in common."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from engine.products.conventions import USUAL_SWAPS, Adjustment, Direction, Stub, checked_calendar
from engine.products.legs import ProductTerms
from engine.terms import Count, Currency, Date, Number, Quantity, Rate


def _in_order(steps: dict[dt.date, float]) -> dict[dt.date, float]:
    return dict(sorted(steps.items()))


Calendar = Annotated[str, AfterValidator(checked_calendar)]
BusinessDays = Annotated[Count, Field(ge=0, le=10)]
NotionalSteps = Annotated[
    dict[Date, Annotated[Number, Field(ge=0, lt=1e16)]], AfterValidator(_in_order)
]
RateSteps = Annotated[dict[Date, Rate], AfterValidator(_in_order)]


class Rolls(NamedTuple):
    """What sets the dates of all the legs of a swap, but for their frequencies."""

    start: dt.date
    maturity: dt.date
    calendar: str
    adjustment: Adjustment
    stub: Stub
    end_of_month: bool


class Dated(ProductTerms):
    """A product with a `start` and a `maturity`. It has no fields, so each keeps its own order."""

    @field_validator("maturity", check_fields=False)
    @classmethod
    def _after_start(cls, maturity: Date, info: ValidationInfo) -> Date:
        start = info.data.get("start")  # None when it was refused itself.
        if start is not None and maturity <= start:
            raise ValueError(f"the maturity {maturity} is not after the start {start}")
        return maturity

    @field_validator("index", check_fields=False)
    @classmethod
    def _in_its_currency(cls, index: str | None, info: ValidationInfo) -> str | None:
        return index_in_currency(index, info.data.get("currency"))

    def rolls(self) -> Rolls:
        return Rolls._make(map(vars(self).__getitem__, Rolls._fields))


class OnIndex(Dated):
    """A product on one index, in that index's `currency`."""

    if TYPE_CHECKING:
        currency: str

    @property
    @abstractmethod
    def index_name(self) -> str: ...

    def currencies(self) -> dict[str, str]:
        return {"currency": self.currency}

    def indices(self) -> dict[str, str]:
        return {self.index_name: self.currency}


class AgainstFixed(OnIndex):
    """An index against a fixed rate."""

    kind: str
    currency: Currency
    notional: Quantity
    direction: Direction
    fixed_rate: Rate
    start: Date
    maturity: Date


def index_in_currency(index: str | None, currency: object) -> str | None:
    named, dash, _ = (index or "").partition("-")
    if dash and currency and named in USUAL_SWAPS and named != currency:
        raise ValueError(f"{index} is not an index of {currency}; correct one of them")
    return index


def with_usual(
    given: dict[str, Any],
    currency: object,
    names: Sequence[str],
    usual: Mapping[str, Mapping[str, Any]],
    what: str,
) -> dict[str, Any]:
    """Fills the omitted ones of some fields from the currency's conventions."""
    omitted = [name for name in names if name not in given]
    if not omitted:
        return given
    if not isinstance(currency, str):
        currency = "EUR"  # Only the currency's error is reported.
    if currency not in usual:
        raise ValueError(
            f"the currency {currency!r} has no usual {what} conventions; correct it, "
            f"or give {', '.join(omitted)}"
        )
    return {name: usual[currency][name] for name in omitted} | given


def usual_if_omitted(
    names: Sequence[str], usual: Mapping[str, Mapping[str, Any]], what: str
) -> Any:
    """The same, as the validator of a product that has a `currency`."""

    def filled(given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return with_usual(given, given.get("currency"), names, usual, what)

    return model_validator(mode="before")(filled)
