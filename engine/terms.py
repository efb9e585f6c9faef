"""The base of all terms (a swap, a curve, a model) and the field types that they share."""

import calendar
import datetime as dt
import hashlib
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

DAYS_PER_YEAR = 365.0
LONGEST_YEARS = 100
_ISO_DATE = re.compile(r"\d{4}-\d{2}-\d{2}")
_TENOR = re.compile(r"([1-9]\d{0,4})([DWMY])")


class Terms(BaseModel):
    """Immutable, and strict about unknown fields and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def optional() -> Any:
    """A field that is left out when it is None, so that terms without it keep their digest."""
    return Field(default=None, exclude_if=lambda value: value is None)


def digest_of(*parts: object) -> str:
    """A content hash of strings, numbers, dates and terms."""
    texts = (p.model_dump_json() if isinstance(p, BaseModel) else repr(p) for p in parts)
    return hashlib.sha256("\x1f".join(texts).encode()).hexdigest()


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    return value


def _iso_date(value: Any) -> Any:
    # Left alone, pydantic would take a number for a Unix time.
    if isinstance(value, dt.date) or (isinstance(value, str) and _ISO_DATE.fullmatch(value)):
        return value
    raise ValueError(f"{str(value)!r} is not a date written as YYYY-MM-DD")


def _in_calendars(day: dt.date) -> dt.date:
    if not 1950 <= day.year <= 2190:
        raise ValueError(f"{day} is outside the years 1950 to 2190, which the calendars cover")
    return day


def _currency(code: str) -> str:
    if not re.fullmatch(r"[A-Z]{3}", code):
        raise ValueError(f"{code!r} is not a currency code of three capital letters, such as EUR")
    return code


def _name(text: str) -> str:
    if not text or text != text.strip() or not text.isprintable() or len(text) > 200:
        raise ValueError(
            f"{text[:60]!r} is not a name: 1 to 200 printable characters, no space at either end"
        )
    return text


def _pillar(text: str) -> str:
    if _ISO_DATE.fullmatch(text):
        _in_calendars(dt.date.fromisoformat(text))
    elif not _TENOR.fullmatch(text):
        raise ValueError(f"{text!r} is neither a tenor, such as 6M or 10Y, nor a date YYYY-MM-DD")
    elif (pillar_date(text, dt.date(2000, 1, 1)).year - 2000) > 2 * LONGEST_YEARS:
        raise ValueError(f"{text} is longer than {2 * LONGEST_YEARS} years")
    return text


def pillar_date(pillar: str, today: dt.date) -> dt.date:
    """The date of a pillar given as a tenor from today, unadjusted, or as a date."""
    tenor = _TENOR.fullmatch(pillar)
    if not tenor:
        return dt.date.fromisoformat(pillar)
    count, unit = int(tenor[1]), tenor[2]
    if unit in "DW":
        return today + dt.timedelta(days=count * (7 if unit == "W" else 1))
    year, month = divmod(today.year * 12 + today.month - 1 + count * (12 if unit == "Y" else 1), 12)
    return dt.date(year, month + 1, min(today.day, calendar.monthrange(year, month + 1)[1]))


Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]
Quantity = Annotated[Number, Field(gt=0, lt=1e16)]
Date = Annotated[dt.date, BeforeValidator(_iso_date), AfterValidator(_in_calendars)]
Currency = Annotated[str, AfterValidator(_currency)]
Name = Annotated[str, AfterValidator(_name)]
Pillar = Annotated[str, AfterValidator(_pillar)]


def fraction(low: float, high: float) -> AfterValidator:
    """Bounds on a rate, whose usual breach is a percentage typed as it is spoken."""

    def within(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(
                f"{value:g} is outside {low:g} to {high:g}; rates are fractions, so 2.5% is 0.025"
            )
        return value

    return AfterValidator(within)


Rate = Annotated[Number, fraction(-0.5, 1)]
