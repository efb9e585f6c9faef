"""Triggers that keep history as it was written. A revision that rebuilds a table adds them anew."""

from alembic import op

_REFUSE = """
    CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        RAISE integrity_constraint_violation USING MESSAGE = TG_TABLE_NAME || ' is append-only';
    END $$
"""


def make_append_only(table: str, *keys: tuple[str, ...]) -> None:
    """`keys` are the table's unique keys: SQLite's REPLACE deletes by them and fires no trigger."""
    if op.get_bind().dialect.name == "postgresql":
        _on_postgres(table)
    else:
        _on_sqlite(table, keys)


def _on_postgres(table: str) -> None:
    """The trigger on UPDATE also fires for MERGE and for INSERT ... ON CONFLICT DO UPDATE."""
    op.execute(_REFUSE)
    for act in ("update", "delete", "truncate"):
        name = f"{table}_no_{act}"
        op.execute(
            f"CREATE TRIGGER {name} BEFORE {act} ON {table} EXECUTE FUNCTION refuse_change()"
        )
        # Otherwise a session that calls itself a replica would pass them by.
        op.execute(f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER {name}")


def _on_sqlite(table: str, keys: tuple[tuple[str, ...], ...]) -> None:
    refuse = f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
    op.execute(f"CREATE TRIGGER {table}_no_update BEFORE UPDATE ON {table} {refuse}")
    op.execute(f"CREATE TRIGGER {table}_no_delete BEFORE DELETE ON {table} {refuse}")
    matches = (" AND ".join(f"{name} = NEW.{name}" for name in key) for key in (("rowid",), *keys))
    taken = " OR ".join(f"EXISTS (SELECT 1 FROM {table} WHERE {match})" for match in matches)
    op.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN {taken} {refuse}")
