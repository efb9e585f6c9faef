import datetime as dt

import pytest

from api.closing.schedule import CloseJob
from tests.closing import PLACES, closing_times_2026, logged, names, settings, utc
from tests.support import opened
from xva import Book


@pytest.mark.parametrize(("zone", "calendar", "winter", "summer"), PLACES)
def test_the_job_closes_each_business_date_once(folder, zone, calendar, winter, summer):
    """It looks at each hour that is 18:00 in summer or in winter, and at the one before."""
    book, now, closed_at = Book("xva.db"), [None], {}
    book.post(opened(time_zone=zone, calendar=calendar) | {"date": "2026-01-01"})
    job = CloseJob(book, settings(), lambda: now[0])
    for day in range(365):
        for hour in (16, 17, 18):
            now[0] = utc("2026-01-01T00:00") + dt.timedelta(days=day, hours=hour - winter)
            job.run()
            closed_at.setdefault(dt.date.fromisoformat(book.balances()["date"]), now[0])
    del closed_at[dt.date(2026, 1, 1)]
    assert closed_at == closing_times_2026(calendar, winter, summer)
    assert logged(book, "day_closed") == names("inbox/out") == list(map(str, closed_at))
