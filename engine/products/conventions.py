"""The names of market conventions, and each currency's usual swap."""

from typing import Literal, NamedTuple

Frequency = Literal["1M", "2M", "3M", "4M", "6M", "12M", "1Y"]
DayCount = Literal["ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360"]
Adjustment = Literal["modified_following", "following", "preceding", "unadjusted"]
Stub = Literal["short_front", "long_front", "short_back", "long_back"]
Direction = Literal["pay_fixed", "receive_fixed"]

# Our name of each calendar, with QuantLib's class and, where it has several, the market.
CALENDARS = {
    "none": ("NullCalendar",),
    "weekends": ("WeekendsOnly",),
    "TARGET": ("TARGET",),
    "Copenhagen": ("Denmark",),
    "Hong Kong": ("HongKong",),
    "Johannesburg": ("SouthAfrica",),
    "London": ("UnitedKingdom", "Settlement"),
    "New York": ("UnitedStates", "FederalReserve"),
    "Oslo": ("Norway",),
    "Prague": ("CzechRepublic",),
    "Singapore": ("Singapore",),
    "Stockholm": ("Sweden",),
    "Sydney": ("Australia",),
    "Tokyo": ("Japan",),
    "Toronto": ("Canada", "Settlement"),
    "US settlement": ("UnitedStates", "Settlement"),
    "US SOFR": ("UnitedStates", "SOFR"),
    "Warsaw": ("Poland",),
    "Wellington": ("NewZealand",),
    "Zurich": ("Switzerland",),
}


def checked_calendar(name: str) -> str:
    """A known calendar, or several joined by a plus sign."""
    for part in name.split("+"):
        if part not in CALENDARS:
            raise ValueError(
                f"{part!r} is not a calendar; use one of {', '.join(CALENDARS)}, "
                "or join several as in TARGET+London"
            )
    return name


_OVERNIGHT = {"ON", "AONIA", "CORRA", "EONIA", "ESTER", "ESTR", "FEDFUNDS", "NZIONA"}
_OVERNIGHT |= {"SARON", "SOFR", "SONIA", "SORA", "TONA", "TONAR"}


def is_overnight(index: str) -> bool:
    """Whether its name says so, as EUR-ON and USD-SOFR do."""
    return index.rpartition("-")[2].upper() in _OVERNIGHT


class SwapConventions(NamedTuple):
    fixed_frequency: Frequency
    fixed_day_count: DayCount
    float_frequency: Frequency
    float_day_count: DayCount
    calendar: str
    fixing_days: int


USUAL_SWAPS = {
    "AUD": SwapConventions("6M", "ACT/365F", "6M", "ACT/365F", "Sydney", 0),
    "CAD": SwapConventions("6M", "ACT/365F", "3M", "ACT/365F", "Toronto", 0),
    "CHF": SwapConventions("1Y", "30/360", "6M", "ACT/360", "Zurich", 2),
    "CZK": SwapConventions("1Y", "ACT/360", "6M", "ACT/360", "Prague", 2),
    "DKK": SwapConventions("1Y", "30/360", "6M", "ACT/360", "Copenhagen", 2),
    "EUR": SwapConventions("1Y", "30/360", "6M", "ACT/360", "TARGET", 2),
    "GBP": SwapConventions("6M", "ACT/365F", "6M", "ACT/365F", "London", 0),
    "HKD": SwapConventions("3M", "ACT/365F", "3M", "ACT/365F", "Hong Kong", 0),
    "JPY": SwapConventions("6M", "ACT/365F", "6M", "ACT/360", "Tokyo", 2),
    "NOK": SwapConventions("1Y", "30/360", "6M", "ACT/360", "Oslo", 2),
    "NZD": SwapConventions("6M", "ACT/365F", "3M", "ACT/365F", "Wellington", 0),
    "PLN": SwapConventions("1Y", "ACT/ACT", "6M", "ACT/365F", "Warsaw", 2),
    "SEK": SwapConventions("1Y", "30/360", "3M", "ACT/360", "Stockholm", 2),
    "SGD": SwapConventions("6M", "ACT/365F", "6M", "ACT/365F", "Singapore", 2),
    "USD": SwapConventions("6M", "30/360", "3M", "ACT/360", "New York", 2),
    "ZAR": SwapConventions("3M", "ACT/365F", "3M", "ACT/365F", "Johannesburg", 0),
}


class OisConventions(NamedTuple):
    """Of both legs."""

    frequency: Frequency
    day_count: DayCount
    calendar: str
    spot_days: int
    payment_days: int


USUAL_OIS = {
    "AUD": OisConventions("1Y", "ACT/365F", "Sydney", 1, 2),
    "CAD": OisConventions("1Y", "ACT/365F", "Toronto", 1, 1),
    "CHF": OisConventions("1Y", "ACT/360", "Zurich", 2, 2),
    "EUR": OisConventions("1Y", "ACT/360", "TARGET", 2, 1),
    "GBP": OisConventions("1Y", "ACT/365F", "London", 0, 0),
    "JPY": OisConventions("1Y", "ACT/365F", "Tokyo", 2, 2),
    "USD": OisConventions("1Y", "ACT/360", "US SOFR", 2, 2),
}


class CdsConventions(NamedTuple):
    frequency: Frequency
    day_count: DayCount
    calendar: str
    adjustment: Adjustment


USUAL_CDS = CdsConventions("3M", "ACT/360", "weekends", "following")
