"""The log, and the running balances derived from it."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations.guards import make_append_only

revision = "0001"
down_revision = None


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [
        sa.Column(name, kind, nullable=False, autoincrement=False) for name, kind in types.items()
    ]


def _of_record(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["sequence"], ["records.sequence"], name=f"fk_{table}_record")


def upgrade() -> None:
    op.create_table(
        "records",
        *_required(sequence=sa.BigInteger, format=sa.Integer, date=sa.Date, recorded_at=sa.Text),
        *_required(posted_by=sa.Text, standing=sa.Text, hash=sa.Text),
        sa.PrimaryKeyConstraint("sequence", name="pk_records"),
        sa.CheckConstraint("sequence >= 1", name="ck_records_sequence"),
    )
    op.create_index("ix_records_date", "records", ["date", "sequence"])
    op.create_index("ix_records_recorded_at", "records", ["recorded_at", "sequence"])
    make_append_only("records", ("sequence",))

    op.create_table(
        "events",
        *_required(sequence=sa.BigInteger, position=sa.Integer),
        *_required(id=sa.Text, type=sa.Text, content=sa.Text),
        sa.Column("source", sa.Text),
        sa.Column("line", sa.Integer),
        sa.PrimaryKeyConstraint("sequence", "position", name="pk_events"),
        sa.UniqueConstraint("id", name="uq_events_id"),
        _of_record("events"),
    )
    make_append_only("events", ("sequence", "position"), ("id",))

    op.create_table(
        "facts",
        *_required(sequence=sa.BigInteger, name=sa.Text, content=sa.Text),
        sa.PrimaryKeyConstraint("sequence", "name", name="pk_facts"),
        _of_record("facts"),
    )
    make_append_only("facts", ("sequence", "name"))

    op.create_table(
        "postings",
        *_required(sequence=sa.BigInteger, entry=sa.Integer, cause=sa.Text, kind=sa.Text),
        *_required(event=sa.Integer, account=sa.Text, amount=sa.BigInteger),
        sa.PrimaryKeyConstraint("sequence", "entry", "account", name="pk_postings"),
        sa.CheckConstraint("amount <> 0", name="ck_postings_amount"),
        _of_record("postings"),
    )
    op.create_index("ix_postings_account", "postings", ["account", "sequence", "entry"])
    make_append_only("postings", ("sequence", "entry", "account"))

    op.create_table(
        "accounts",
        *_required(account=sa.Text),
        sa.PrimaryKeyConstraint("account", name="pk_accounts"),
    )
    op.create_table(
        "running_balances",
        *_required(account=sa.Text, sequence=sa.BigInteger, balance=sa.BigInteger),
        sa.PrimaryKeyConstraint("account", "sequence", name="pk_running_balances"),
    )
    op.create_index("ix_running_balances_sequence", "running_balances", ["sequence"])
