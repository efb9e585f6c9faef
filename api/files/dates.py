"""Dates as people write them. Each comes out as YYYY-MM-DD."""

import datetime as dt
import re

from api.files.cells import EXCEL_EPOCH, BadCellError, Figure, plain, quoted

ORDERS = ("dmy", "mdy", "ymd")
# In English, German, French, Spanish, Italian and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # Either juin or juillet.
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# A time with a zone could fall on another day in the book's, unless it only marks the day's start.
_TIME = re.compile(
    r"[t ](\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?|00:00(:00(\.0+)?)? ?(z|utc|[+-]\d\d:?\d\d))$"
)
_NUMERIC = re.compile(r"(\d{1,4})([./ -]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_CUT = r"[ .,/-]*"
_DAY = r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH = r"(?P<m>[^\W\d_]{3,10})"
_YEAR = r"(?P<y>[0-9]{4}|[0-9]{2})"
_NAMED = [
    re.compile(f"{_DAY}{_CUT}{_MONTH}{_CUT}{_YEAR}"),
    re.compile(f"{_MONTH}{_CUT}{_DAY}[ .,/-]+{_YEAR}"),
    re.compile(f"(?P<y>[0-9]{{4}}){_CUT}{_MONTH}{_CUT}{_DAY}"),
    re.compile("(?P<y>[0-9]{4})年(?P<m>[0-9]{1,2})月(?P<d>[0-9]{1,2})日"),
    re.compile("(?P<y>[0-9]{4})(?P<m>[0-9]{2})(?P<d>[0-9]{2})"),
]
_SERIAL = re.compile(r"([0-9]{5})([.,][0-9]+)?")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\.")
_LAST_SHORT_YEAR = 79
_FIRST_YEAR, _LAST_YEAR = 1950, 2190


def date_readings(cell: str | Figure) -> dict[str, str]:
    """What it means under each order of day, month and year that could have written it."""
    text = plain(str(cell)[:60]).lower()
    if serial := _SERIAL.fullmatch(text):
        epoch = cell.epoch if isinstance(cell, Figure) else EXCEL_EPOCH
        day = epoch + dt.timedelta(days=int(serial[1]))
        readings = _certain(str(day.year), day.month, str(day.day))
    else:
        readings = _written(_TIME.sub("", _WEEKDAY.sub("", text)))
    if not readings:
        raise BadCellError(f"{quoted(cell)} is not a date.", "Write it as YYYY-MM-DD.")
    return readings


def usual_order(cell: str | Figure) -> str | None:
    """Wherever dates are written with dots, the day comes before the month."""
    return "dmy" if _DOTTED.match(str(cell)) else None


def _written(text: str) -> dict[str, str]:
    if numeric := _NUMERIC.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4:
            return _certain(first, int(second), third)
        days = (
            _iso(third, int(second), first),
            _iso(third, int(first), second),
            _iso(first, int(second), third),
        )
        return {order: day for order, day in zip(ORDERS, days, strict=True) if day}
    for pattern in _NAMED:
        if named := pattern.fullmatch(text):
            month = int(named["m"]) if named["m"].isdecimal() else _MONTHS.get(named["m"], 0)
            return _certain(named["y"], month, named["d"])
    return {}


def _certain(year: str, month: int, day: str) -> dict[str, str]:
    iso = _iso(year, month, day)
    return dict.fromkeys(ORDERS, iso) if iso else {}


def _iso(year: str, month: int, day: str) -> str | None:
    if len(year) == 2 and int(year) <= _LAST_SHORT_YEAR:
        year = f"20{year}"
    try:
        is_whole = len(day) <= 2 and _FIRST_YEAR <= int(year) <= _LAST_YEAR
        return dt.date(int(year), month, int(day)).isoformat() if is_whole else None
    except ValueError:
        return None
