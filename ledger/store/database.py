"""Opening a book: transactions, and the schema's revision. Threads may share a `Database`."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from engine.errors import Refusal
from ledger.store.driver import RESTORE
from ledger.store.kept import KeptConnections
from ledger.store.location import driver_for
from ledger.store.reader import Query, Reader, refused

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from ledger.store.log import Log

REVISIONS = ("0001", "0002", "0003")
REVISION = REVISIONS[-1]
_ALEMBIC = threading.Lock()
"""It keeps the migration in hand in a global."""


class Upgraded(NamedTuple):
    was: str
    backup: Path | None


class Database:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._driver = driver_for(os.fspath(location))
        self.name = self._driver.name
        self._made_engine: Engine | None = None
        self._making_engine = threading.Lock()
        self._readers = KeptConnections(self._driver, 0)

    def keep_readers(self, seconds: float) -> None:
        """Let `reader` use each connection for that long. With 0 it closes those that it kept."""
        kept, self._readers = self._readers, KeptConnections(self._driver, seconds)
        kept.close()

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """The quick way to balances."""
        if not self._driver.may_hold_book():
            raise self._no_book()
        try:
            with self._readers.reading() as query:
                if not self._is_current(self._revision(query)):
                    raise self._no_book()
                yield Reader(query)
        except self._driver.error as error:
            raise self._driver.fault(error, committing=False) from None

    @contextmanager
    def reading(self, *, lock: bool = False) -> Iterator["Log | None"]:
        """One consistent view of the log; None if no book has been created.

        It may be written to only with `lock`.
        """
        if not self._driver.may_hold_book():
            yield None
            return
        with self._transaction(lock=lock) as (log, revision):
            yield log if self._is_current(revision) else None

    @contextmanager
    def existing(self, *, lock: bool = False) -> Iterator["Log"]:
        with self.reading(lock=lock) as log:
            if log is None:
                raise self._no_book()
            yield log

    @contextmanager
    def writing(self) -> Iterator["Log"]:
        """The one writer's transaction. It creates the book if need be."""
        with self._transaction(lock=True) as (log, revision):
            if not self._is_current(revision):
                _migrate(log)
            log.check_guards()
            yield log

    def upgrade(self) -> Upgraded:
        """Bring the schema up to date, in one transaction."""
        if not self._driver.may_hold_book():
            raise self._no_book()
        with self._transaction(lock=True) as (log, revision):
            if revision is None:
                raise self._no_book()
            if revision == REVISION:
                return Upgraded(revision, None)
            backup = self._driver.back_up(revision)
            _migrate(log)
            log.check_guards()
        return Upgraded(revision, backup)

    def _engine(self) -> "Engine":
        with self._making_engine:
            if self._made_engine is None:
                from sqlalchemy import NullPool, create_engine

                # SQLAlchemy is not told the address, so it cannot log a password.
                url = f"{self._driver.dialect}://"
                engine = create_engine(url, creator=self._driver.connect, poolclass=NullPool)
                engine.connect().close()  # It learns of the server once, before threads share it.
                self._made_engine = engine
            return self._made_engine

    @contextmanager
    def _transaction(self, *, lock: bool) -> Iterator[tuple["Log", str | None]]:
        from sqlalchemy.exc import DBAPIError

        from ledger.store.log import Log

        committing = False
        try:
            with self._engine().begin() as connection:
                query = self._driver.begin(connection.connection.driver_connection, lock=lock)
                yield Log(connection, self._driver), self._revision(query)
                committing = lock
        except DBAPIError as error:
            raise self._driver.fault(error.orig, committing=committing) from None
        except self._driver.error as error:
            raise self._driver.fault(error, committing=committing) from None

    def _revision(self, query: Query) -> str | None:
        """One that this program knows, or None if the database is empty."""
        tables = {name for (name,) in query(self._driver.tables_sql, {})}
        if not tables:
            return None
        if not {"alembic_version", "records"} <= tables:
            cause = f"This {self._driver.noun} is not a book."
            raise refused(self.name, cause, "Name another one with --db.")
        found = [str(row[0]) for row in query("SELECT version_num FROM alembic_version", {})]
        if len(found) != 1:
            raise refused(self.name, "The book is damaged: it has no one revision.", RESTORE)
        if found[0] not in REVISIONS:
            raise self._other_revision(found[0], "Upgrade xva-ledger.")
        return found[0]

    def _is_current(self, revision: str | None) -> bool:
        if revision not in (None, REVISION):
            raise self._other_revision(revision, "Run xva db upgrade.")
        return revision is not None

    def _other_revision(self, revision: str | None, remedy: str) -> Refusal:
        cause = f"The book has schema revision {revision}; this program has {REVISION}."
        return refused(self.name, cause, remedy)

    def _no_book(self) -> Refusal:
        remedy = "Name one with --db or XVA_DB, or create it with xva post."
        return refused(self.name, "There is no book here.", remedy)


def _migrate(log: "Log") -> None:
    with _ALEMBIC:
        from migrations import upgrade

        upgrade(log.connection)
