"""The close as a job of the server.

The job fires each minute and asks the book what is due. A trigger for the closing hour itself would
miss the days when the server was down, late files, and a change of the book's time zone.
"""

import datetime as dt
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from api.book import Book
from api.closing.inbox import Inbox
from api.closing.plan import head_of
from api.closing.run import close_due_days
from api.closing.settings import CloseSettings
from engine.errors import Problem, Refusal
from ledger.closing.days import OpenDays
from reports.documents import Document

Clock = Callable[[], dt.datetime]
Runner = Callable[[Callable[[Book], Document]], Document]
"""Calls a job with the book, perhaps in another process, where valuing does not slow readers."""
RETRY = dt.timedelta(minutes=15)
"""How long a blocked close rests while neither the book nor the inbox changes."""
_NOW: Clock = partial(dt.datetime.now, dt.UTC)
_log = logging.getLogger("xva.close")


@contextmanager
def scheduled(
    book: Book, settings: CloseSettings, clock: Clock = _NOW, run: Runner | None = None
) -> Iterator[None]:
    """Close the days as they fall due, until the block ends. The day in hand is finished first."""
    if settings.inbox is None:
        yield
        return
    from apscheduler.schedulers.background import BackgroundScheduler
    from apscheduler.triggers.cron import CronTrigger

    Inbox(settings).listing()  # A mistyped folder is refused now, not this evening.
    job, scheduler = CloseJob(book, settings, clock, run), BackgroundScheduler(timezone=dt.UTC)
    scheduler.add_job(
        job.run,
        CronTrigger(minute="*", timezone=dt.UTC),
        next_run_time=_NOW(),
        misfire_grace_time=None,  # By default a job that is a second late is dropped.
        coalesce=True,
        max_instances=2,  # The second returns at once, where APScheduler would log a warning.
    )
    scheduler.start()
    try:
        yield
    finally:
        job.stopping.set()
        scheduler.shutdown()


class CloseJob:
    def __init__(
        self, book: Book, settings: CloseSettings, clock: Clock = _NOW, run: Runner | None = None
    ) -> None:
        self._book, self._settings, self._clock = book, settings, clock
        self._runner = run or (lambda job: job(book))
        self.stopping, self._running = threading.Event(), threading.Lock()
        self._tried: object = None
        self._retry_at: dt.datetime | None = None
        self._complaint = ""

    def run(self) -> None:
        if not self._running.acquire(blocking=False):
            return
        try:
            self._attempt(self._clock())
        except Refusal as refused:
            self._complain(f"The close cannot run.\n{refused}")
        finally:
            self._running.release()

    def _attempt(self, now: dt.datetime) -> None:
        (head, state), inbox = head_of(self._book), Inbox(self._settings)
        files = [(file, inbox.is_arriving(file)) for file in inbox.listing().files]
        situation = head.hash, files, OpenDays.of(state).due(now, self._settings.at)
        if situation == self._tried and not (self._retry_at and now >= self._retry_at):
            return
        self._tried, self._retry_at = situation, now + RETRY
        inbox.wait_for_copies()  # Here, where it keeps no poster waiting.
        # A day at a time, so that the server can stop in the middle of a long catch-up.
        one_day = partial(close_due_days, settings=self._settings, now=now, most_days=1)
        while True:
            result = self._runner(one_day)
            for day in result["closed"]:
                _log.info("Closed %s. Head hash: %s", day["date"], day["hash"])
            for notice in result["notices"] if result["closed"] else ():
                _log.info("Note: %s", notice)
            if self.stopping.is_set() or not (result["closed"] and result["due"]):
                break
        if result["problems"]:
            reasons = (str(Problem(**problem)) for problem in result["problems"])
            self._complain("\n".join([result["summary"], *reasons]))
        else:
            self._retry_at, self._complaint = None, ""

    def _complain(self, complaint: str) -> None:
        """Once, until the reasons change."""
        if complaint != self._complaint:
            _log.warning("%s", complaint)
        self._complaint = complaint
