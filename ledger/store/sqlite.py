"""A book in a SQLite file."""

import sqlite3
import time
from contextlib import closing
from itertools import count
from pathlib import Path

from engine.errors import Refusal
from ledger.store.driver import BUSY, LOCK_WAIT_SECONDS, RESTORE
from ledger.store.reader import Query, refused
from ledger.store.whole_file import new_file

_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_ERROR", "SQLITE_CONSTRAINT")


class Sqlite:
    noun = "file"
    dialect = "sqlite"
    error: type[Exception] = sqlite3.Error
    tables_sql = "SELECT tbl_name FROM sqlite_master"
    triggers_sql = "SELECT name FROM sqlite_master WHERE type = 'trigger'"
    guarded: tuple[str, ...] = ("update", "delete", "replace")

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._file = path.absolute()

    def may_hold_book(self) -> bool:
        try:
            return self._file.exists()
        except OSError:
            return True  # Connecting will fail too, and say so.

    def connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self._file, timeout=LOCK_WAIT_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA synchronous = FULL")
            if not connection.execute("PRAGMA page_count").fetchone()[0]:
                _use_write_ahead_log(connection)
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def begin(self, connection: sqlite3.Connection, *, lock: bool) -> Query:
        # A deferred transaction that reads and then writes fails at once when it meets another.
        connection.execute("BEGIN IMMEDIATE" if lock else "BEGIN")
        return connection.execute

    def back_up(self, revision: str) -> Path:
        stem = f"{self._file}.{revision}"
        names = (Path(f"{stem}.bak" if n == 1 else f"{stem}-{n}.bak") for n in count(1))
        backup = next(name for name in names if not name.exists())
        with new_file(backup) as partial, closing(self.connect()) as book:
            partial.chmod(self._file.stat().st_mode)
            with closing(sqlite3.connect(partial)) as copy:
                book.backup(copy)
        return backup

    def fault(self, error: sqlite3.Error, *, committing: bool) -> Refusal:
        code = getattr(error, "sqlite_errorname", "")
        if code == "SQLITE_NOTADB":
            return refused(self.name, "This file is not a book.", "Name another one with --db.")
        # An error with no code is Python's own, for stored text that is not UTF-8.
        if not code or code.startswith(_DAMAGE):
            return refused(self.name, f"The book is damaged: {str(error)[:200]}.", RESTORE)
        remedy = "Check that it is a file, in a folder that exists, can be written to and has room."
        if code.startswith("SQLITE_BUSY"):
            remedy = BUSY
        return refused(self.name, f"The book cannot be used: {error}.", remedy)


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """So that readers never wait for the writer. SQLite's own timeout does not cover this step."""
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
