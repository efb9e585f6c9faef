"""Triggers that keep history as it was written. A revision that rebuilds a table adds them anew."""

from alembic import op


def make_append_only(table: str, *keys: tuple[str, ...]) -> None:
    """`keys` are the table's unique keys: SQLite's REPLACE deletes by them and fires no trigger."""
    refuse = f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
    op.execute(f"CREATE TRIGGER {table}_no_update BEFORE UPDATE ON {table} {refuse}")
    op.execute(f"CREATE TRIGGER {table}_no_delete BEFORE DELETE ON {table} {refuse}")
    matches = (" AND ".join(f"{name} = NEW.{name}" for name in key) for key in (("rowid",), *keys))
    taken = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {match})" for match in matches)
    op.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN {taken} {refuse}")
