"""What one of ORE's zero rates means. The quote does not say: its curve's convention does."""

import datetime as dt
import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.schedules import moved
from engine.errors import Problem, Refusal
from engine.products.conventions import Adjustment, DayCount
from engine.terms import pillar_date

Compounding = Literal["continuous", "annual", "simple"]
_compounding = spellings.one_of(
    {text.lower(): text for text in ("Continuous", "Simple", "Compounded")}
)
_per_year = spellings.one_of(
    {1: "Annual", 2: "Semiannual", 4: "Quarterly", 12: "Monthly", 365: "Daily"}
)
_YEARS = {"ACT/360": 360, "ACT/365F": 365}


@dataclass(frozen=True)
class ZeroConvention:
    compounding: str
    per_year: int = 1
    day_count: DayCount | None = None
    """By default the quote's own."""
    spot_days: int = 0
    spot_calendar: str = "none"
    calendar: str = "none"
    adjustment: Adjustment = "following"

    def maturity(self, pillar: str, today: dt.date) -> dt.date:
        if "-" in pillar:
            return dt.date.fromisoformat(pillar)
        spot = moved(today, self.spot_days, self.spot_calendar, "unadjusted")
        if pillar.endswith("D"):
            return moved(spot, int(pillar[:-1]), self.calendar, self.adjustment)
        return moved(pillar_date(pillar, spot), 0, self.calendar, self.adjustment)

    def log_growth(self, rate: float, days: int, day_count: str) -> float:
        years = days / _YEARS[self.day_count or spellings.day_count(day_count)]
        if self.compounding == "continuous":
            return rate * years
        if self.compounding == "simple":
            return math.log1p(rate * years)
        return years * self.per_year * math.log1p(rate / self.per_year)


class ZeroConventions:
    """From the curve configuration and the conventions, if both are among the files."""

    def __init__(self, settings: list[tuple[str, Element]], otherwise: Compounding) -> None:
        self.otherwise = ZeroConvention(otherwise)
        self._defined: dict[str, tuple[str, Element]] = {}
        self._patterns: list[tuple[str, str]] = []
        for source, root in settings:
            for zero in root.all("Zero"):
                self._defined |= {name.text: (source, zero) for name in zero.all("Id")}
            for direct in root.below("Direct"):
                for name in direct.all("Conventions"):
                    self._patterns += [(quote.text, name.text) for quote in direct.below("Quote")]

    def of(self, key: str) -> ZeroConvention:
        names = (name for pattern, name in self._patterns if fnmatchcase(key, pattern))
        if not (found := self._defined.get(next(names, ""))):
            return self.otherwise
        source, zero = found
        try:
            zero.only("EOM", spellings.flag, False)
            return ZeroConvention(
                zero.optional("Compounding", _compounding) or "continuous",
                zero.optional("CompoundingFrequency", _per_year) or 1,
                zero.optional("DayCounter", spellings.day_count),
                zero.optional("SpotLag", spellings.count) or 0,
                zero.optional("SpotCalendar", spellings.calendar) or "none",
                zero.optional("TenorCalendar", spellings.calendar) or "none",
                zero.optional("RollConvention", spellings.adjustment) or "following",
            )
        except Unsupported as reason:
            remedy = "Name the other files without this one, and give --compounding."
            problem = Problem(source=source, line=zero.line, cause=str(reason), remedy=remedy)
            raise Refusal(problem) from None
