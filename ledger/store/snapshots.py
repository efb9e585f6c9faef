"""The table of snapshots. They are derived from the log, and any of them may be deleted."""

from collections.abc import Collection

from sqlalchemy import BigInteger, Integer, LargeBinary, Text, column, delete, insert, select, table

from ledger.store.log import Log

_snapshots = table(
    "snapshots",
    column("sequence", BigInteger),
    column("hash", Text),
    column("format", Integer),
    column("content", LargeBinary),
)


class Snapshots:
    """Those of one format, within the transaction of a log."""

    def __init__(self, log: Log, format: int) -> None:
        self._connection, self._format = log.connection, format

    def hashes(self) -> dict[int, str]:
        """Of the records that have one, oldest first."""
        query = select(_snapshots.c.sequence, _snapshots.c.hash)
        query = query.where(_snapshots.c.format == self._format).order_by(_snapshots.c.sequence)
        return {row.sequence: row.hash for row in self._connection.execute(query)}

    def content(self, sequence: int) -> bytes:
        query = select(_snapshots.c.content.cast(LargeBinary))  # SQLite lets any type in.
        return bytes(self._connection.scalar(query.where(_snapshots.c.sequence == sequence)) or b"")

    def add(self, sequence: int, record_hash: str, content: bytes) -> None:
        row = {"sequence": sequence, "hash": record_hash, "format": self._format}
        self._connection.execute(insert(_snapshots), row | {"content": content})

    def keep_only(self, sequences: Collection[int]) -> None:
        """All others go, whatever their format."""
        self._connection.execute(delete(_snapshots).where(_snapshots.c.sequence.not_in(sequences)))
