"""ORE's spellings of values. Each reader's ValueError completes a sentence about the text."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from engine.products.conventions import Adjustment, DayCount

_Value = TypeVar("_Value")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})([-/.]?)(?P<m>\d\d)\2(?P<d>\d\d)", re.ASCII)
_DAY_FIRST = re.compile(r"(?P<d>\d\d)([-/.])(?P<m>\d\d)\2(?P<y>\d{4})", re.ASCII)
_TENOR = re.compile(r"(?:(\d{1,3})Y)?(?:(\d{1,4})M)?|(?:(\d{1,4})W)?(?:(\d{1,5})D)?", re.ASCII)


def one_of(spellings: Mapping[_Value, str]) -> Callable[[str], _Value]:
    """A reader from each meaning's spellings, which are separated by a bar."""
    meanings = {
        s.lower(): meaning for meaning, texts in spellings.items() for s in texts.split("|")
    }

    def read(text: str) -> _Value:
        if text.lower() not in meanings:
            raise ValueError("is not supported")
        return meanings[text.lower()]

    return read


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError("is not a number with a decimal point and no separators")
    return value


def count(text: str) -> int:
    if not re.fullmatch(r"\d{1,4}", text, re.ASCII):
        raise ValueError("is not a whole number")
    return int(text)


def date(text: str) -> dt.date:
    if parts := _YEAR_FIRST.fullmatch(text) or _DAY_FIRST.fullmatch(text):
        try:
            day = dt.date(int(parts["y"]), int(parts["m"]), int(parts["d"]))
        except ValueError:
            pass
        else:
            if 1950 <= day.year <= 2190:
                return day
    raise ValueError("is not a date such as 2026-01-05 or 20260105, in the years 1950 to 2190")


def currency(text: str) -> str:
    # Pence and the like would be taken for the major unit.
    if not re.fullmatch(r"[A-Z]{3}", text) or text in ("GBX", "ILA", "ILX", "ZAC", "ZAX"):
        raise ValueError("is not the code of a major currency unit")
    return text


def tenor(text: str) -> str:
    """In one spelling: 1Y3M is 15M, 12M is 1Y and 14D is 2W."""
    if not text or not (parts := _TENOR.fullmatch(text.upper())):
        raise ValueError("is not a tenor such as 6M")
    years, months, weeks, days = (int(part or 0) for part in parts.groups())
    if months := months + 12 * years:
        return f"{months}M" if months % 12 else f"{months // 12}Y"
    days += 7 * weeks
    return f"{days // 7}W" if days and not days % 7 else f"{days}D"


def days(text: str) -> int:
    """Calendar days, with 30 to the month."""
    spelled = tenor(text)
    return int(spelled[:-1]) * {"D": 1, "W": 7, "M": 30, "Y": 365}[spelled[-1]]


flag = one_of({True: "true|y|yes|1", False: "false|n|no|0"})
is_long = one_of({True: "Long|L", False: "Short|S"})
_ADJUSTMENTS: dict[Adjustment, str] = {
    "following": "F|Following",
    "modified_following": "MF|ModifiedFollowing|Modified Following|MODIFIEDF|MODFOLLOWING",
    "preceding": "P|Preceding",
    "unadjusted": "U|Unadjusted|INDIFF|NONE|NotApplicable",
}
adjustment = one_of(_ADJUSTMENTS)
BOND_BASIS = "30/360 (Bond Basis)"
_DAY_COUNTS: dict[DayCount, str] = {
    "ACT/360": "A360|Actual/360|ACT/360",
    "ACT/365F": "A365|A365F|Actual/365 (Fixed)|ACT/365.FIXED|ACT/365",
    "ACT/ACT": "ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)|ActualActual (ISDA)|ACT/ACT|ACT",
    "30/360": f"T360|30/360|30/360 US|30/360 (US)|30U/360|30US/360|ACT/nACT|{BOND_BASIS}",
    "30E/360": "30E/360|30E/360 (Eurobond Basis)|30/360 AIBD (Euro)|30E/360.ICMA|30E/360 ICMA",
}
day_count = one_of(_DAY_COUNTS)
_centre = one_of(
    {
        "none": "NullCalendar",
        "weekends": "WeekendsOnly",
        "TARGET": "TARGET|TGT|EUR|EUTA",
        "Copenhagen": "DK|DNK|DKK|DEN|Denmark",
        "Hong Kong": "HK|HKG|HKD",
        "Johannesburg": "ZA|ZAF|ZAR|SA",
        "London": "UK|GB|GBR|GBP|GBLO|LNB|UK settlement",
        "New York": "US-FED",
        "Oslo": "NO|NOR|NOK|Norway",
        "Prague": "CZ|CZE|CZK",
        "Singapore": "SG|SGP|SGD",
        "Stockholm": "SE|SWE|SEK|SEST|SS|Sweden",
        "Sydney": "AU|AUS|AUD|SYB|Australia",
        "Tokyo": "JP|JPN|JPY|JPTO|TKB|Japan",
        "Toronto": "CA|CAN|CAD|CATO|TRB|Canada",
        "US settlement": "US|USA|USD|USNY|NYB|US-SET|US settlement",
        "US SOFR": "US-SOFR|SOFR fixing calendar",
        "Warsaw": "PL|POL|PLN",
        "Wellington": "NZ|NZL|NZD",
        "Zurich": "CH|CHE|CHF|CHZU|ZUB|Switzerland",
    }
)


def calendar(text: str) -> str:
    return "+".join(sorted({_centre(part.strip()) for part in text.split(",")}))


class Index(NamedTuple):
    name: str
    currency: str
    tenor: str
    """1D for an overnight rate."""
    day_count: DayCount
    calendar: str
    fixing_days: int

    @property
    def is_overnight(self) -> bool:
        return self.tenor == "1D"


_TERM_RATES: dict[str, tuple[DayCount, str, int]] = {
    "AUD-BBSW": ("ACT/365F", "Sydney", 0),
    "CAD-CDOR": ("ACT/365F", "Toronto", 0),
    "CHF-LIBOR": ("ACT/360", "London", 2),
    "CZK-PRIBOR": ("ACT/360", "Prague", 2),
    "DKK-CIBOR": ("ACT/360", "Copenhagen", 2),
    "EUR-EURIBOR": ("ACT/360", "TARGET", 2),
    "GBP-LIBOR": ("ACT/365F", "London", 0),
    "HKD-HIBOR": ("ACT/365F", "Hong Kong", 0),
    "JPY-LIBOR": ("ACT/360", "London", 2),
    "JPY-TIBOR": ("ACT/365F", "Tokyo", 2),
    "NOK-NIBOR": ("ACT/360", "Oslo", 2),
    "NZD-BKBM": ("ACT/365F", "Wellington", 0),
    "PLN-WIBOR": ("ACT/365F", "Warsaw", 2),
    "SEK-STIBOR": ("ACT/360", "Stockholm", 2),
    "SGD-SIBOR": ("ACT/365F", "Singapore", 2),
    "USD-LIBOR": ("ACT/360", "London", 2),
    "ZAR-JIBAR": ("ACT/365F", "Johannesburg", 0),
}
_OVERNIGHT_RATES: dict[str, tuple[DayCount, str]] = {
    "AUD-AONIA": ("ACT/365F", "Sydney"),
    "CAD-CORRA": ("ACT/365F", "Toronto"),
    "CHF-SARON": ("ACT/360", "Zurich"),
    "EUR-EONIA": ("ACT/360", "TARGET"),
    "EUR-ESTER": ("ACT/360", "TARGET"),
    "GBP-SONIA": ("ACT/365F", "London"),
    "JPY-TONAR": ("ACT/365F", "Tokyo"),
    "USD-FEDFUNDS": ("ACT/360", "New York"),
    "USD-SOFR": ("ACT/360", "US SOFR"),
}


def index(text: str) -> Index:
    name = text.upper().removesuffix("-1D").removesuffix("-ON")
    if name in _OVERNIGHT_RATES:
        return Index(name, name[:3], "1D", *_OVERNIGHT_RATES[name], 0)
    family, _, term = name.rpartition("-")
    if family not in _TERM_RATES:
        raise ValueError("is not an index whose conventions are known")
    return Index(f"{family}-{tenor(term)}", family[:3], tenor(term), *_TERM_RATES[family])
