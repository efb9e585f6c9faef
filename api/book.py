"""The Python interface. Each call returns what the command of the same name prints with --json.

The engine and SQLAlchemy are imported by the calls that need them, so that the rest start fast.
"""

import datetime as dt
import json
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from api.analysis import Scope, analyse
from api.files import Reading, Source, read_quotes, read_sources
from api.moments import Day, Moment, day_of, moment_of
from api.user import user
from engine.errors import Problem, Refusal
from engine.options import Options, Progress
from ledger.store.database import Database
from reports import documents
from reports.corrections import labelled
from reports.documents import Document

if TYPE_CHECKING:
    from ledger.restating.view import Restated
    from ledger.store.log import Log
    from ledger.writer import Writer


class Book:
    """A book on disk, which the first `post` creates. Keep the object to post again quickly."""

    def __init__(
        self,
        db: str | os.PathLike[str],
        *,
        backend: str = "auto",
        cluster: str | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._database = Database(db)
        self._uncached = Options(backend=backend, cluster=cluster, progress=progress)
        self._writer: Writer | None = None
        self._posting = threading.Lock()

    def post(
        self,
        *sources: Source,
        each: bool = False,
        dry_run: bool = False,
        by: str | None = None,
        **reading: Unpack[Reading],
    ) -> Document:
        """Record all the events of some files or mappings, or raise Refusal and record none.

        `dry_run` records nothing, and gives each record with the entries that it would make.
        """
        if not sources:
            raise Refusal(Problem(cause="There is nothing to post.", remedy="Give some events."))
        submissions = read_sources(sources, each=each, **reading)
        with self._own_writer() as writer:
            if dry_run:
                preview = writer.preview(submissions, posted_by=by or user(), options=self._options)
                return documents.previewed(*preview)
            result = writer.post(submissions, posted_by=by or user(), options=self._options)
        return documents.posted(result)

    def quote(
        self,
        *sources: Source,
        each: bool = False,
        paths: int | None = None,
        seed: int | None = None,
        **reading: Unpack[Reading],
    ) -> Document:
        """What posting these events next would charge for their deals. Records nothing."""
        from ledger.quoting import quote
        from reports.quote import figures

        submissions = read_sources(sources, each=each, **reading)
        with self._own_writer() as writer:
            result = quote(writer, submissions, paths=paths, seed=seed, options=self._options)
        return figures(result)

    def calibrate(
        self,
        *sources: Source,
        events: Sequence[Source] | Source = (),
        mean_reversion: float | Mapping[str, float] | None = None,
        out: str | os.PathLike[str] | None = None,
        **reading: Unpack[Reading],
    ) -> Document:
        """Fit the model's volatilities to the quotes of some files or mappings. Records nothing.

        `events` follow those of the book, or stand in for it if they open one. `out` is a new file
        for the model_set event.
        """
        from ledger.calibrating import calibration
        from ledger.store.whole_file import new_file
        from reports.calibration import figures

        given = read_quotes(sources, **reading), read_sources(_listed(events), **reading)
        with self._own_writer() as writer:
            document = figures(calibration(writer, *given, mean_reversion))
        if out is None:
            return document
        with new_file(Path(out)) as file:
            file.write_text(f"{json.dumps(document['event'])}\n", encoding="utf-8")
        return document | {"path": os.fspath(out)}

    def risk(
        self,
        *sources: Source,
        by_tenor: bool = False,
        factor: str | Sequence[str] = (),
        **scope: Unpack[Scope],
    ) -> Document:
        """Sensitivities and jumps to default, after these events if any. Records nothing.

        `factor` chooses one or several, such as rate:EUR and default:NAME, or kinds such as credit.
        """
        from ledger.risk import risk_of
        from reports.risk import figures

        wanted = [factor] if isinstance(factor, str) else list(factor)
        return analyse(
            "risk",
            lambda subject: figures(risk_of(subject.state, wanted, by_tenor, self._options)),
            self._database,
            sources,
            **scope,
        )

    def stress(
        self,
        *scenarios: Source,
        reverse: bool = False,
        horizon: float | None = None,
        worst: int | None = None,
        events: Sequence[Source] | Source = (),
        **scope: Unpack[Scope],
    ) -> Document:
        """The books under files of shocks, mappings, or shipped scenarios by name. Records nothing.

        `reverse` finds the `worst` simulated scenarios within `horizon` years instead.
        """
        from api import stress

        if reverse:
            figures = stress.in_reverse(scenarios, self._options, horizon, worst)
        else:
            figures = stress.forward(scenarios, self._options, scope, horizon=horizon, worst=worst)
        kind = "reverse_stress" if reverse else "stress"
        return analyse(kind, figures, self._database, _listed(events), **scope)

    def close(self, date: Day, *, by: str | None = None) -> Document:
        """Close a business day. Closing it again returns the first receipt."""
        day = day_of(date, "close")
        return self.post({"type": "day_closed", "id": f"close-{day}", "date": day}, by=by)

    def balances(
        self, *, as_of: Day | None = None, known_at: Moment | None = None, restated: bool = False
    ) -> Document:
        """`restated` puts late events in their place, and leaves reversed ones out."""
        day = day_of(as_of, "--as-of")
        if restated:
            with self._database.existing() as log:
                view = self._restated(log, None, day, known_at)
                return labelled(documents.balances(view.header, view.balances, day), view)
        with self._database.reader() as reader:
            header = reader.header_at(day, moment_of(known_at))
            return documents.balances(header, reader.balances(header), day)

    def journal(
        self,
        *,
        account: str | None = None,
        event: str | None = None,
        since: Day | None = None,
        as_of: Day | None = None,
        known_at: Moment | None = None,
        restated: bool = False,
        limit: int | None = None,
        cursor: str | None = None,
    ) -> Document:
        """`limit` records at a time. Give `next_cursor` as `cursor`, with the same filters."""
        from ledger.approval import approvers
        from ledger.corrections import corrections
        from ledger.paging import page_at

        first, day = day_of(since, "--since"), day_of(as_of, "--as-of")
        with self._database.existing() as log:
            known = log.header_at(None, moment_of(known_at))
            page = page_at(log, known, limit, cursor, (account, event, first, day, restated))
            if restated:
                view = self._restated(log, first, day, page.known.sequence)
                entries, onward = page.cut(view.journal(account=account, event=event))
                last, found = view.header, view.corrections
            else:
                last = log.header_at(day, page.known.sequence)
                entries, onward = page.read(log, last, first, account, event)
                after = (entries[0].header if entries else last).sequence - 1
                found = corrections(log, after, last.sequence)
            document = documents.journal(last, entries, found, approvers(log, entries))
            return (labelled(document, view) if restated else document) | {"next_cursor": onward}

    def record(self, sequence: int) -> Document:
        """One record with its events, deals' prices, valuations and entries. It has no command."""
        from reports.record import record

        with self._database.existing() as log:
            return record(log, sequence)

    def report(
        self,
        kind: str,
        *,
        since: Day | None = None,
        as_of: Day | None = None,
        known_at: Moment | None = None,
        restated: bool = False,
        out: str | os.PathLike[str] | None = None,
    ) -> Document:
        """One of the kinds that `xva report --help` lists. `out` is an .html, .xlsx or .csv."""
        from ledger.history import History
        from reports import media
        from reports.kinds import figures, standalone

        if out is not None:
            media.format_of(Path(out))
        first, last = day_of(since, "--since"), day_of(as_of, "--as-of")
        with self._database.existing() as log:
            if restated:
                history: History = self._restated(log, first, last, known_at)
            else:
                history = History(log, since=first, as_of=last, known_at=moment_of(known_at))
            document = figures(kind, history, self._options)
        if out is None:
            return document
        media.write(standalone(document), Path(out))
        return document | {"path": os.fspath(out)}

    def verify(
        self,
        *,
        recompute: bool = False,
        since: Day | None = None,
        as_of: Day | None = None,
        event: str | None = None,
        head: str | None = None,
        rebuild: bool = False,
    ) -> Document:
        """Raise Refusal at the first record that is not as it was posted."""
        from engine.caching.cache import Cache
        from ledger.verify import Checks, verify
        from reports.proof import verified

        options = replace(self._uncached, cache=Cache())  # It trusts nothing but the log.
        period = day_of(since, "--since"), day_of(as_of, "--as-of")
        with self._database.existing(lock=rebuild) as log:
            return verified(verify(log, options, Checks(recompute, *period, event, head, rebuild)))

    def validate(
        self,
        *events: Source,
        learner: str | None = None,
        accuracy: float = 0.01,
        at: Sequence[Day] | Day = (),
        **scope: Unpack[Scope],
    ) -> Document:
        """How far the figures are from the truth. A check that fails makes `passed` false."""
        from reports.validation.figures import check_accuracy, figures

        check_accuracy(accuracy)
        given = [at] if isinstance(at, str | dt.date) else at
        days = [day for each in given if (day := day_of(each, "--at"))]
        found = partial(
            figures, options=self._uncached, learner=learner, accuracy=accuracy, at=days
        )
        return analyse("validation", found, self._database, events, **scope)

    def _restated(
        self, log: "Log", since: dt.date | None, as_of: dt.date | None, known_at: Moment | None
    ) -> "Restated":
        from ledger.restating.view import Restated

        return Restated(log, self._options, since=since, as_of=as_of, known_at=moment_of(known_at))

    @cached_property
    def _options(self) -> Options:
        from engine.caching.cache import Cache

        return replace(self._uncached, cache=Cache.of_user())

    @contextmanager
    def _own_writer(self) -> Iterator["Writer"]:
        from ledger.writer import Writer

        with self._posting:
            self._writer = self._writer or Writer(self._database)
            yield self._writer


def _listed(events: Sequence[Source] | Source) -> Sequence[Source]:
    return events if isinstance(events, Sequence) and not isinstance(events, str) else [events]
