"""Going behind the program's back, as a database's administrator could."""

import sqlite3
from contextlib import closing

import psycopg
import pytest

HISTORY = ("records", "events", "facts", "postings")


def is_postgres(db):
    return str(db).startswith("postgresql://")


def connect(db):
    if not is_postgres(db):
        return closing(sqlite3.connect(db, isolation_level=None))
    return psycopg.connect(db, autocommit=True)


def sql(db, statement):
    with connect(db) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else []


def unguarded(db, *statements):
    """Run statements with the triggers off, then put them back."""
    if is_postgres(db):
        off = [f"ALTER TABLE {table} DISABLE TRIGGER ALL" for table in HISTORY]
        on = [statement.replace("DISABLE", "ENABLE") for statement in off]
    else:
        triggers = sql(db, "SELECT name, sql FROM sqlite_master WHERE type = 'trigger'")
        off, on = [f"DROP TRIGGER {name}" for name, _ in triggers], [text for _, text in triggers]
    with connect(db) as connection:
        for statement in ("BEGIN", *off, *statements, *on, "COMMIT"):
            connection.execute(statement)


def assert_append_only(db):
    changes = ["UPDATE {0} SET sequence = sequence", "DELETE FROM {0}"]
    if is_postgres(db):
        changes += [
            "TRUNCATE {0} CASCADE",
            "INSERT INTO {0} SELECT * FROM {0} "
            "ON CONFLICT ON CONSTRAINT pk_{0} DO UPDATE SET sequence = excluded.sequence",
            "MERGE INTO {0} USING (SELECT 1) AS one ON true WHEN MATCHED THEN DELETE",
            "SET session_replication_role = replica; DELETE FROM {0}",
        ]
    else:
        changes.append("REPLACE INTO {0} SELECT * FROM {0}")
    refusals = (sqlite3.IntegrityError, psycopg.IntegrityError)
    with connect(db) as connection:
        for table in HISTORY:
            for change in changes:
                with pytest.raises(refusals, match=f"{table} is append-only"):
                    connection.execute(change.format(table))
