"""A book in a PostgreSQL database.

Each transaction has a connection of its own. So threads share nothing, and a restart of the server
leaves nothing stale behind.
"""

import logging
import os
import re
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from engine.errors import Refusal
from ledger.store.driver import BUSY, LOCK_WAIT_SECONDS, RESTORE
from ledger.store.reader import Query, refused

# A lost server is reported as a refusal. Unless logging is set up, psycopg need not repeat it.
logging.getLogger("psycopg").addHandler(logging.NullHandler())

_WRITER_LOCK = int.from_bytes(b"xva-book")
_CONNECT_SECONDS = 10
_DEFAULTS = {
    "fallback_application_name": "xva",
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}
# Compiling a query costs more than any of ours takes to run.
_SETTINGS = "SET LOCAL jit = off; SET LOCAL DateStyle = ISO"
_READ = f"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; {_SETTINGS}"
# A repeatable read would take its snapshot before it won the lock, and so miss the last writer's
# records. The keepalive frees the lock of a writer whose machine has gone.
_WRITE = f"""
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    {_SETTINGS};
    SET LOCAL tcp_keepalives_idle = 30;
    SET LOCAL lock_timeout = '{LOCK_WAIT_SECONDS}s';
    SELECT set_config('synchronous_commit', 'on', true)
        WHERE current_setting('synchronous_commit') = 'off';
    SELECT pg_advisory_xact_lock({_WRITER_LOCK})
"""
_OF_SCHEMA = "relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())"
_REMEDIES = {
    ("22",): "Leave that character or value out.",
    ("23", "42P01", "42703", "XX001", "XX002"): RESTORE,
    ("25006",): "Name the primary server, and a user who may write.",
    ("3F000", "42501"): "Ask the database's owner for the right to use its schema and tables.",
    ("55P03",): BUSY,
}
"""By the start of the SQLSTATE."""


class Postgres:
    noun = "database"
    dialect = "postgresql+psycopg"
    error: type[Exception] = psycopg.Error
    tables_sql = f"SELECT relname FROM pg_class WHERE relkind IN ('r', 'p') AND {_OF_SCHEMA}"
    triggers_sql = (
        "SELECT tgname FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid "
        f"WHERE tgenabled IN ('A', 'O') AND {_OF_SCHEMA}"
    )
    guarded: tuple[str, ...] = ("update", "delete", "truncate")

    def __init__(self, address: str) -> None:
        """`address` is what follows the :// of a URL."""
        given = _parameters(address)
        self._parameters: dict[str, Any] = _DEFAULTS | given | {"client_encoding": "UTF8"}
        if "PGCONNECT_TIMEOUT" not in os.environ:
            self._parameters.setdefault("connect_timeout", _CONNECT_SECONDS)
        host, port = given.get("host", ""), given.get("port")
        server = f"{host.replace('/', '%2F')}{f':{port}' if port else ''}"
        self.name = f"postgresql://{server}/{given.get('dbname', '')}"

    def may_hold_book(self) -> bool:
        return True

    def connect(self) -> psycopg.Connection[Any]:
        try:
            # A prepared statement would not outlive the transaction, and poolers mislay them.
            connection = psycopg.connect(prepare_threshold=None, **self._parameters)
        except (psycopg.Error, UnicodeError) as error:
            reason = _first_line(error).rpartition("failed: ")[2].removeprefix("FATAL: ")
            remedy = (
                "Check that the server is running, and the address, database, user and password."
            )
            raise refused(self.name, f"The database cannot be reached: {reason}.", remedy) from None
        if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
            connection.close()
            cause = f"The database keeps text as {encoding}, and a book needs UTF8."
            raise refused(self.name, cause, "Create one with createdb -E UTF8 -T template0.")
        return connection

    def begin(self, connection: psycopg.Connection[Any], *, lock: bool) -> Query:
        connection.execute(_WRITE if lock else _READ)
        return lambda sql, values: connection.execute(re.sub(r":(\w+)", r"%(\1)s", sql), values)

    def back_up(self, revision: str) -> None:
        """The server's backups are its owner's."""

    def fault(self, error: psycopg.Error, *, committing: bool) -> Refusal:
        reason, state = _first_line(error), error.sqlstate or ""
        if isinstance(error, psycopg.DataError):
            state = state or "22"
        lost = isinstance(error, psycopg.OperationalError) and state[:2] in ("", "08", "57")
        if committing and (lost or error.diag.severity_nonlocalized == "PANIC"):
            cause = "The server was lost during the commit, so all or none of this was recorded."
            remedy = "Repeat the call when it is back: an id that was recorded is not posted twice."
            return refused(self.name, cause, remedy)
        remedies = (remedy for states, remedy in _REMEDIES.items() if state.startswith(states))
        remedy = next(remedies, "Check that the server is running and has room, and try again.")
        return refused(self.name, f"The book cannot be used: {reason}.", remedy)


def _parameters(address: str) -> dict[str, Any]:
    """A bare @ or / would make part of a password pass for a host, which messages name."""
    try:
        if "@" not in re.sub(r"^[^@/]*@", "", address):
            given = conninfo_to_dict(f"postgresql://{address}")
            if re.fullmatch(r"[\d,]*", str(given.get("port", ""))):
                return given
    except (psycopg.Error, UnicodeError):
        pass  # Its message quotes the address.
    raise refused(
        "--db",
        "This is not a PostgreSQL address.",
        "Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
        "with %40 for @, %2F for / and %25 for % within a part.",
    )


def _first_line(error: Exception) -> str:
    return " ".join(str(error).partition("\n")[0].split()).rstrip(".")
