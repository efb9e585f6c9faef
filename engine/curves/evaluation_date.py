"""QuantLib has one evaluation date for the whole process, and the engine runs in threads."""

import datetime as dt
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LOCK = threading.RLock()


@contextmanager
def evaluation_date(today: dt.date) -> Iterator[None]:
    """Whatever reads the date must be made, used and dropped inside."""
    import QuantLib as ql  # noqa: N813

    with LOCK:
        settings = ql.Settings.instance()
        before = settings.evaluationDate
        settings.evaluationDate = ql.Date.from_date(today)
        try:
            yield
        finally:
            settings.evaluationDate = before
