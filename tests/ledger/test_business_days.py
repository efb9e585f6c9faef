import datetime as dt
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest

from engine.errors import Refusal
from ledger.closing.days import OpenDays
from ledger.closing.freshness import MaxAge, require_fresh
from ledger.intake import Intake
from ledger.needs import needed_quotes
from ledger.state import BookState
from ledger.submission import Submission
from tests.closing import PLACES, closing_times_2026, utc
from tests.support import deal, event, index_swap, margin, market, opened, reversal, setup, swap

SIX = dt.time(18)


def folded(*events):
    intake = Intake.of(Submission({"id": f"e{n}"} | e) for n, e in enumerate(events))
    intake.fold(state := BookState(), intake.unseen({}))
    return state


def closings(days, hour, start, steps, step):
    """Each close of a job that looks at every step, with the time at which it happens."""
    for now in (utc(start) + n * step for n in range(steps)):
        for day in days.due(now.astimezone(ZoneInfo(days.time_zone)), hour):
            yield day, now
            days = replace(days, earliest=day + dt.timedelta(1))


@pytest.mark.parametrize(("zone", "calendar", "winter", "summer"), PLACES)
def test_a_year_has_one_close_for_each_business_date(zone, calendar, winter, summer):
    days = OpenDays(dt.date(2026, 1, 1), zone, calendar)
    found = closings(days, SIX, "2026-01-01T00:00", 365 * 24, dt.timedelta(hours=1))
    assert list(found) == list(closing_times_2026(calendar, winter, summer).items())


def test_the_week_is_monday_to_friday():
    due = OpenDays(dt.date(2026, 1, 3), "UTC", "weekends").due(utc("2026-01-11T23:00"), SIX)
    assert [f"{day:%d}" for day in due] == ["05", "06", "07", "08", "09"]
    assert [day.isoweekday() for day in due] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("day", "when"),
    [("2026-10-25", "00:30"), ("2026-03-29", "01:30")],
    ids=["repeated hour", "skipped hour"],
)
def test_half_past_one_in_london_comes_once_when_the_clocks_change(day, when):
    date, step = dt.date.fromisoformat(day), dt.timedelta(minutes=5)
    days, hour = OpenDays(date, "Europe/London", "none"), dt.time(1, 30)
    assert list(closings(days, hour, f"{day}T00:00", 60, step)) == [(date, utc(f"{day}T{when}"))]
    # A server that starts in the second 01:15 of October finds the day due.
    assert days.due(utc(f"{day}T{when}") + 9 * step, hour) == [date]


@pytest.mark.parametrize(
    ("currency", "place"),
    [
        ("EUR", ("Europe/Berlin", "TARGET")),
        ("GBP", ("Europe/London", "London")),
        ("USD", ("America/New_York", "New York")),
        ("MXN", ("UTC", "weekends")),
    ],
)
def test_a_book_keeps_the_days_of_its_currency_by_default(currency, place):
    state = folded(opened(currency=currency))
    assert (state.time_zone, state.calendar) == place


def test_a_policy_moves_the_book_and_its_reversal_moves_it_back():
    events = [opened(calendar="London"), event("policy_changed", time_zone="Asia/Tokyo")]
    moved, back = folded(*events), folded(*events, reversal("e1"))
    assert (moved.time_zone, moved.calendar) == ("Asia/Tokyo", "London")
    assert (back.time_zone, back.calendar) == ("Europe/Berlin", "London")
    assert moved.portfolio().digest == back.portfolio().digest


@pytest.mark.parametrize(
    "terms", [{"time_zone": "localtime"}, {"time_zone": "London"}, {"calendar": "Paris"}]
)
def test_an_unknown_zone_or_calendar_is_refused(terms):
    with pytest.raises(Refusal, match=f"field {next(iter(terms))}: .* is not a"):
        folded(opened(**terms))


@pytest.mark.parametrize(
    ("events", "needed"),
    [
        ([], ""),
        ([deal()], "curves.EUR curves.USD fx.USD credit.A credit.BANK"),
        ([deal(product=swap(), netting_set="B-1")], "curves.EUR credit.B credit.BANK"),
        ([deal(product=index_swap())], "curves.EUR assets.IDX credit.A credit.BANK"),
        ([margin("variation", "5", currency="USD")], "fx.USD"),
        (
            [deal(product=swap()), event("counterparty_defaulted", counterparty="A")],
            "curves.EUR credit.BANK",
        ),
        ([deal(), event("day_closed", "2027-01-05")], ""),
    ],
)
def test_only_what_the_live_book_uses_is_needed(events, needed):
    found = needed_quotes(folded(*setup(), *events).portfolio())
    assert {f"{part}.{name}" for part in found for name in found[part]} == set(needed.split())


def test_age_is_counted_in_business_days():
    """Good Friday and Easter Monday lie between."""
    state = folded(*setup(), deal(), market("2026-04-02"), event("day_closed", "2026-04-07"))
    require_fresh(state, MaxAge(curves=1, fx=1, credit=1))
    with pytest.raises(Refusal) as refused:
        require_fresh(state, MaxAge(curves=1, credit=1))
    assert [problem.cause for problem in refused.value.problems] == [
        "The FX rate of USD is stale on 2026-04-07: last quoted on 2026-04-02, "
        "1 business day before."
    ]
