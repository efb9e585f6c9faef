"""Writers in forked processes, which report each call before they make it and after."""

import datetime as dt
import multiprocessing
import random
import time
from enum import IntEnum
from multiprocessing.connection import wait

from sqlalchemy.engine.default import DefaultDialect

from ledger.store.postgres import Postgres
from ledger.store.sqlite import Sqlite
from tests.support import deal, event, margin
from xva import Refusal

# A fork of a process that has already posted starts in milliseconds.
_FORK = multiprocessing.get_context("fork")
_BY_THE_RULES = ("is closed", "is before", "already reversed")
_SILENT_SECONDS = 120


class Phase(IntEnum):
    PREPARING = 0
    WRITING = 1
    COMMITTING = 2
    COMMITTED = 3
    """But not yet acknowledged."""


class Writer:
    """Runs `job(desk)` in a process of its own."""

    seconds = _FORK.RawArray("d", [0.005] * len(Phase))
    """How long each phase last took."""

    def __init__(self, trial, job):
        self._trial, self._phase = trial, _FORK.RawValue("i")
        self.pipe, theirs = _FORK.Pipe(duplex=False)
        name, seed = trial.next_name(), trial.random.random()

        def work():
            job(Desk(trial, name, random.Random(seed), theirs, self._phase))

        self._process = _FORK.Process(target=work, daemon=True)
        self._process.start()
        theirs.close()

    def hear(self):
        """Its next report, or None once it has ended."""
        assert self.pipe.poll(_SILENT_SECONDS), "A writer hangs."
        try:
            report = self.pipe.recv()
        except EOFError:
            return None
        self._trial.note(*report)
        return report

    def until(self, *wanted):
        while (report := self.hear()) is not None:
            if report[: len(wanted)] == wanted:
                return
        raise AssertionError(f"A writer ended before {wanted}.")

    def kill(self):
        """The phase in which it died."""
        self._process.kill()
        finish([self], code=-9)
        return Phase(self._phase.value)

    def exit_code(self):
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


def finish(writers, code=0):
    running = {writer.pipe: writer for writer in writers}
    while running:
        ready = wait(running, _SILENT_SECONDS)
        assert ready, "The writers hang."
        for pipe in ready:
            if running[pipe].hear() is None:
                assert running.pop(pipe).exit_code() == code, "A writer crashed."


class Desk:
    """What a writer's job works with, in the writer's process."""

    def __init__(self, trial, name, rng, pipe, phase):
        self._trial, self._name, self._random = trial, name, rng
        self._pipe, self._phase, self._since = pipe, phase, None
        self._count, self._day = 0, trial.day
        self._watch_transactions()

    def draw(self):
        """The events of one call: a close, a reversal, or up to three postings."""
        kind, rng = self._random.random(), self._random
        day = self._day.isoformat()
        if kind < 0.1:
            return [self._named(event("day_closed", day))]
        if kind < 0.25:
            # Few to choose from, so that writers go for the same one.
            target = rng.choice(self._trial.reversible()[-3:])
            return [self._named(event("event_reversed", day, event=target, reason="A test."))]
        makers = (
            self.capital,
            lambda: self._named(margin("variation", str(rng.randint(1, 999)), day)),
            lambda: self._named(deal(f"{self._name}-{self._count}", date=day)),
        )
        return [make() for make in rng.choices(makers, (20, 4, 1), k=rng.randint(1, 3))]

    def capital(self):
        amount = str(self._random.randint(1, 10**6))
        return self._named(event("capital_raised", self._day.isoformat(), amount=amount))

    def post(self, call, by="desk"):
        """Make one call. Returns the fault, unless it was recorded or broke a rule of the books."""
        self._report("sent", call)
        self._enter(Phase.PREPARING)
        try:
            records = self._trial.book.post(*call, by=by)["records"]
        except Refusal as refused:
            if not any(words in str(refused) for words in _BY_THE_RULES):
                self._report("failed", call, str(refused))
                return str(refused)
            self._report("refused", call)
            if "reversed" not in str(refused):
                last = dt.date.fromisoformat(self._trial.book.balances()["date"])
                self._day = max(last, self._day + dt.timedelta(days=1))
        else:
            hashes = {e["id"]: record["hash"] for record in records for e in record["events"]}
            self._report("acknowledged", call, hashes)
        self._enter(Phase.PREPARING)
        return None

    def _named(self, fields):
        self._count += 1
        return fields | {"id": f"{self._name}-{self._count}"}

    def _report(self, *report):
        self._trial.note(*report)
        self._pipe.send(report)

    def _enter(self, phase):
        now, was = time.perf_counter(), self._phase.value
        if self._since is not None and phase != was:
            Writer.seconds[was] = now - self._since
        self._phase.value, self._since = phase, now
        self._pipe.send(("entered", phase))

    def _watch_transactions(self):
        commit = DefaultDialect.do_commit

        def watched(begin):
            def beginning(driver, connection, *, lock):
                query = begin(driver, connection, lock=lock)
                self._enter(Phase.WRITING if lock else Phase.PREPARING)
                return query

            return beginning

        def committing(dialect, connection):
            if self._phase.value != Phase.WRITING:
                return commit(dialect, connection)
            self._enter(Phase.COMMITTING)
            commit(dialect, connection)
            return self._enter(Phase.COMMITTED)

        Sqlite.begin, Postgres.begin = watched(Sqlite.begin), watched(Postgres.begin)
        DefaultDialect.do_commit = committing
