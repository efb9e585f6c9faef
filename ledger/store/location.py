"""From what the user gave as --db to its driver. An address is never repeated in a message."""

import re
from pathlib import Path

from ledger.store.driver import Driver
from ledger.store.reader import refused
from ledger.store.sqlite import Sqlite

_POSTGRES = re.compile(r"\s*postgres(?:ql)?(?:\+\w+)?://", re.IGNORECASE)
_ADDRESS = re.compile(r"://|^\W*[^\s/\\:]{2,}:.*@|\b(password|dbname)\s*=", re.IGNORECASE)


def is_address(text: str) -> bool:
    """Even a mistyped one, since it may hold a password and must not pass for a file's name."""
    return bool(_ADDRESS.search(text))


def driver_for(location: str) -> Driver:
    if scheme := _POSTGRES.match(location):
        try:
            from ledger.store.postgres import Postgres
        except ImportError:
            cause = "A book on PostgreSQL needs psycopg, which is not installed."
            raise refused("--db", cause, "Run pip install 'xva-ledger[postgres]'.") from None
        return Postgres(location[scheme.end() :].strip())
    path = location.removeprefix("sqlite:///")
    if is_address(path) or path in ("", ":memory:") or "\0" in path:
        cause = "A book is kept in a SQLite file or a PostgreSQL database."
        remedy = "Give a file's path, or postgresql://USER:PASSWORD@HOST:PORT/DATABASE."
        raise refused("--db", cause, remedy)
    return Sqlite(Path(path))
