"""Whether the market data that the live book needs is fresh enough to close on."""

import datetime as dt
from collections import defaultdict
from typing import Annotated

from pydantic import Field

from engine.errors import Problem, refuse_any
from engine.terms import Terms
from ledger.closing.days import business_days
from ledger.needs import needed_quotes
from ledger.state import BookState

_Days = Annotated[int, Field(strict=True, ge=0)]
_NOUNS = {"curves": "curve", "fx": "FX rate", "assets": "price", "credit": "credit curve"}


class MaxAge(Terms):
    """How many business days old each kind of quote may be. Nought asks for the day's own."""

    curves: _Days = 0
    fx: _Days = 0
    assets: _Days = 0
    credit: _Days = 0


def require_fresh(state: BookState, limits: MaxAge) -> None:
    """Refuse to close the state's day on stale quotes, and name them all."""
    day, problems = state.setting.date, []
    for section, names in needed_quotes(state.portfolio()).items():
        by_date: dict[dt.date, list[str]] = defaultdict(list)
        for name in sorted(names):
            by_date[state.observed[f"{section}.{name}"]].append(name)
        limit = getattr(limits, section)
        for quoted, alike in sorted(by_date.items()):
            age = len(business_days(quoted, day, state.calendar))
            if age > limit:
                plural, verb = ("s", "are") if alike[1:] else ("", "is")
                cause = (
                    f"The {_NOUNS[section]}{plural} of {', '.join(alike)} {verb} stale on {day}: "
                    f"last quoted on {quoted}, {age} business day{'s' * (age > 1)} before."
                )
                remedy = (
                    f"Give market data dated {day}, "
                    f"or raise max_age.{section} from {limit} in the close's settings."
                )
                problems.append(Problem(field=section, cause=cause, remedy=remedy))
    refuse_any(problems)
