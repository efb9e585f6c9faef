"""All that differs from one kind of database to another."""

from pathlib import Path
from typing import Any, Protocol

from engine.errors import Refusal
from ledger.store.reader import Query

LOCK_WAIT_SECONDS = 600
RESTORE = "Restore the book from a backup."
BUSY = "Another process is writing to it; try again."


class Driver(Protocol):
    name: str
    """For messages. It never holds a password."""
    noun: str
    dialect: str
    """SQLAlchemy's name for it."""
    error: type[Exception]
    tables_sql: str
    triggers_sql: str
    """Lists those that are in force."""
    guarded: tuple[str, ...]
    """The acts against which each table of the history has a trigger."""

    def may_hold_book(self) -> bool:
        """False if connecting would create something."""

    def connect(self) -> Any:
        """A new DB-API connection."""

    def begin(self, connection: Any, *, lock: bool) -> Query:
        """Start a transaction on one state of the book. With `lock` it is the only writer."""

    def back_up(self, revision: str) -> Path | None:
        """Copy the book as it was last committed, if that is this program's job."""

    def fault(self, error: Any, *, committing: bool) -> Refusal:
        """The driver's error in plain words."""
