"""The time zone and the calendar by which a book keeps its days."""

from functools import cache
from importlib.resources import files
from typing import Annotated

from pydantic import AfterValidator

from engine.products.conventions import USUAL_SWAPS, checked_calendar

# Books that name no zone rest on this table, so an entry never changes.
_ZONES = {
    "AUD": "Australia/Sydney",
    "CAD": "America/Toronto",
    "CHF": "Europe/Zurich",
    "CZK": "Europe/Prague",
    "DKK": "Europe/Copenhagen",
    "EUR": "Europe/Berlin",
    "GBP": "Europe/London",
    "HKD": "Asia/Hong_Kong",
    "JPY": "Asia/Tokyo",
    "NOK": "Europe/Oslo",
    "NZD": "Pacific/Auckland",
    "PLN": "Europe/Warsaw",
    "SEK": "Europe/Stockholm",
    "SGD": "Asia/Singapore",
    "USD": "America/New_York",
    "ZAR": "Africa/Johannesburg",
}


def usual_time_zone(currency: str) -> str:
    return _ZONES.get(currency, "UTC")


def usual_calendar(currency: str) -> str:
    return USUAL_SWAPS[currency].calendar if currency in _ZONES else "weekends"


@cache
def _known_zones() -> frozenset[str]:
    """Those of the tzdata package, which are the same on every machine, unlike `localtime`."""
    return frozenset(files("tzdata").joinpath("zones").read_text(encoding="utf-8").split())


def _checked_zone(name: str) -> str:
    if name not in _known_zones():
        raise ValueError(
            f"{name[:60]!r} is not a time zone; "
            "give its IANA name, as in Europe/London or America/New_York"
        )
    return name


TimeZone = Annotated[str, AfterValidator(_checked_zone)]
Calendar = Annotated[str, AfterValidator(checked_calendar)]
