"""When an option may be exercised: at its expiry, or on any of several dates."""

import datetime as dt
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from engine.arrays import Ints
from engine.terms import Date


def _rising(days: tuple[dt.date, ...]) -> tuple[dt.date, ...]:
    for earlier, later in pairwise(days):
        if later <= earlier:
            raise ValueError(f"{later} is not after {earlier}; list each date once, in order")
    return days


ExerciseDates = Annotated[tuple[Date, ...], Field(min_length=1), AfterValidator(_rising)]


def exercise_days(expiry: dt.date | None, dates: tuple[dt.date, ...] | None) -> Ints:
    """As ordinals. A validator calls it too, to refuse terms that give both or neither."""
    if (expiry is None) == (dates is None):
        raise ValueError("give either expiry, for a European, or exercise_dates, for a Bermudan")
    return np.array([day.toordinal() for day in dates or [expiry] if day], np.int64)
