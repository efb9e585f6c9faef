"""Opening a book: transactions, the schema's revision, and plain words for database faults."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from engine.errors import Refusal
from ledger.store.reader import Query, Reader, refused

if TYPE_CHECKING:
    from sqlalchemy import Connection, Engine

    from ledger.store.log import Log

REVISION = "0001"
_LOCK_WAIT_SECONDS = 600
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_ERROR", "SQLITE_CONSTRAINT")


class Database:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.path = _file_of(os.fspath(location))
        self._file = self.path.absolute()

    @contextmanager
    def reader(self) -> Iterator[Reader]:
        """The quick way to balances."""
        if not self._file.exists():
            raise self._no_book()
        try:
            with closing(self._connect()) as connection:
                connection.execute("BEGIN")
                if not self._has_schema(connection.execute):
                    raise self._no_book()
                yield Reader(connection.execute)
        except sqlite3.Error as error:
            raise self._fault(error) from None

    @contextmanager
    def reading(self, *, lock: bool = False) -> Iterator["Log | None"]:
        """One consistent view of the log; None if no book has been created."""
        if not self._file.exists():
            yield None
            return
        with self._transaction("BEGIN IMMEDIATE" if lock else "BEGIN") as (connection, log):
            yield log if self._has_schema(connection.exec_driver_sql) else None

    @contextmanager
    def existing(self, *, lock: bool = False) -> Iterator["Log"]:
        with self.reading(lock=lock) as log:
            if log is None:
                raise self._no_book()
            yield log

    @contextmanager
    def writing(self) -> Iterator["Log"]:
        """The one writer's transaction. It creates the book if need be."""
        # A deferred transaction that reads and then writes fails at once when it meets another.
        with self._transaction("BEGIN IMMEDIATE") as (connection, log):
            if not self._has_schema(connection.exec_driver_sql):
                from migrations import upgrade

                upgrade(connection)
            log.check_guards()
            yield log

    @cached_property
    def _engine(self) -> "Engine":
        from sqlalchemy import NullPool, create_engine

        return create_engine("sqlite://", creator=self._connect, poolclass=NullPool)

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self._file, timeout=_LOCK_WAIT_SECONDS, isolation_level=None)
        try:
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA synchronous = FULL")
            if not connection.execute("PRAGMA page_count").fetchone()[0]:
                _use_write_ahead_log(connection)
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[tuple["Connection", "Log"]]:
        from sqlalchemy.exc import DBAPIError

        from ledger.store.log import Log

        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(begin)
                yield connection, Log(connection)
        except DBAPIError as error:
            raise self._fault(error.orig) from None

    def _has_schema(self, query: Query) -> bool:
        tables = {name for (name,) in query("SELECT tbl_name FROM sqlite_master", {})}
        if not tables:
            return False
        if not {"alembic_version", "records"} <= tables:
            raise self._not_a_book()
        found = [revision for (revision,) in query("SELECT version_num FROM alembic_version", {})]
        if found != [REVISION]:
            cause = f"The book has schema revision {', '.join(found)}; this program has {REVISION}."
            raise refused(str(self.path), cause, "Upgrade xva-ledger.")
        return True

    def _fault(self, error: BaseException | None) -> Refusal:
        name = getattr(error, "sqlite_errorname", "")
        if name == "SQLITE_NOTADB":
            return self._not_a_book()
        remedy = "Check that it is a file, in a folder that exists, can be written to and has room."
        if name.startswith("SQLITE_BUSY"):
            remedy = "Another process is writing to it; try again."
        elif name.startswith(_DAMAGE):
            remedy = "Restore the book from a backup."
        return refused(str(self.path), f"The book cannot be used: {error}.", remedy)

    def _no_book(self) -> Refusal:
        remedy = "Name one with --db or XVA_DB, or create it with xva post."
        return refused(str(self.path), "There is no book here.", remedy)

    def _not_a_book(self) -> Refusal:
        return refused(str(self.path), "This file is not a book.", "Name another one with --db.")


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """So that readers never wait for the writer. SQLite's own timeout does not cover this step."""
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _file_of(location: str) -> Path:
    path = location.removeprefix("sqlite:///")
    if "://" in path or path in ("", ":memory:"):
        # The address is not repeated, since it may hold a password.
        cause = "This version keeps a book in a SQLite file only."
        raise refused("--db", cause, "Give the path of a file, or sqlite:///PATH.")
    return Path(path)
